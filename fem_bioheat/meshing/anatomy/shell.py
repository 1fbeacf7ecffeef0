"""A closed surface of triangles, and what lies within it. Lengths are in metres."""

from functools import cached_property

import numpy as np
import pyvista
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.simplex import lattice

_ROTATION = Rotation.from_rotvec([0.3711, 0.8293, 0.1847]).as_matrix()  # so that no ray runs along an edge or a face


def component_labels(pairs: Indices, count: int) -> Indices:
    """The connected component of each of `count` nodes, in the graph whose edges are `pairs`."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), (count, count))
    return connected_components(graph, directed=False)[1]


def repeat_indices(counts: Indices) -> tuple[Indices, Indices]:
    """Repeats each index of `counts` that many times, and gives 0, 1, 2 and so on beside its repeats."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


class Shell:
    """A closed surface of triangles, in one connected piece or several.

    A point is inside a piece if a ray from it crosses that piece an odd number of times, whichever way it faces. A
    piece that lies wholly within another is a cavity in it.
    """

    def __init__(self, points: Floats, triangles: Indices) -> None:
        self.corners = points[triangles]
        links = triangles[:, [[0, 1], [0, 2]]].reshape(-1, 2)
        _, first, self.pieces = np.unique(
            component_labels(links, len(points))[triangles[:, 0]], return_index=True, return_inverse=True
        )
        self._turned = self.corners @ _ROTATION
        self._index()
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

    @property
    def bounds(self) -> Floats:
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    def _depths(self, count: int) -> Indices:
        """How many other pieces each lies within."""
        order = np.argsort(self.pieces, kind="stable")
        sizes = np.bincount(self.pieces)
        tried = order[((np.cumsum(sizes) - sizes)[:, None] + np.linspace(0, sizes - 1, 50, axis=1).astype(int)).ravel()]
        points, around = self._within(self.corners[tried].mean(axis=1))
        pairs, votes = np.unique(np.column_stack([points // 50, around]), axis=0, return_counts=True)
        return np.bincount(pairs[(votes == 50) & (pairs[:, 0] != pairs[:, 1]), 0], minlength=count)

    def _index(self) -> None:
        """Sorts the triangles into squares, as the rays see them."""
        low, high = self._turned[:, :, :2].min(axis=1), self._turned[:, :, :2].max(axis=1)
        self._origin, self._side = low.min(axis=0), int(2 * np.sqrt(len(low))) + 1
        while True:
            self._square = (high.max(axis=0) - self._origin) / self._side * (1 + 1e-9)
            first, last = (((corner - self._origin) / self._square).astype(np.int64) for corner in (low, high))
            if (spans := last - first + 1).prod(axis=1).sum() < 2e7 or self._side < 4:
                break
            self._side //= 2
        owners, places = repeat_indices(spans.prod(axis=1))
        squares = (first[owners] + np.column_stack(np.divmod(places, spans[owners, 1]))) @ [self._side, 1]
        self._sorted = owners[np.argsort(squares)].astype(np.int32)
        self._starts = np.cumsum([0, *np.bincount(squares, minlength=self._side**2)])

    def _within(self, points: Floats) -> tuple[Indices, Indices]:
        """Pairs of a point and a piece that it is inside."""
        points, count = points @ _ROTATION, self.pieces.max() + 1
        places = np.floor((points[:, :2] - self._origin) / self._square).astype(np.int64)
        near = np.flatnonzero(((places >= 0) & (places < self._side)).all(axis=1))
        squares = places[near] @ [self._side, 1]
        owners, offsets = repeat_indices(self._starts[squares + 1] - self._starts[squares])
        triangles, owners = self._sorted[self._starts[squares][owners] + offsets], near[owners]
        x, y, z = np.moveaxis(self._turned[triangles] - points[owners, None], 2, 0)
        weights = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
        is_in_line = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
        is_ahead = (weights * z).sum(axis=1) * weights[:, 0] > 0
        is_hit = is_in_line & is_ahead
        pairs, crossings = np.unique(owners[is_hit] * count + self.pieces[triangles[is_hit]], return_counts=True)
        return np.divmod(pairs[crossings % 2 == 1], count)

    def holds(self, points: Floats) -> Mask:
        """Whether each point is inside."""

        def chunk(own: Floats) -> Mask:
            inside, pieces = self._within(own)
            return np.bincount(inside, self._signs[pieces], len(own)) > 0

        return np.concat([chunk(own) for own in np.array_split(points, len(points) // 20_000 + 1)])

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
        return KDTree(self.samples(np.sqrt(self.areas.sum() / 50_000))[0])

    def distance(self, points: Floats) -> Floats:
        """The approximate distance of each point from the surface."""
        return self._tree.query(points, eps=0.05)[0]

    def is_within(self, points: Floats, distances: Floats | float) -> Mask:
        """Whether each point is about that near to the surface. It is quicker than `distance` for far ones."""
        return self._tree.query(points, eps=0.2, distance_upper_bound=np.max(distances, initial=0))[0] < distances


def _normals(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
