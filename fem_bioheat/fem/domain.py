"""The mesh as the equations see it: this rank's cells, their function spaces, named parts and integrals."""

import gc
import itertools
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.fem.partitioning import distribute
from fem_bioheat.mesh.data import MeshData, MeshInfo, coordinate_variables
from fem_bioheat.mesh.locate import Locator, in_mesh_coordinates
from fem_bioheat.mesh.rays import Interfaces
from fem_bioheat.mesh.simplex import Simplex, cell_volumes, in_chunks, quadrature
from fem_bioheat.parallel import Comm, largest, on_all, on_root, smallest, total

PART = 1  # the number that every part has in its integrals, so that one compiled form serves them all
MODELS_BETWEEN_COLLECTIONS = 8  # each holds 40 or more of the 2048 communicators that MPICH allows a process

_models = itertools.count(1)


@dataclass(frozen=True, eq=False)
class Part:
    """What a term is integrated over: cells, or rows of (cell, facet)."""

    entities: Indices


class Domain:
    """This rank's part of the distributed mesh, with its function spaces, regions and boundaries.

    Making it is collective, and `data` is needed on rank 0 only. `flowing` names the regions that the heat equation
    leaves out, and `solid` is the rest.

    The geometry has the degree of the solution, so the mesh's nodes are the degrees of freedom. An array over nodes or
    cells is over this rank's. `total`, `largest` and the like reduce one over the whole mesh.
    """

    def __init__(self, comm: Comm, data: MeshData | None, flowing: list[str], refinements: int = 0) -> None:
        self.comm, self.refinements = comm, refinements
        self.info: MeshInfo
        self.simplex: Simplex
        self.info, self.simplex = comm.bcast(data and (data.info, data.simplex))
        self._data = data
        local = distribute(comm, data, self.simplex, refinements)
        self.mesh, self._sides = local.mesh, local.sides
        self.original_cells = local.numbers  # each cell's number among all cells
        self.parents = local.parents  # the cell of the unrefined mesh that each lies in
        self.space = fem.functionspace(self.mesh, ("Lagrange", self.simplex.degree))
        self.cellwise = fem.functionspace(self.mesh, ("DG", 0))
        # PETSc frees its copy of a communicator with the last vector on it. Python collects each rank's old vectors at
        # a different moment, so without this one, a rank could wait to make the copy again that the others still have.
        self._anchor = la.vector(self.space.dofmap.index_map)
        self._anchor.petsc_vec  # noqa: B018 (asking makes it)
        self.cells: Indices = self.space.dofmap.list  # the nodes of each cell
        self.owned: int = self.space.dofmap.index_map.size_local  # how many nodes; they come before the ghosts
        self.unknowns: int = self.space.dofmap.index_map.size_global  # the nodes of the whole mesh
        geometry = self.mesh.geometry
        places = np.empty(self.owned + self.space.dofmap.index_map.num_ghosts, dtype=np.int32)
        places[self.cells] = geometry.dofmaps[0]
        self.points: Floats = geometry.x[places, : self.info.dim]
        self.original_nodes: Indices = geometry.input_global_indices[places]  # their numbers in the whole mesh
        regions, facets, walls = comm.bcast(data and _tags(data, flowing))
        self.cell_regions: Indices = regions[self.parents]  # indices into `info.regions`
        # By vessel: its share of each cell of other regions, where it has no cells of its own.
        self.unmeshed = {n: shares[self.parents] for n, shares in sorted(comm.bcast(data and data.unmeshed).items())}
        self.boundaries = {name: self.own_facets(rows) for name, rows in facets.items()}
        self.walls = {name: self.own_facets(rows) for name, rows in walls.items()}  # as the solid cells see them
        self.everywhere = self.regions(self.info.regions)
        self.solid = self.regions([n for n in self.info.regions if n not in flowing]) if flowing else self.everywhere

    def make_room_for_a_model(self) -> None:
        """Collective. Frees the communicators of earlier models, which Python collects too seldom for a long study."""
        if self.comm.size > 1:
            if next(_models) % MODELS_BETWEEN_COLLECTIONS == 0:  # the ranks' counts may differ
                gc.collect()
            PETSc.garbage_cleanup(self.comm)  # PETSc keeps what Python has collected until all ranks ask

    def own_facets(self, rows: Indices) -> Part:
        """This rank's facets that lie on some rows of (cell, facet) of the whole mesh."""
        cells = np.flatnonzero(np.isin(self.parents, rows[:, 0]))
        # A facet's key is 4 × its cell + its place in the cell, since no simplex has over four.
        keys = np.where(self._sides[cells] < 0, -1, 4 * self.parents[cells, None] + self._sides[cells])
        found, facets = np.nonzero(np.isin(keys, 4 * rows[:, 0].astype(np.int64) + rows[:, 1]))
        return Part(np.column_stack([cells[found], facets]).astype(np.int32))

    def with_regions(self, regions: Indices) -> "Domain":
        """The same mesh, with each cell of the whole in the given region. No lumen may change."""
        other = copy(self)
        other._data = self._data and replace(self._data, cell_regions=regions)
        other.cell_regions = regions[self.parents]
        return other

    def on_whole_mesh[T](self, work: Callable[[MeshData], T]) -> T:
        """Collective. Calls `work` on rank 0 with the whole unrefined mesh, and gives every rank the result."""
        return on_root(self.comm, lambda: work(self._data))  # type: ignore[arg-type]

    def on_every_rank[T](self, work: Callable[[], T]) -> T:
        """Collective. Each rank does some work for itself, and all raise the first error of any."""
        return on_all(self.comm, work)

    def total(self, values: ArrayLike) -> float:
        """Collective. The sum of the values over the whole mesh, given this rank's."""
        return total(self.comm, values)

    def largest(self, values: ArrayLike) -> float:
        """Collective. The maximum over the whole mesh: NaN if any value is, and −inf if there are none."""
        return largest(self.comm, values)

    def smallest(self, values: ArrayLike) -> float:
        """Collective. The minimum over the whole mesh: NaN if any value is, and inf if there are none."""
        return smallest(self.comm, values)

    def summed(self, values: Floats) -> Floats:
        """Collective. The sum of all ranks' arrays, entry by entry."""
        self.comm.Allreduce(values, sums := np.empty_like(values))
        return sums

    def anywhere(self, is_true_here: bool) -> bool:
        """Collective. Whether something is true on any rank."""
        return bool(self.comm.allreduce(is_true_here))

    def is_empty(self, part: Part) -> bool:
        """Collective. Whether no rank has any of the part."""
        return not self.anywhere(len(part.entities) > 0)

    def all_points(self, nodes: Mask) -> Floats:
        """Collective. The coordinates of the marked nodes of the whole mesh, each once."""
        return np.concat(self.comm.allgather(self.points[: self.owned][nodes[: self.owned]]))

    def tabulate(self, shape: tuple[int, int], row_of: Callable[[int], Floats]) -> Floats:
        """Collective. A table that every rank needs, and whose rows they take turns to compute."""
        table = np.zeros(shape)
        for row in range(self.comm.rank, shape[0], self.comm.size):
            table[row] = row_of(row)
        return self.comm.allreduce(table)

    def interfaces(self) -> Interfaces:
        """Collective. The faces between regions and on the outside, through which rays are traced."""
        return self.on_whole_mesh(lambda mesh: Interfaces.of(mesh, self.refinements))

    def facets(self, choose: Callable[[MeshData], Indices]) -> Part:
        """Collective. This rank's part of the rows of (cell, facet) that `choose` picks from the whole mesh."""
        return self.own_facets(self.on_whole_mesh(choose))

    def in_mesh_coordinates(self, point: Sequence[float]) -> Floats:
        return in_mesh_coordinates(point, self.info.axisymmetric, self.info.dim)

    def locate(self, point: Floats) -> tuple[Indices, Floats]:
        """Collective. The nodes and weights that interpolate at a point, as one row of each.

        Only one rank gets a row, though several may hold the point. The others get none.
        """
        near = self.cells[np.linalg.norm(self.points[self.cells[:, 0]] - point, axis=1) < 4 * self.sizes]
        found = Locator(self.points, near).find(point) if len(near) else None
        if np.argmin(self.comm.allgather(found.miss if found else np.inf)) == self.comm.rank and found:
            return near[[found.cell]], found.weights[None]
        return self.cells[:0], np.empty((0, self.cells.shape[1]))

    def locate_all(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Collective. The indices of the points that this rank holds, with the cell and its nodes' weights for each.

        A point of the mesh is held by exactly one rank, and a point outside it by none.
        """
        misses = np.full(len(points), np.inf)
        cells: Indices = np.zeros(len(points), dtype=np.int64)
        weights = np.zeros((len(points), self.cells.shape[1]))
        if len(self.cells):
            cells, weights, is_held = Locator(self.points, self.cells).find_all(points)
            found = np.einsum("pn,pnd->pd", weights[is_held], self.points[self.cells[cells[is_held]]])
            misses[is_held] = np.linalg.norm(found - points[is_held], axis=1)
        self.comm.Allreduce(misses, least := np.empty_like(misses), MPI.MIN)
        bids = np.where((misses == least) & np.isfinite(least), self.comm.rank, -1)
        self.comm.Allreduce(bids, holders := np.empty_like(bids), MPI.MAX)
        held = np.flatnonzero(holders == self.comm.rank)
        return held, cells[held], weights[held]

    def cell_function(self, values: Floats) -> fem.Function:
        """A new cellwise (DG0) function, from a value for each of this rank's cells."""
        function = fem.Function(self.cellwise)
        self.set_cell_values(function, values)
        return function

    def cell_values(self, function: fem.Function) -> Floats:
        """The value of a cellwise function in each of this rank's cells."""
        return function.x.array[self.cellwise.dofmap.list[:, 0]]

    def set_cell_values(self, function: fem.Function, values: Floats) -> None:
        function.x.array[self.cellwise.dofmap.list[:, 0]] = values

    def in_regions(self, names: list[str]) -> Mask:
        """Marks the cells of the named regions."""
        return np.isin(self.cell_regions, [self.info.regions.index(name) for name in names])

    def unmeshed_volume(self, name: str) -> float:
        """Collective. What a region has more than its cells: a vessel's part with no cells, less such parts in it."""
        taken = sum(self.unmeshed.values()) * self.in_regions([name])
        return self.total((self.unmeshed.get(name, 0.0) - taken) * self.volumes) if self.unmeshed else 0.0

    def regions(self, names: list[str]) -> Part:
        """The named regions, as a part to integrate over."""
        return self.part(self.in_regions(names))

    def part(self, cells: Mask) -> Part:
        """The marked cells, as a part."""
        return Part(np.flatnonzero(cells).astype(np.int32))

    def local_nodes(self, part: Part) -> Indices:
        """The nodes of the part's entities on this rank."""
        if part.entities.ndim == 1:
            marks = np.zeros(len(self.points), dtype=bool)
            marks[self.cells[part.entities]] = True
            return np.flatnonzero(marks)
        cells, facets = part.entities.T
        return np.unique(self.cells[cells[:, None], self.simplex.facet_nodes[facets]])

    def nodes(self, *parts: Part) -> Mask:
        """Collective. Marks the nodes of the parts, even those that belong only through another rank's entities."""
        marked = np.concat([np.empty(0, dtype=np.int32), *map(self.local_nodes, parts)])
        return self.with_ghosts(self.sum_at_nodes(marked, np.ones(len(marked)))) > 0

    def around(self, nodes: Mask) -> Mask:
        """Collective. Marks all the nodes of the cells that have a marked one."""
        return self.nodes(self.part(nodes[self.cells].any(axis=1)))

    def sum_at_nodes(self, nodes: Indices, values: Floats) -> Floats:
        """Collective. At each owned node, the sum of the values that any rank has for it."""
        vector = la.vector(self.space.dofmap.index_map)
        vector.array[:] = np.bincount(nodes, values, len(self.points))
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self.owned]

    def mean_at_nodes(
        self, nodes: Indices, values: Floats, elsewhere: float = 0.0, counts: Indices | int = 1
    ) -> Floats:
        """Collective. At each owned node, the mean of the values that any rank has for it, each `counts` times."""
        sums, count = self.sum_at_nodes(nodes, counts * values), self.sum_at_nodes(nodes, counts * np.ones(len(nodes)))
        return np.where(count > 0, sums / np.maximum(count, 1), elsewhere)

    def with_ghosts(self, owned: Floats) -> Floats:
        """Collective. Extends values at the owned nodes to the ghost nodes, from their owners."""
        vector = la.vector(self.space.dofmap.index_map)
        vector.array[: self.owned] = owned
        vector.scatter_forward()
        return vector.array

    def node_volumes(self, cells: Mask) -> Floats:
        """The integral of each shape function over some of this rank's cells."""
        sums = np.zeros(len(self.points))
        for nodes in in_chunks(self.cells[cells]):
            np.add.at(sums, nodes.ravel(), self.simplex.weights(self.points[nodes], self.info.axisymmetric).ravel())
        return sums

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each cell, which is that of its ring if the mesh is axisymmetric."""
        return cell_volumes(self.points, self.cells, self.info.axisymmetric)

    @cached_property
    def sizes(self) -> Floats:
        """The mean length of each cell's edges."""
        vertices = self.cells[:, : self.info.dim + 1]
        return np.concat([self.simplex.sizes(self.points[chunk]) for chunk in in_chunks(vertices)])

    @cached_property
    def thicknesses(self) -> Floats:
        """As `sizes`, but about its least height for a cell that is flat, as in the layers at a wall."""
        chunks = in_chunks(self.cells[:, : self.info.dim + 1])
        slopes = (self.simplex.barycentric_gradients(self.points[chunk]) for chunk in chunks)
        heights = np.concat([1 / np.linalg.norm(each, axis=2).max(axis=1) for each in slopes])
        return np.minimum(self.sizes, heights * np.maximum(1.2, 9 * heights / self.sizes))  # they meet at a third

    def place_of(self, nodes: Indices | Mask | slice) -> dict[str, Floats]:
        """The coordinates of some nodes, by the names that formulas use."""
        return coordinate_variables(list(np.moveaxis(self.points[nodes], -1, 0)), self.info.axisymmetric, np.hypot)

    def _degree(self, reduced: bool) -> int:
        return 2 if reduced and self.info.dim == 3 else 2 * self.simplex.degree + self.info.axisymmetric

    def quadrature_rule(self, cells: Indices, reduced: bool = False) -> tuple[Floats, Floats]:
        """The quadrature of `integral`: each shape function at each point, and each point's volume in each cell."""
        points, weights = quadrature(self.info.dim, self._degree(reduced))
        nodes = self.points[self.cells[cells]]
        return self.simplex.shapes(points), self.simplex.volumes(nodes, points, weights, self.info.axisymmetric)

    def integral(self, integrand: ufl.core.expr.Expr, part: Part, reduced: bool = False, degree: int = 0) -> ufl.Form:
        """The form that integrates over a part, and around the axis too if the mesh is axisymmetric.

        A `reduced` integral in 3D takes four points a cell. That keeps the order, at a third of the cost. A `degree` of
        quadrature overrides the usual one.
        """
        degree = degree or self._degree(reduced and part.entities.ndim == 1)
        if self.info.axisymmetric:
            integrand = 2 * np.pi * ufl.SpatialCoordinate(self.mesh)[0] * integrand
        measure = ufl.Measure("dx" if part.entities.ndim == 1 else "ds", self.mesh, PART, {"quadrature_degree": degree})
        return integrand * measure(subdomain_data=part)


def _tags(data: MeshData, flowing: list[str]) -> tuple[Indices, dict[str, Indices], dict[str, Indices]]:
    """Each cell's region, each boundary's facets, and those facets as the solid cells see them."""
    names, solid = data.info.boundaries, ~data.in_regions(flowing)
    return data.cell_regions, {n: data.boundary(n) for n in names}, {n: data.wall(n, solid) for n in names}
