"""The direction in which each vertex of a wall moves to make way for layers, and how far it can."""

from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.curving import scaled_jacobians
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.simplex import EDGES

# Cosines of angles, which are conventions. Stricter ones leave more vertices without layers.
ALONG_THE_WALL = 0.6  # between the normals of a wall and a facet beside it, above which the layers run on over that
STEEPEST = 0.25  # between a direction and a wall's normal, below which its prisms would lean too far
IN_THE_SURFACE = 0.2  # between a direction and a surface's normal, below which the vertex slides along it
SMOOTH = 0.9999  # between the normals of a surface's facets at a vertex, above which it has no crease there
RINGS, SWEEPS = 2, 12  # of the vertices that give way, and of Jacobi's method for their moves
DEEPEST = 1.6  # the most room, in sizes of the cells at a vertex


@dataclass(frozen=True)
class Followers:
    """Vertices near a wall that give way by the mean of their neighbours' moves, so that more cells share the load."""

    pairs: Indices  # rows of a follower and a neighbour
    weights: Floats  # of each row
    normals: Floats  # for each node: that of the flat surface that it must stay on, or zeros

    def without(self, vertices: Indices) -> "Followers":
        kept = ~np.isin(self.pairs[:, 0], vertices)
        return Followers(self.pairs[kept], self.weights[kept], self.normals)

    def moves(self, of_wall: Floats) -> Floats:
        """The move of each follower, and zeros for other nodes, from the moves of the wall's vertices."""
        moves, (own, others) = np.zeros_like(of_wall), self.pairs.T
        for _ in range(SWEEPS):
            pulls = self.weights * (of_wall + moves)[others].T
            moves = np.column_stack([np.bincount(own, pull, len(moves)) for pull in pulls]).astype(float)
            moves -= np.vecdot(moves, self.normals)[:, None] * self.normals
        return moves


@dataclass(frozen=True)
class Paths:
    """How the vertices of a wall move. Facets are rows of (cell, facet)."""

    directions: Floats  # for each node: its move for a unit of depth under the wall, or zeros if it stays
    room: Floats  # for each node: the depth at which a cell around it would be flat
    followers: Followers
    points: Floats  # where the mesh's nodes start from
    covered: Indices  # the facets that get prisms: the wall's, and those that continue it
    slid: Indices  # the other facets at its vertices, on the outside, between regions or on a boundary
    slid_on_curves: Indices  # those of them that are curved


@dataclass(frozen=True)
class _Corners:
    """Each pair of a facet and one of its vertices."""

    facets: Indices  # into some rows of (cell, facet)
    vertices: Indices
    normals: Floats  # inward, at the vertex

    @classmethod
    def of(cls, mesh: MeshData, rows: Indices) -> "_Corners":
        simplex, dim = mesh.simplex, mesh.info.dim
        facets, corners = np.arange(len(rows)).repeat(dim), simplex.facet_nodes[rows[:, 1], :dim].ravel()
        cells, sides = rows[facets].T
        jacobians = np.einsum(
            "cnd,cne->cde", mesh.points[mesh.cells[cells]], simplex.gradients(np.eye(dim + 1))[corners]
        )
        slopes = np.vstack([-np.ones(dim), np.eye(dim)])[simplex.opposite[sides]]
        return cls(facets, mesh.cells[cells, corners], _unit(np.einsum("ce,ced->cd", slopes, np.linalg.inv(jacobians))))

    def only(self, kept: Mask) -> "_Corners":
        return _Corners(self.facets[kept], self.vertices[kept], self.normals[kept])

    def around(self, vertices: Indices) -> tuple[Indices, Indices]:
        """Every pair of an index into `vertices` and an entry here that has that vertex."""
        order = self.vertices.argsort(kind="stable")
        start, end = (self.vertices[order].searchsorted(vertices, side) for side in ("left", "right"))
        asked = np.arange(len(vertices)).repeat(end - start)
        return asked, order[np.arange(len(asked)) - (np.cumsum(end - start) - end)[asked]]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def find_paths(mesh: MeshData, wall: Indices, moving: Mask) -> Paths:
    """The paths of a wall's vertices. The `moving` cells go with them, and the others stay as they are."""
    on_wall, is_wall, is_surface = np.zeros(len(mesh.points), dtype=bool), np.zeros_like(mesh.borders), mesh.borders
    for named in mesh.facets:
        is_surface[tuple(named.T)] = True
    is_wall[tuple(wall.T)] = on_wall[_Corners.of(mesh, wall).vertices] = True
    is_inner = (mesh.neighbours >= 0) & moving[mesh.neighbours]
    touching = on_wall[mesh.cells[:, mesh.simplex.facet_nodes[:, : mesh.info.dim]]].any(axis=2)
    rows = np.argwhere(is_surface & touching & moving[:, None])
    corners = _Corners.of(mesh, rows)
    corners, is_covered = corners.only(on_wall[corners.vertices]), is_wall[tuple(rows.T)]
    directions, of_wall = np.zeros(mesh.points.shape), corners.only(is_covered[corners.facets])
    np.add.at(directions, of_wall.vertices, of_wall.normals)
    is_covered[corners.facets[np.vecdot(corners.normals, _unit(directions)[corners.vertices]) > ALONG_THE_WALL]] = True
    is_covered &= ~is_inner[tuple(rows.T)]
    covered, others = corners.only(is_covered[corners.facets]), corners.only(~is_covered[corners.facets])
    directions = _off_the_facets(covered, mesh.points.shape)
    inward = directions.copy()
    directions[others.vertices] = 0
    if mesh.info.dim > 1:
        _slide(mesh, rows, covered, others, on_wall, directions)
        normals, is_smooth = _smooth_surface(others, _surfaces(mesh, rows), len(directions))
        directions[is_smooth] = (inward - np.vecdot(inward, normals)[:, None] * normals)[is_smooth]
    directions[others.vertices[((mesh.neighbours >= 0) & ~is_inner)[tuple(rows[others.facets].T)]]] = (
        0  # the other side stays
    )
    rises, lowest = np.vecdot(covered.normals, _unit(directions)[covered.vertices]), np.ones(len(directions))
    np.minimum.at(lowest, covered.vertices, rises)
    directions = _unit(directions) * ((lowest > STEEPEST) / np.maximum(lowest, STEEPEST))[:, None]
    slid = rows[~is_covered]
    stays = on_wall.copy()
    stays[_Corners.of(mesh, rows[is_covered]).vertices] = True
    followers = _followers(mesh, is_surface, stays, directions.any(axis=1), moving)
    room = _room(mesh, directions, followers, moving)
    points = _bent(mesh, is_surface, directions, moving)
    return Paths(directions, room, followers, points, rows[is_covered], slid, slid[_are_curved(mesh, slid)])


