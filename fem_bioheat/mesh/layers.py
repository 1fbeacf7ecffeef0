"""Layers of flat cells under a wall, for a front that is far thinner than the wall's cells are wide.

The wall's vertices move into the body, and stacks of prisms fill the gap, each cut into simplices. The wall keeps its
facets. Where it meets another surface, a vertex slides along that. A vertex that has little room gets fewer
layers, and the prisms beside it taper off.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.derived import DerivedMesh, facet_numbers
from fem_bioheat.mesh.facet_table import row_keys
from fem_bioheat.mesh.layer_paths import Paths, find_paths
from fem_bioheat.mesh.projection import project
from fem_bioheat.mesh.simplex import Simplex, determinants, lattice

# These are conventions. Squeezing more gives the layers more reach, and the cells beyond them a worse shape.
SQUEEZE = 0.6  # the share of a cell that the layers may take
LEAST_JACOBIAN = 0.12  # of a cell's own before, or of an upright prism's
RETREAT, THINNEST = 0.8, 0.25  # of its depth where it folds a cell, and of its least first layer
MAX_LAYERS = 30


@dataclass(frozen=True)
class LayeredMesh:
    """A mesh with its layers. They lie in the cells that had the wall's facets, and come last."""

    derived: DerivedMesh
    walls: Indices  # for each cell: the facet that it is a layer of, by `facet_numbers` in the source, or -1


def add_layers(mesh: MeshData, thicknesses: Floats, growths: Floats, solid: Mask) -> LayeredMesh:
    """Puts layers under the facets that are on the outside or between regions, and have a finite thickness.

    The arrays have a value for each facet of each cell. A layer that starts at a depth d is `thickness` + `growth` × d
    thick. Only the `solid` cells get any.
    """
    layered = LayeredMesh(DerivedMesh.unchanged(mesh), np.full(len(mesh.cells), -1))
    is_inner = (mesh.neighbours >= 0) & solid[mesh.neighbours]
    wanted = np.isfinite(thicknesses) & mesh.borders & solid[:, None]
    groups = [(wanted & ~is_inner, solid)]
    for region in np.unique(mesh.cell_regions[(wanted & is_inner).any(axis=1)]):
        inside = mesh.cell_regions == region
        groups.append((wanted & is_inner & inside[:, None], inside))
    for facets, moving in (group for group in groups if group[0].any()):
        before = layered.derived
        own = before.on_facets(np.where(facets, thicknesses, np.inf), np.inf), before.on_facets(growths, np.inf)
        added = _with_layers(before.mesh, *own, moving[before.parents])
        walls = np.append(before.origins, -1)[added.walls]
        layered = LayeredMesh(
            before.then(added.derived), np.where(added.walls < 0, layered.walls[added.derived.parents], walls)
        )
    return layered


def _with_layers(mesh: MeshData, thicknesses: Floats, growths: Floats, moving: Mask) -> LayeredMesh:
    rows = np.argwhere(np.isfinite(thicknesses))
    paths = find_paths(mesh, rows, moving)
    first, growth = np.full((2, len(mesh.points), 1), np.inf)
    for at_vertices, on_facets in (first, thicknesses), (growth, growths):
        np.minimum.at(at_vertices[:, 0], mesh.facet_vertices(rows), on_facets[tuple(rows.T)][:, None])
    on_wall, depths = np.flatnonzero(paths.directions.any(axis=1)), np.zeros((len(mesh.points), MAX_LAYERS + 1))
    depths[on_wall] = first[on_wall] * ((1 + growth[on_wall]) ** np.arange(MAX_LAYERS + 1) - 1) / growth[on_wall]
    deepest = SQUEEZE * paths.room
    least = 0.6 * depths[:, :-1] + 0.4 * depths[:, 1:]  # the last layer may be thinner than its share
    least[:, 0] *= np.where(least[:, 0] <= deepest, THINNEST, 1)  # a crowded vertex still keeps one
    while (counts := ((least > 0) & (least <= deepest[:, None])).sum(axis=1)).any():
        stacks = _Stacks(mesh, paths, moving, np.minimum(depths, deepest[:, None]), counts)
        too_deep, followers = stacks.crowding()
        if not len(too_deep) + len(followers):
            return stacks.result()
        deepest[too_deep] = RETREAT * np.minimum(deepest[too_deep], depths[too_deep, counts[too_deep]])
        paths = replace(paths, followers=paths.followers.without(followers))
    return LayeredMesh(DerivedMesh.unchanged(mesh), np.full(len(mesh.cells), -1))


