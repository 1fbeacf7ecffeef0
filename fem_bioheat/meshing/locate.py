"""Finding the cell that holds a point, in curved cells too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.meshing.cells import Simplex

# A point on a curved surface can lie just outside the cells that approximate it. This is how far, in cell sizes.
SLACK = 0.03


@dataclass(frozen=True)
class Location:
    cell: int
    weights: Floats  # of the cell's nodes
    miss: float  # the distance from the cell, in metres


def in_mesh_coordinates(point: Sequence[float], axisymmetric: bool, dim: int) -> Floats:
    """A point of an axisymmetric body may be given as (x, y, z) as well as (r, z)."""
    if axisymmetric and dim == 2 and len(point) == 3:
        return np.array([np.hypot(point[0], point[1]), point[2]])
    return np.array(point, dtype=float)


class Locator:
    def __init__(self, points: Floats, cells: Indices) -> None:
        self._points, self._cells = points, cells
        self._simplex = Simplex.of(points.shape[1], cells)
        low, high = (extreme.reduce(points[cells.T]) for extreme in (np.minimum, np.maximum))
        self._sizes = (high - low).max(axis=1)
        self._low, self._high = low - 0.2 * self._sizes[:, None], high + 0.2 * self._sizes[:, None]

    def find(self, point: Floats) -> Location | None:
        near = np.flatnonzero(((self._low <= point) & (point <= self._high)).all(axis=1))
        if not len(near):
            return None
        nodes = self._points[self._cells[near]]
        weights = self._simplex.shapes(self._pull_back(nodes, point))
        misses = np.linalg.norm(np.einsum("cn,cnd->cd", weights, nodes) - point, axis=1)
        best = int(misses.argmin())
        if misses[best] > SLACK * self._sizes[near[best]]:
            return None
        return Location(int(near[best]), weights[best], float(misses[best]))

    def _pull_back(self, nodes: Floats, point: Floats) -> Floats:
        """The point's barycentric coordinates in each cell by Newton's method, kept inside the cell."""
        corners = self._simplex.dim + 1
        inside = np.full((len(nodes), corners), 1 / corners)
        for _ in range(8):
            gap = point - np.einsum("cn,cnd->cd", self._simplex.shapes(inside), nodes)
            jacobians = np.einsum("cnd,cne->cde", nodes, self._simplex.gradients(inside))
            step = np.linalg.solve(jacobians, gap[:, :, None])[:, :, 0]
            inside = np.maximum(inside + np.column_stack([-step.sum(axis=1), step]), 0)
            inside /= inside.sum(axis=1, keepdims=True)
        return inside