def _off_the_facets(corners: _Corners, shape: tuple[int, ...]) -> Floats:
    """At each vertex, the direction that leaves all its facets about equally fast, by damped least squares."""
    products, sums = np.zeros((*shape, shape[1])), np.zeros(shape)
    np.add.at(products, corners.vertices, corners.normals[:, :, None] * corners.normals[:, None])
    np.add.at(sums, corners.vertices, corners.normals)
    at = np.unique(corners.vertices)
    sums[at] = np.linalg.solve(products[at] + 0.1 * np.eye(shape[1]), sums[at, :, None])[..., 0]
    return sums


def _slide(
    mesh: MeshData, rows: Indices, covered: _Corners, others: _Corners, on_wall: Mask, directions: Floats
) -> None:
    """Sets the direction of each vertex that is on other surfaces too: the steepest edge that lies in them all."""
    vertices = mesh.facet_vertices(rows)
    entries, places = np.nonzero(~on_wall[vertices[others.facets]])
    edges = np.column_stack([others.vertices[entries], vertices[others.facets[entries], places]])
    starts, ends = np.unique(edges, axis=0).T
    chords = _unit(mesh.points[ends] - mesh.points[starts])
    asked, found = others.around(starts)
    facets = others.facets[found]
    has_edge = (vertices[facets] == ends[asked, None]).any(axis=1)
    surfaces = asked * len(rows) + _surfaces(mesh, rows)[facets]
    # A chord leaves a curved surface at an angle, which is no crease if the facets that have the edge show it too.
    slopes, own = np.abs(np.vecdot(others.normals[found], chords[asked])), np.zeros(len(starts))
    np.maximum.at(own, asked[has_edge], slopes[has_edge])
    leaves = (slopes > own[asked] + IN_THE_SURFACE) | ~np.isin(surfaces, surfaces[has_edge])
    rises = np.where(np.bincount(asked, leaves, len(starts)) > 0, -1.0, 1.0)
    asked, found = covered.around(starts)
    np.minimum.at(rises, asked, np.vecdot(covered.normals[found], chords[asked]))
    order = np.lexsort((-rises, starts))
    best = order[np.unique(starts[order], return_index=True)[1]]
    directions[starts[best]] = chords[best] * (rises[best, None] > 0)


def _smooth_surface(corners: _Corners, surfaces: Indices, count: int) -> tuple[Floats, Mask]:
    """A normal at each node, and whether its facets are all of one surface and have that. It can then slide any way."""
    normals, own = np.zeros((count, corners.normals.shape[1])), np.full(count, -1)
    normals[corners.vertices], own[corners.vertices] = corners.normals, surfaces[corners.facets]
    differs = np.abs(np.vecdot(corners.normals, normals[corners.vertices])) < SMOOTH
    differs |= surfaces[corners.facets] != own[corners.vertices]
    return normals, (own >= 0) & (np.bincount(corners.vertices, differs, count) == 0)