class _Stacks:
    """The cells that result if each vertex has so many layers.

    Each new vertex is a copy of an old one at some level, and each new cell is described in an old cell, its parent:
    by the parent's `_corners` and their `_levels`. The old cells come first, at the deepest levels.
    """

    def __init__(self, mesh: MeshData, paths: Paths, moving: Mask, depths: Floats, counts: Indices) -> None:
        self._mesh, self._paths, self._depths, dim = mesh, paths, depths, mesh.info.dim
        self._rows = rows = paths.covered[counts[mesh.facet_vertices(paths.covered)].any(axis=1)]
        order = mesh.facet_vertices(rows).argsort(axis=1)  # prisms that share a side then cut it alike
        corners = np.take_along_axis(mesh.simplex.facet_nodes[rows[:, 1], :dim], order, axis=1)
        own = counts[mesh.cells[rows[:, :1], corners]]
        self._stacks, rising, level = np.nonzero(own[:, :, None] > np.arange(counts.max()))
        is_up = np.arange(dim + 1) > rising[:, None]  # a prism is a staircase, whose corners go up one at a time
        places = self._stacks[:, None], np.arange(dim + 1) - is_up
        self._parents = np.concat([np.arange(len(mesh.cells)), rows[self._stacks, 0]])
        self._corners = np.concat([np.tile(np.arange(dim + 1), (len(mesh.cells), 1)), corners[places]])
        self._levels = np.concat(
            [counts[mesh.vertices] * moving[:, None], np.minimum(level[:, None] + is_up, own[places])]
        )
        self._old = mesh.cells[self._parents[:, None], self._corners]
        self._vertices = self._old + self._levels * len(mesh.points)
        following = paths.followers.moves(depths[np.arange(len(counts)), counts, None] * paths.directions)
        self._moves = depths[self._old, self._levels][..., None] * paths.directions[self._old] + following[self._old]
        self._origins = self._find_origins()
        self._nodes = self._place_nodes()

    def _find_origins(self) -> Indices:
        mesh, rows, dim, count = self._mesh, self._rows, self._mesh.info.dim, len(self._mesh.cells)
        origins, facets = np.full(self._old.shape, -1), Simplex(dim, 1).facet_nodes
        origins[:count] = np.arange(mesh.neighbours.size).reshape(count, -1)
        origins[tuple(rows.T)] = -1
        cells, sides = np.nonzero(~self._levels[count:, facets].any(axis=2))
        origins[count + cells, sides] = facet_numbers(rows, dim)[self._stacks[cells]]
        if dim > 1 and len(slid := self._paths.slid):
            # A stack's side stands over a ridge of the wall, and is part of the surface that has that ridge too.
            ridges = np.concat([np.delete(mesh.facet_vertices(slid), corner, axis=1) for corner in range(dim)])
            over = np.sort(self._old[count:, facets], axis=2)
            cells, sides = np.nonzero((over[..., 1:] == over[..., :-1]).any(axis=2))
            over = over[cells, sides][:, [0, -1][: dim - 1]]
            keys = row_keys(np.concat([ridges, over])) * len(mesh.info.regions)
            keys += mesh.cell_regions[np.concat([np.tile(slid[:, 0], dim), self._parents[count + cells]])]
            known, first = np.unique(keys[: len(ridges)], return_index=True)
            found = known.searchsorted(keys[len(ridges) :]).clip(max=len(known) - 1)
            numbers = np.tile(facet_numbers(slid, dim), dim)[first[found]]
            origins[count + cells, sides] = np.where(known[found] == keys[len(ridges) :], numbers, -1)
        return origins

    def _place_nodes(self) -> Floats:
        """Each node is where the old mesh has it, moved by the mean of its edge's ends. So layers follow a curve."""
        mesh, simplex, moves = self._mesh, self._mesh.simplex, self._moves
        if not simplex.edges:
            return mesh.points[self._old] + moves
        between = np.diag(np.arange(simplex.dim + 1))  # the node between two corners
        for node, (a, b) in enumerate(simplex.edges, simplex.dim + 1):
            between[a, b] = between[b, a] = node
        a, b = np.array(simplex.edges).T
        old = mesh.cells[
            self._parents[:, None], np.column_stack([self._corners, between[self._corners[:, a], self._corners[:, b]]])
        ]
        moves = np.concat([moves, (moves[:, a] + moves[:, b]) / 2], axis=1)
        nodes = self._paths.points[old] + moves
        if len(curved := self._paths.slid_on_curves):
            self._put_back_on(curved, nodes, moves.any(axis=2))
        return nodes

    def _put_back_on(self, curved: Indices, nodes: Floats, has_moved: Mask) -> None:
        """Projects the nodes that have slid along chords onto the curved facets that they belong on."""
        mesh, simplex = self._mesh, self._mesh.simplex
        ends = np.array([*((corner, corner) for corner in range(simplex.dim + 1)), *simplex.edges])
        names = np.sort(self._vertices[:, ends], axis=2) @ [self._vertices.max() + 1, 1]
        cells, facets = np.nonzero(np.isin(self._origins, facet_numbers(curved, simplex.dim)))
        on_surface = np.isin(names, names[cells[:, None], simplex.facet_nodes[facets]]) & has_moved
        if on_surface.any():
            _, first, copies = np.unique(names[on_surface], return_index=True, return_inverse=True)
            holders, weights, _ = project(mesh, self._paths.slid, nodes[on_surface][first])
            nodes[on_surface] = np.einsum("pn,pnd->pd", weights, mesh.points[mesh.cells[holders]])[copies]

    def crowding(self) -> tuple[Indices, Indices]:
        """Of the cells that are folded or nearly so: the deepest vertex of the wall in each, or else its followers."""
        mesh, count, dim = self._mesh, len(self._mesh.cells), self._mesh.info.dim
        points, depths = lattice(dim, 3)[0], self._depths[self._old, self._levels]
        squeezed = np.flatnonzero(self._moves[:count].any(axis=(1, 2)))
        upright = mesh.points[self._old[count:]] + depths[count:, :, None] * self._normals()[self._stacks, None]
        before = mesh.simplex.jacobians(mesh.points[mesh.cells[squeezed]], points)
        before = np.concat([before, determinants(upright[:, 1:] - upright[:, :1])[:, None].repeat(len(points), axis=1)])
        cells = np.concat([squeezed, np.arange(count, len(depths))])
        bad = cells[(mesh.simplex.jacobians(self._nodes[cells], points) / before).min(axis=1) < LEAST_JACOBIAN]
        is_pushed = depths[bad].any(axis=1)
        pushed = bad[is_pushed]
        return np.unique(self._old[pushed, depths[pushed].argmax(axis=1)]), self._old[bad[~is_pushed]].ravel()

    def _normals(self) -> Floats:
        """The inward normal of each covered facet, taken as flat."""
        mesh, (cells, facets) = self._mesh, self._rows.T
        slopes = mesh.simplex.barycentric_gradients(mesh.points[mesh.vertices[cells]])
        normals = slopes[np.arange(len(cells)), mesh.simplex.opposite[facets]]
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def result(self) -> LayeredMesh:
        mesh = self._mesh
        derived = DerivedMesh.of(mesh, self._vertices, self._nodes, self._parents, self._origins)
        walls = facet_numbers(self._rows, mesh.info.dim)[self._stacks]
        return LayeredMesh(derived, np.concat([np.full(len(mesh.cells), -1), walls]))
