"""A closed surface of triangles, and what lies within it. Lengths are in metres."""

from functools import cached_property

import numpy as np
import pyvista
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.meshing.anatomy.parallel_rays import ParallelRays


def component_labels(pairs: Indices, count: int) -> Indices:
    """The connected component of each of `count` nodes, in the graph whose edges are `pairs`."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), (count, count))
    return connected_components(graph, directed=False)[1]


class Shell:
    """A closed surface of triangles, in one connected piece or several.

    A point is inside a piece if a ray from it crosses that piece an odd number of times, whichever way it faces. A
    piece that lies wholly within another is a cavity in it.
    """

    def __init__(self, points: Floats, triangles: Indices) -> None:
        self.corners, used = points[triangles], points[np.bincount(triangles.ravel(), minlength=len(points)) > 0]
        self.bounds = np.array([used.min(axis=0), used.max(axis=0)])
        links = triangles[:, [[0, 1], [0, 2]]].reshape(-1, 2)
        _, first, self.pieces = np.unique(
            component_labels(links, len(points))[triangles[:, 0]], return_index=True, return_inverse=True
        )
        self._rays, self._count = ParallelRays(self.corners), len(first)
        self._signs = 1 - 2 * (self._depths(len(first)) % 2)
        alike = pyvista.PolyData.from_regular_faces(points, triangles).compute_normals(non_manifold_traversal=False)
        self._normals = _normals(points[alike.regular_faces])  # those of a piece all face one way
        self.areas = np.bincount(self.pieces, np.linalg.norm(self._normals, axis=1) / 2)
        heights = self.corners[:, 0] - points.mean(axis=0)
        self.volumes = np.abs(np.bincount(self.pieces, (self._normals * heights).sum(axis=1) / 6))

    @property
    def volume(self) -> float:
        return float(self._signs @ self.volumes)

    @property
    def centres(self) -> Floats:
        """The centroid of each piece that is no cavity, from the largest."""
        apex = self.corners.mean(axis=(0, 1))
        cones = (self._normals * (self.corners[:, 0] - apex)).sum(axis=1)  # signed, from the apex to each triangle
        moments = [np.bincount(self.pieces, cones * arm) for arm in (self.corners - apex).sum(axis=1).T / 4]
        order = [piece for piece in np.argsort(-self.volumes) if self._signs[piece] > 0 and self.volumes[piece] > 0]
        return apex + np.transpose(moments)[order] / np.bincount(self.pieces, cones)[order, None]

    @property
    def tube_radius(self) -> float:
        """The radius of a tube that has as much volume for its area."""
        return float(2 * self.volumes.sum() / self.areas.sum())

    @cached_property
    def inner_points(self) -> Floats:
        """Up to a few thousand points all over the inside, each a `tube_radius` or half of it from a triangle."""
        points, normals = (part[:: len(part) // 2000 + 1] for part in self.samples(self.tube_radius))
        steps = self.tube_radius * normals / np.linalg.norm(normals, axis=1)[:, None].clip(min=1e-300)
        points = np.concat([points + share * steps for share in (-1, -0.5, 0.5, 1)])
        return points[self.holds(points)]

    def _depths(self, count: int) -> Indices:
        """How many other pieces each lies within."""
        order = np.argsort(self.pieces, kind="stable")
        sizes = np.bincount(self.pieces)
        tried = order[((np.cumsum(sizes) - sizes)[:, None] + np.linspace(0, sizes - 1, 50, axis=1).astype(int)).ravel()]
        points, around = self._within(self.corners[tried].mean(axis=1))
        pairs, votes = np.unique(np.column_stack([points // 50, around]), axis=0, return_counts=True)
        return np.bincount(pairs[(votes == 50) & (pairs[:, 0] != pairs[:, 1]), 0], minlength=count)

    def _within(self, points: Floats) -> tuple[Indices, Indices]:
        """Pairs of a point and a piece that it is inside."""
        (owners, triangles), count = self._rays.hits(points), self._count
        pairs, crossings = np.unique(owners * count + self.pieces[triangles], return_counts=True)
        return np.divmod(pairs[crossings % 2 == 1], count)

    def holds(self, points: Floats) -> Mask:
        """Whether each point is inside."""

        def chunk(own: Floats) -> Mask:
            inside, pieces = self._within(own)
            return np.bincount(inside, self._signs[pieces], len(own)) > 0

        return np.concat([chunk(own) for own in np.array_split(points, len(points) // 5000 + 1)])

    def samples(self, spacing: float, among: Mask | slice = slice(None)) -> tuple[Floats, Floats]:
        """Points on some of the triangles, about that far apart at most; and their normals, as long as their areas."""
        corners, normals, found = self.corners[among], self._normals[among], []
        parts = np.ceil(np.ptp(corners, axis=1).max(axis=1) / spacing).clip(1, 200).astype(int)
        for count in np.unique(parts).tolist():
            places, pieces = lattice(2, count)
            points = (places[pieces].mean(axis=1) @ corners[parts == count]).reshape(-1, 3)
            found.append((points, np.repeat(normals[parts == count], len(pieces), axis=0) / len(pieces)))
        return np.concat([points for points, _ in found]), np.concat([normals for _, normals in found])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.samples(np.sqrt(self.areas.sum() / 50_000))[0], balanced_tree=False, compact_nodes=False)

    def distance(self, points: Floats) -> Floats:
        """The approximate distance of each point from the surface."""
        return self._tree.query(points, eps=0.05)[0]


def _normals(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