def _surfaces(mesh: MeshData, rows: Indices) -> Indices:
    """A number for each facet, which is the same where the regions on its two sides and its boundaries are."""
    across = mesh.neighbours[tuple(rows.T)]
    marks = [*np.sort([mesh.cell_regions[rows[:, 0]], np.where(across < 0, -1, mesh.cell_regions[across])], axis=0)]
    marks += [np.isin(rows @ [4, 1], named @ [4, 1]) for named in mesh.facets]
    return np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1]


def _followers(mesh: MeshData, is_surface: Mask, stays: Mask, on_wall: Mask, moving: Mask) -> Followers:
    """The vertices within a few edges of the wall that are free, or that lie on one flat surface."""
    stays[mesh.vertices[~moving]], ends = True, np.array(EDGES[mesh.info.dim])
    is_near = on_wall.copy()
    for _ in range(RINGS):
        is_near[mesh.vertices[moving & is_near[mesh.vertices].any(axis=1)]] = True
    follows = is_near & ~stays
    rows = np.argwhere(is_surface & follows[mesh.vertices].any(axis=1)[:, None])
    corners = _Corners.of(mesh, rows)
    normals, is_smooth = _smooth_surface(corners, _surfaces(mesh, rows), len(follows))
    follows[corners.vertices[~is_smooth[corners.vertices] | _are_curved(mesh, rows)[corners.facets]]] = False
    pairs = mesh.vertices[follows[mesh.vertices].any(axis=1)][:, ends].reshape(-1, 2)
    pairs = np.concat([pairs, pairs[:, ::-1]])
    pairs = pairs[follows[pairs[:, 0]]]
    weights = 1 / (np.diff(mesh.points[pairs], axis=1) ** 2).sum(axis=(1, 2))
    return Followers(pairs, weights / np.bincount(pairs[:, 0], weights)[pairs[:, 0]], normals)


def _room(mesh: MeshData, directions: Floats, followers: Followers, moving: Mask) -> Floats:
    moves = directions + followers.moves(directions)
    vertices = mesh.vertices[moving & moves.any(axis=1)[mesh.vertices].any(axis=1)]
    slopes = mesh.simplex.barycentric_gradients(mesh.points[vertices])
    shrinking = np.full(len(directions), 1e-300)  # of the volume, for a unit of depth
    rates = np.maximum(
        -(slopes * moves[vertices]).sum(axis=(1, 2)), 1 / (DEEPEST * mesh.simplex.sizes(mesh.points[vertices]))
    )
    np.maximum.at(shrinking, vertices, rates[:, None])
    return 1 / shrinking


def _bent(mesh: MeshData, is_surface: Mask, directions: Floats, moving: Mask) -> Floats:
    """The mesh's points, with each edge across a thin curved shell bent to follow it, as in Phong's tessellation.

    A shell's far face bulges into cells whose edges are straight, and would fold them once they are squeezed.
    """
    simplex, on_wall, points = mesh.simplex, directions.any(axis=1), mesh.points.copy()
    cells = mesh.cells[near := moving & on_wall[mesh.vertices].any(axis=1)]
    rows = np.argwhere(is_surface & np.isin(mesh.vertices, cells).any(axis=1)[:, None] & moving[:, None])
    if not simplex.edges or not near.any():
        return points
    corners, normals = _Corners.of(mesh, rows[_are_curved(mesh, rows)]), np.zeros(points.shape)
    normals[corners.vertices] = corners.normals
    middles, (a, b) = cells[:, simplex.dim + 1 :].ravel(), cells[:, simplex.edges].reshape(-1, 2).T
    cosines, chords = np.vecdot(normals[a], normals[b]), points[b] - points[a]
    is_across = (on_wall[a] != on_wall[b]) & (np.abs(cosines) > 0.8) & ~mesh.surface_nodes()[middles]
    at_a, at_b = normals[a], np.sign(cosines)[:, None] * normals[b]
    bulges = np.vecdot(at_b - at_a, chords)[:, None] * _unit(at_a + at_b) / 8
    points[middles[is_across]] = (points[a] + chords / 2 + bulges)[is_across]
    folded = cells[scaled_jacobians(points, cells) < np.minimum(scaled_jacobians(mesh.points, cells), 0.3)]
    points[folded] = mesh.points[folded]
    return points


def _are_curved(mesh: MeshData, rows: Indices) -> Mask:
    """Whether each facet's middle nodes are out of the plane of its vertices."""
    simplex, dim, (cells, facets) = mesh.simplex, mesh.info.dim, rows.T
    slopes = simplex.barycentric_gradients(mesh.points[mesh.vertices[cells]])
    nodes = mesh.points[mesh.cells[cells[:, None], simplex.facet_nodes[facets]]]
    heights = np.einsum(
        "cnd,cd->cn", nodes[:, dim:] - nodes[:, :1], slopes[np.arange(len(rows)), simplex.opposite[facets]]
    )
    return (np.abs(heights) > 1e-9).any(axis=1)
