"""What a camera sees of a body: the nearest piece of its outside along each pixel's line of sight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.camera import Camera, Shape, SimulatedCamera
from fem_bioheat.mesh.data import MeshData, MeshInfo
from fem_bioheat.mesh.rays import overlaps
from fem_bioheat.mesh.simplex import Simplex, lattice

PARTS = 3  # along each edge of a curved facet, which is cut into flat triangles; a convention
TURNS = 180  # the sectors of an axisymmetric body. Their chords are within 0.02 % of the radius


def can_be_viewed(info: MeshInfo) -> bool:
    """Whether a mesh stands for a body in space, as a line or a plane section does not."""
    return info.dim == 3 or (info.dim == 2 and info.axisymmetric)


@dataclass(frozen=True)
class View:
    """What each pixel of an image sees. Every array starts with the axes (rows, columns)."""

    facets: Indices  # -1 for the room
    places: Floats  # barycentric, in that facet
    points: Floats  # (x, y, z)
    cosines: Floats  # between the line of sight and the normal; 0 for the room
    skin: Mask

    @property
    def body(self) -> Mask:
        return self.facets >= 0


@dataclass(frozen=True)
class Outside:
    """The outer facets of a 3D or an axisymmetric body. The first `skin` are skin, and the rest only hide it."""

    nodes: Floats  # (facets, nodes, dim), vertices first
    skin: int

    @classmethod
    def of(cls, mesh: MeshData, skin: tuple[str, ...]) -> "Outside":
        """The outside of a mesh, with the named boundaries as its skin, or all of it if none is named."""
        is_outer = mesh.neighbours < 0
        is_skin = np.full(is_outer.shape, not skin)
        for name in skin:
            is_skin[tuple(mesh.boundary(name).T)] = True
        rows = [np.argwhere(is_outer & is_skin), np.argwhere(is_outer & ~is_skin)]
        return cls(mesh.points[mesh.facet_nodes(np.concat(rows))], len(rows[0]))

    @property
    def simplex(self) -> Simplex:
        _, nodes, dim = self.nodes.shape
        return Simplex(dim - 1, 1 if nodes == dim else 2)

    @cached_property
    def _triangles(self) -> tuple[Floats, Floats]:
        """Flat triangles in space, as (facets, triangles, 3, 3), and where their corners are in any facet."""
        places, pieces = lattice(self.simplex.dim, PARTS if self.simplex.degree == 2 else 1)
        points = self.simplex.shapes(places) @ self.nodes
        if self.simplex.dim == 2:
            return points[:, pieces], places[pieces]
        ends, turns = np.array([[0, 1, 0], [1, 1, 0]]), np.array([[0, 0, 1], [0, 1, 1]])  # the halves of a quadrangle
        corners = np.tile(pieces[:, ends].reshape(-1, 3), (TURNS, 1))
        angles = (np.arange(TURNS)[:, None, None] + np.tile(turns, (len(pieces), 1))).reshape(-1, 3) * 2 * np.pi / TURNS
        r, z = np.moveaxis(points[:, corners], -1, 0)
        return np.stack([r * np.cos(angles), r * np.sin(angles), z], axis=-1), places[corners]

    def shape_for(self, camera: SimulatedCamera) -> Shape:
        """The size of a camera's image: its own, or else one that holds the whole body with a tenth to spare."""
        if camera.size:
            return camera.size[1], camera.size[0]
        reach = np.abs(camera.project(self._triangles[0], (1, 1))[0]).max(axis=(0, 1, 2))
        return 2 * int(1.1 * reach[1] + 3), 2 * int(1.1 * reach[0] + 3)

    def shows_skin(self, camera: Camera, shape: Shape) -> bool:
        """Whether an image has any skin in it. Coarser pixels are tried first, since a study asks before each run."""
        step = max(min(shape) // 32, 1)
        coarse = camera.model_copy(update={"pixel": camera.pixel * step}), (shape[0] // step, shape[1] // step)
        return any(self.seen_by(*each).skin.any() for each in (coarse, (camera, shape)))

    def seen_by(self, camera: Camera, shape: Shape) -> View:
        """Traces the line of sight through the middle of each pixel."""
        triangles, corners = self._triangles[0].reshape(-1, 3, 3), self._triangles[1]
        pixels, found, weights = _nearest(triangles, camera, shape)
        points = np.einsum("pc,pcd->pd", weights, own := triangles[found])
        normals = np.cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0])
        cosines = np.abs((normals * camera.lines_of_sight(points)).sum(axis=1)) / np.linalg.norm(normals, axis=1)

        def image(values: np.ndarray, blank: float) -> np.ndarray:
            whole = np.full((shape[0] * shape[1], *values.shape[1:]), blank, dtype=values.dtype)
            whole[pixels] = values
            return whole.reshape(*shape, *values.shape[1:])

        facets, pieces = np.divmod(found, len(corners))
        places = image(np.einsum("pc,pcn->pn", weights, corners[pieces]), 0)
        return View(image(facets, -1), places, image(points, 0), image(cosines, 0), image(facets < self.skin, False))


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _nearest(triangles: Floats, camera: Camera, shape: Shape) -> tuple[Indices, Indices, Floats]:
    """The pixels that see a triangle, as flat indices; the nearest that each sees; and the weights of its corners."""
    shadows, depths = camera.project(triangles, shape)
    areas, shrinkages = _cross(shadows[:, 1] - shadows[:, 0], shadows[:, 2] - shadows[:, 0]), camera.shrinkage(depths)
    low, high = np.ceil(shadows.min(axis=1) - 1e-6), np.floor(shadows.max(axis=1) + 1e-6)
    shown = np.flatnonzero((np.abs(areas) > 1e-9) & (shrinkages > 1e-3).all(axis=1) & (low <= high).all(axis=1))
    middles = np.indices(shape, dtype=float)[::-1].reshape(2, -1).T
    hits: list[tuple[np.ndarray, ...]] = [(shown[:0], shown[:0], np.empty((0, 3)))]
    for pixels, boxes in overlaps(middles, low[shown], high[shown]):
        arms = shadows[found := shown[boxes]] - middles[pixels, None]
        weights = _cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]) / areas[found, None]
        inside = (weights > -1e-9).all(axis=1)
        hits.append((pixels[inside], found[inside], weights[inside]))
    pixels, found, weights = map(np.concat, zip(*hits, strict=True))
    weights /= shrinkages[found]  # from weights in the image to weights in space
    weights /= weights.sum(axis=1, keepdims=True)
    order = np.lexsort([(weights * depths[found]).sum(axis=1), pixels])
    first = order[np.diff(pixels[order], prepend=-1) > 0]
    return pixels[first], found[first], weights[first]
