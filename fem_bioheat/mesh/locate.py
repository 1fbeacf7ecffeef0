"""Finding the cell that holds a point, in curved cells too."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.box_tree import BoxTree
from fem_bioheat.mesh.facet_table import FacetTable
from fem_bioheat.mesh.inverse_map import bounds, nearest_on_facets, places_of, pull_back
from fem_bioheat.mesh.simplex import Simplex, lattice

# A point on a curved surface can lie just outside the cells that approximate it. This is how far it may, in cell sizes.
# It is a convention: more would accept points that are really outside.
OUTSIDE_TOLERANCE = 0.03
ROUNDING = 1e-9  # in barycentric coordinates: a point this far outside a cell is in it
FIRST_TRIES = 6  # cells with the nearest centres, which hold most points, before all are searched
CURVED = 0.25  # the bulge, in barycentric coordinates, from which a cell is searched twice; a convention
CHUNK = 50_000  # points or cells at a time, which keeps the temporary arrays small


@dataclass(frozen=True)
class Location:
    """Where a point is in a mesh."""

    cell: int
    weights: Floats  # of the cell's nodes
    miss: float  # the distance from the cell, in metres


def in_mesh_coordinates(point: Sequence[float] | Floats, axisymmetric: bool, dim: int) -> Floats:
    """A case's point, or rows of them, in the mesh's axes. In an axisymmetric body it may be (x, y, z) or (r, z)."""
    given = np.array(point, dtype=float)
    if axisymmetric and dim == 2 and given.shape[-1] == 3:
        return np.stack([np.hypot(given[..., 0], given[..., 1]), given[..., 2]], axis=-1)
    return given


class Locator:
    """A search for the cells of a mesh that hold given points. The cells may be curved, and very flat."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        self._points, self._cells = points, cells
        self._simplex = Simplex.of(points.shape[1], cells)
        chunks = np.array_split(cells, len(cells) // CHUNK + 1)
        low, high = map(np.concat, zip(*(bounds(self._simplex, points[chunk]) for chunk in chunks), strict=True))
        self.sizes = (high - low).max(axis=1)
        self._low, self._high = low - ROUNDING * self.sizes[:, None], high + ROUNDING * self.sizes[:, None]

    def find(self, point: Floats) -> Location | None:
        """The location of one point, or None if it is outside the mesh."""
        slack = OUTSIDE_TOLERANCE * self.sizes[:, None]
        if not len(near := np.flatnonzero(((self._low - slack <= point) & (point <= self._high + slack)).all(axis=1))):
            return None
        inside = pull_back(self._simplex, self._points[self._cells[near]], point[None])
        if inside[best := inside.min(axis=1).argmax()].min() >= -ROUNDING:
            return Location(int(near[best]), self._simplex.shapes(inside[[best]])[0], 0.0)
        facets = np.array(list(product(near, range(self._simplex.dim + 1))))
        inside, misses = self._onto(facets, point[None])
        cell = facets[best := misses.argmin(), 0]
        is_near = misses[best] <= OUTSIDE_TOLERANCE * self.sizes[cell]
        return Location(int(cell), self._simplex.shapes(inside[[best]])[0], float(misses[best])) if is_near else None

    def find_all(self, points: Floats) -> tuple[Indices, Floats, Mask]:
        """As `find`, for many points: a cell and its nodes' weights for each, and whether it is in the mesh."""
        cells, weights, misses = self._locate(points, is_bounded=True)
        return cells, weights, misses <= OUTSIDE_TOLERANCE * self.sizes[cells]

    def nearest(self, points: Floats) -> tuple[Indices, Floats, Floats]:
        """For each point: the cell that holds it or is nearest, the weights of its nodes, and the distance from it."""
        return self._locate(points, is_bounded=False)

    def best(self, points: Floats, tries: int = FIRST_TRIES) -> tuple[Indices, Floats]:
        """A quick guess at each point's cell, taken as straight, and the point's least barycentric coordinate in it.

        It tries only so many cells, by the nearness of their centres, so it misses flat ones. `nearest` misses none.
        """
        cells, depths = np.zeros(len(points), dtype=np.int64), np.full(len(points), -np.inf)
        origins, inverses, tree = self._straight
        for chunk in np.array_split(np.arange(len(points)), len(points) * tries // 500_000 + 1):
            near = tree.query(points[chunk], k=range(1, min(tries, tree.n) + 1))[1]
            along = np.einsum("pkd,pkde->pke", points[chunk, None] - origins[near], inverses[near])
            least = np.minimum(along.min(axis=2), 1 - along.sum(axis=2))
            cells[chunk], depths[chunk] = near[np.arange(len(chunk)), least.argmax(axis=1)], least.max(axis=1)
        return cells, depths

    def holding(self, points: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Batches of the points that are in a cell taken as straight: the index, cell and nodes' weights of each.

        Each cell looks for its points, so none is missed where long cells lie among small ones.
        """
        from scipy.spatial import KDTree

        (origins, inverses, centres), tree = self._straight, KDTree(points)
        radii = np.linalg.norm(self._points[self._cells] - centres.data[:, None], axis=2).max(axis=1)
        for chunk in np.array_split(np.arange(len(radii)), len(radii) // 1000 + 1):
            near = tree.query_ball_point(centres.data[chunk], radii[chunk], return_sorted=False)
            cells, places = chunk.repeat(list(map(len, near))), np.fromiter(chain.from_iterable(near), dtype=np.int64)
            along = np.einsum("pd,pde->pe", points[places] - origins[cells], inverses[cells])
            inside = np.column_stack([1 - along.sum(axis=1), along])
            is_held = inside.min(axis=1) > -1e-9
            yield places[is_held], cells[is_held], self._simplex.shapes(inside[is_held])

    def _locate(self, points: Floats, is_bounded: bool) -> tuple[Indices, Floats, Floats]:
        """As `nearest`. If the search `is_bounded`, a point that is well outside gets an infinite distance."""
        found = _Nearest(len(points), self._simplex.dim)
        finite: Indices = np.flatnonzero(np.isfinite(points).all(axis=1))
        rows: Indices
        for rows in np.array_split(finite, len(finite) // CHUNK + 1):
            cells, depths = self.best(points[rows], FIRST_TRIES)
            self._try_cells(found, rows[depths > -0.2], cells[depths > -0.2], points)
        if len(todo := finite[found.misses[finite] > 0]):
            for rows, cells in self._cell_tree.near(points[todo]):
                self._try_cells(found, todo[rows], cells, points)
        if len(todo := todo[found.misses[todo] > 0]):
            self._try_outside(found, todo, points, is_bounded)
        return found.cells, self._simplex.shapes(found.inside), found.misses

    def _try_cells(self, found: "_Nearest", rows: Indices, cells: Indices, points: Floats) -> None:
        origins, inverses, _ = self._straight
        along = np.einsum("pd,pde->pe", points[rows] - origins[cells], inverses[cells])
        may_hold = (np.column_stack([1 - along.sum(axis=1), along]) >= -self._bulges[cells] - ROUNDING).all(axis=1)
        rows, cells = rows[may_hold], cells[may_hold]
        inside = pull_back(self._simplex, self._points[self._cells[cells]], points[rows])
        # From the centre of a strongly curved cell, Newton's method can find a second root, outside it.
        if len(again := np.flatnonzero((inside.min(axis=1) < -ROUNDING) & (self._bulges[cells].max(axis=1) > CURVED))):
            nodes, places = self._points[self._cells[cells[again]]], lattice(self._simplex.dim, 5)[0]
            gaps = np.linalg.norm(self._simplex.shapes(places) @ nodes - points[rows[again], None], axis=2)
            inside[again] = pull_back(self._simplex, nodes, points[rows[again]], places[gaps.argmin(axis=1)])
        is_held = inside.min(axis=1) >= -ROUNDING
        found.offer(rows[is_held], cells[is_held], inside[is_held], np.zeros(is_held.sum()))

    def _try_outside(self, found: "_Nearest", todo: Indices, points: Floats, is_bounded: bool) -> None:
        """Finds the nearest place on the mesh's outside, for the points that no cell holds."""
        facets, centres, tree = self._outside
        if is_bounded:
            todo = todo[np.unique(np.concat([todo[:0], *(rows for rows, _ in self._slack_tree.near(points[todo]))]))]
        for rows in np.array_split(todo, len(todo) // CHUNK + 1):  # one facet bounds the distance to the nearest
            first = facets[centres.query(points[rows])[1]]
            found.offer(rows, first[:, 0], *self._onto(first, points[rows]))
        for rows, near in tree.near(points[todo], found.misses[todo]):
            found.offer(todo[rows], facets[near, 0], *self._onto(facets[near], points[todo[rows]]))

    def _facet_nodes(self, facets: Indices) -> Floats:
        return self._points[self._cells[facets[:, :1], self._simplex.facet_nodes[facets[:, 1]]]]

    def _onto(self, facets: Indices, points: Floats) -> tuple[Floats, Floats]:
        """The place nearest to each point on its row of (cell, facet), in the cell's terms, and the distance to it."""
        simplex, inside = self._simplex, np.zeros((len(facets), self._simplex.dim + 1))
        on_facets = nearest_on_facets(Simplex(simplex.dim - 1, simplex.degree), self._facet_nodes(facets), points)
        np.put_along_axis(inside, simplex.facet_nodes[facets[:, 1], : simplex.dim], on_facets, axis=1)
        places = places_of(simplex, self._points[self._cells[facets[:, 0]]], inside)
        return inside, np.linalg.norm(places - points, axis=1)

    @cached_property
    def _cell_tree(self) -> BoxTree:
        return BoxTree(self._low, self._high)

    @cached_property
    def _outside(self) -> tuple[Indices, Any, BoxTree]:
        """The rows of (cell, facet) on the outside, a k-d tree of their centres, and a tree of their boxes."""
        from scipy.spatial import KDTree

        facets = np.argwhere(FacetTable(self._cells[:, : self._simplex.dim + 1]).neighbours() < 0)
        return facets, KDTree(self._facet_nodes(facets).mean(axis=1)), BoxTree(*self._facet_bounds(facets))

    @cached_property
    def _slack_tree(self) -> BoxTree:
        """A tree of the boxes around the outside, beyond which a point does not count as in the mesh."""
        facets = self._outside[0]
        (low, high), slack = self._facet_bounds(facets), OUTSIDE_TOLERANCE * self.sizes[facets[:, :1]]
        return BoxTree(low - slack, high + slack)

    def _facet_bounds(self, facets: Indices) -> tuple[Floats, Floats]:
        return bounds(Simplex(self._simplex.dim - 1, self._simplex.degree), self._facet_nodes(facets))

    @cached_property
    def _bulges(self) -> Floats:
        """How far each curved cell may reach beyond each face of the straight one, in barycentric coordinates."""
        simplex, points, cells = self._simplex, self._points, self._cells
        bulges = np.zeros((len(cells), simplex.dim + 1))
        for middle, (a, b) in enumerate(simplex.edges, simplex.dim + 1):
            offsets = 2 * points[cells[:, middle]] - points[cells[:, a]] - points[cells[:, b]]  # of its control point
            along = np.einsum("cd,cde->ce", offsets, self._straight[1])
            np.maximum(bulges, np.column_stack([along.sum(axis=1), -along]), out=bulges)
        return bulges

    @cached_property
    def _straight(self) -> tuple[Floats, Floats, Any]:
        """Each straight cell's first vertex and inverse Jacobian, and a k-d tree of their centres."""
        from scipy.spatial import KDTree

        vertices = self._points[self._cells[:, : self._simplex.dim + 1]]
        return vertices[:, 0], np.linalg.inv(vertices[:, 1:] - vertices[:, :1]), KDTree(vertices.mean(axis=1))


class _Nearest:
    """The nearest place so far to each of some points: its cell, its barycentric coordinates and its distance."""

    def __init__(self, count: int, dim: int) -> None:
        self.cells, self.misses = np.zeros(count, dtype=np.int64), np.full(count, np.inf)
        self.inside = np.full((count, dim + 1), 1 / (dim + 1))

    def offer(self, rows: Indices, cells: Indices, inside: Floats, misses: Floats) -> None:
        """Takes those of the places that are nearer. `rows` are their points, and may repeat."""
        order = np.lexsort((misses, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        best = best[misses[best] < self.misses[rows[best]]]
        self.cells[rows[best]], self.inside[rows[best]], self.misses[rows[best]] = (
            cells[best],
            inside[best],
            misses[best],
        )
