"""Between an antenna's plane and the body's mesh, in 3D and in a section alike.

The wave sees the mean of the tissue around each ring. The body is heated by the revolved field, in its own tissue.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fem_bioheat.arrays import Complexes, Floats, Indices, Mask
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.plane import at_gauss_points
from fem_bioheat.physics.microwave.grid import Grid

AROUND = 3  # points on the ring through each Gauss point. Neighbouring rings have them at other angles
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Frame:
    """The coordinates of an antenna: z along its `axis` from its `tip`, and r from that axis."""

    tip: Floats
    axis: Floats

    @classmethod
    def of(cls, applicator: dict[str, Any]) -> Self:
        return cls(np.array(applicator["path"][0]), np.array(applicator["axis"]))

    def into_plane(self, points: Floats) -> tuple[Floats, Floats]:
        """The r and z of each point."""
        z = (points - self.tip) @ self.axis
        return np.linalg.norm(points - self.tip - z[..., None] * self.axis, axis=-1), z

    def into_body(self, r: Floats, z: Floats, angle: Floats) -> Floats:
        """The inverse of `into_plane`. In a section the angle does not count."""
        outward = np.array([1.0, 0.0])
        if len(self.axis) == 3:
            first = np.cross(self.axis, np.eye(3)[np.abs(self.axis).argmin()])
            first /= np.linalg.norm(first)
            outward = np.cos(angle)[..., None] * first + np.sin(angle)[..., None] * np.cross(self.axis, first)
        return self.tip + z[..., None] * self.axis + r[..., None] * outward


def _nearest_of(r: Floats, z: Floats, marked: Mask) -> Indices:
    """For each of some places, the flat index of the nearest marked one."""
    from scipy.spatial import KDTree

    centres = np.stack(np.broadcast_arrays(r, z), axis=-1)
    nearest = np.arange(marked.size).reshape(marked.shape)
    nearest[~marked] = np.flatnonzero(marked)[KDTree(centres[marked]).query(centres[~marked])[1]]
    return nearest


class Rings:
    """Points of the body on the ring through each of the grid's Gauss points. All methods are collective.

    This rank holds those at `points`, in its `cells`. `inside` is the share of each ring that is in the body.
    """

    def __init__(self, domain: Domain, grid: Grid, frame: Frame) -> None:
        r, z = np.meshgrid(grid.r.points, grid.z.points, indexing="ij")
        self._domain, self._shape, around = domain, r.shape, AROUND if domain.info.dim == 3 else 1
        rings = np.flatnonzero(at_gauss_points(grid.is_tissue & ~grid.is_absorbing)).repeat(around)
        rows, columns = np.unravel_index(rings, r.shape)
        turns = (np.arange(len(rings)) + (GOLDEN * rows + GOLDEN**3 * columns) % 1) / around
        points = frame.into_body(r.flat[rings], z.flat[rings], 2 * np.pi * turns)
        held, self.cells, self._weights = domain.locate_all(points)
        self.points, self._rings, self._nodes = points[held], rings[held], domain.cells[self.cells]
        self._counts = self._sums(np.ones(len(held)))
        self.inside = self._counts / around
        self._nearest = _nearest_of(r, z, self._counts > 0)

    def interpolate(self, nodal: Floats) -> Floats:
        """A nodal field at this rank's points."""
        return np.einsum("pn,pn->p", nodal.take(self._nodes), self._weights)

    def _sums(self, values: Floats) -> Floats:
        return self._domain.summed(np.bincount(self._rings, values, math.prod(self._shape))).reshape(self._shape)

    def means(self, values: Complexes) -> Complexes:
        """The mean around each ring, of values at the points. Beyond the body it is the nearest ring's."""
        return ((self._sums(values.real) + 1j * self._sums(values.imag)) / np.maximum(self._counts, 1)).take(
            self._nearest
        )

    def asymmetry(self, values: Complexes) -> Floats:
        """For each ring: the mean distance of values at the points from their mean, as a share of that."""
        return self._sums(np.abs(values / self.means(values).take(self._rings) - 1)) / np.maximum(self._counts, 1)


class Revolved:
    """Interpolates a positive field from the grid's Gauss points to some points of the body, linearly in its logarithm.

    A point that falls in the antenna takes the nearest tissue's value, and one beyond the grid gets zero.
    """

    def __init__(self, grid: Grid, frame: Frame, points: Floats) -> None:
        (r, z), rows, columns = frame.into_plane(points), grid.r.points, grid.z.points
        places = (
            np.interp(x, known, np.arange(len(known))).clip(max=len(known) - 1.001)
            for x, known in ((r, rows), (z, columns))
        )
        (i, a), (j, b) = (np.divmod(place[..., None], 1) for place in places)
        corners = np.add(i * len(columns) + j, [0, 1, len(columns), len(columns) + 1]).astype(int)
        self._corners = _nearest_of(rows[:, None], columns, at_gauss_points(grid.is_tissue)).take(corners)
        self._weights = np.concat([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b], axis=-1)
        self._is_reached = ~at_gauss_points(grid.is_absorbing).take(corners).all(axis=-1)

    def __call__(self, values: Floats) -> Floats:
        logs = np.log(np.maximum(values, 1e-30 * values.max()))
        return self._is_reached * np.exp(np.einsum("...n,...n->...", logs.take(self._corners), self._weights))
