"""Between an antenna's plane and the body's mesh, in 3D and in a section alike.

The wave sees the mean of the tissue around each ring. The body is heated by the revolved field, in its own tissue.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fem_bioheat.arrays import Complexes, Floats, Indices
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.plane import GAUSS
from fem_bioheat.physics.microwave.grid import Axis, Grid

AROUND = 4  # points on the ring through each Gauss point. Neighbouring rings have them at other angles
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Frame:
    """The coordinates of an antenna: z along its `axis` from its `tip`, and r from that. Both are in the mesh's axes."""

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


def gauss_points(axis: Axis) -> Floats:
    return (axis.lines[:-1, None] + axis.widths[:, None] * GAUSS).ravel()


def over_cells(values: np.ndarray) -> np.ndarray:
    """The sum in each cell of the grid, of an array over its Gauss points."""
    return values.reshape(len(values) // 2, 2, -1, 2).sum(axis=(1, 3))


def at_gauss_points(values: np.ndarray) -> np.ndarray:
    """An array over the grid's cells, as one over their Gauss points."""
    return values.repeat(2, axis=0).repeat(2, axis=1)


def nearest_of(grid: Grid, marked: np.ndarray) -> Indices:
    """For each cell of the grid, the flat index of the nearest marked one."""
    from scipy.spatial import KDTree

    centres = np.stack(np.meshgrid(grid.r.middles, grid.z.middles, indexing="ij"), axis=-1)
    return np.flatnonzero(marked)[KDTree(centres[marked]).query(centres)[1]]


class Rings:
    """Points of the body on the ring through each of the grid's Gauss points. All methods are collective.

    This rank holds those at `points`, in its `cells`. `inside` is the share of each ring that is in the body.
    """

    def __init__(self, domain: Domain, grid: Grid, frame: Frame) -> None:
        r, z = np.meshgrid(gauss_points(grid.r), gauss_points(grid.z), indexing="ij")
        self._domain, self._shape, around = domain, r.shape, AROUND if domain.info.dim == 3 else 1
        self.volumes = 2 * np.pi * r * at_gauss_points(np.outer(grid.r.widths, grid.z.widths)) / 4
        rings = np.flatnonzero(at_gauss_points(grid.is_tissue & ~grid.is_absorbing)).repeat(around)
        rows, columns = np.unravel_index(rings, r.shape)
        turns = (np.arange(len(rings)) + (GOLDEN * rows + GOLDEN**3 * columns) % 1) / around
        points = frame.into_body(r.flat[rings], z.flat[rings], 2 * np.pi * turns)
        held, self.cells, self._weights = domain.locate_all(points)
        self.points, self._rings, self._nodes = points[held], rings[held], domain.cells[self.cells]
        self._counts = self._sums(np.ones(len(held)))
        self.inside = self._counts / around
        self._nearest = nearest_of(grid, over_cells(self._counts) > 0)

    def interpolate(self, nodal: Floats) -> Floats:
        """A nodal field at this rank's points."""
        return np.einsum("pn,pn->p", nodal.take(self._nodes), self._weights)

    def _sums(self, values: Floats) -> Floats:
        return self._domain.summed(np.bincount(self._rings, values, self.volumes.size)).reshape(self._shape)

    def _complex_sums(self, values: Complexes) -> Complexes:
        return self._sums(values.real) + 1j * self._sums(values.imag)

    def in_cells(self, values: Complexes) -> Complexes:
        """The mean over each cell of the grid, of values at the points. Beyond the body it is the nearest cell's."""
        means = over_cells(self._complex_sums(values)) / np.maximum(over_cells(self._counts), 1)
        return means.take(self._nearest)

    def asymmetry(self, values: Complexes) -> Floats:
        """For each ring: the mean distance of values at the points from their mean, as a share of that."""
        means = (self._complex_sums(values) / np.maximum(self._counts, 1)).take(self._rings)
        return self._sums(np.abs(values / means - 1)) / np.maximum(self._counts, 1)


class Revolved:
    """Interpolates from the grid's Gauss points to some points of the body, bilinearly within each cell.

    A point that falls in the antenna takes the nearest tissue's value, and one beyond the grid gets zero.
    """

    def __init__(self, grid: Grid, frame: Frame, points: Floats) -> None:
        places, (_, columns) = frame.into_plane(points), grid.antenna.shape
        axes = grid.r, grid.z
        i, j = ((a.lines.searchsorted(x) - 1).clip(0, len(a.widths) - 1) for a, x in zip(axes, places, strict=True))
        is_reached = ~grid.is_absorbing[i, j]
        i, j = np.divmod(nearest_of(grid, grid.is_tissue)[i, j], columns)
        a, b = (
            (((x - axis.lines[at]) / axis.widths[at]).clip(0, 1) - GAUSS[0]) / np.ptp(GAUSS)
            for axis, x, at in zip(axes, places, (i, j), strict=True)
        )
        self._corners = (2 * i[..., None] + [0, 0, 1, 1]) * 2 * columns + 2 * j[..., None] + [0, 1, 0, 1]
        self._weights = np.stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b], axis=-1) * is_reached[..., None]

    def __call__(self, values: Floats) -> Floats:
        """The values must not be negative, and nor is the result."""
        return np.einsum("...n,...n->...", values.take(self._corners), self._weights).clip(min=0)
