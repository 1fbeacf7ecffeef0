"""Places where a source needs smaller cells than the geometry would have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.meshing.gmsh_session import gmsh

GROWTH = {1: 0.05, 2: 0.16, 3: 0.45}  # by dimension: the rise in cell size per distance from a zone; a convention


@dataclass(frozen=True)
class FineZone:
    """A cylinder in which cells must be no larger than `size`, in metres and in the mesh's axes.

    Outside it they may grow with their distance from it.
    """

    centre: tuple[float, ...]
    axis: tuple[float, ...]
    length: float
    radius: float
    size: float

    def size_at(self, point: Sequence[float]) -> float:
        along = sum((x - c) * a for x, c, a in zip(point, self.centre, self.axis, strict=False))
        across = math.sqrt(max(math.dist(point[: len(self.centre)], self.centre) ** 2 - along**2, 0))
        gap = math.hypot(max(abs(along) - self.length / 2, 0), max(across - self.radius, 0))
        return self.size + GROWTH[len(self.centre)] * gap

    def gaps(self, points: Floats) -> Floats:
        """The distance of each point from the cylinder."""
        along = (points - self.centre) @ self.axis
        across = np.linalg.norm(points - self.centre - along[:, None] * self.axis, axis=1)
        return np.hypot(np.maximum(np.abs(along) - self.length / 2, 0), np.maximum(across - self.radius, 0))

    def is_met_by(self, mesh: MeshData, scale: float) -> bool:
        """Whether the mesh is fine enough here already, to within a factor of 1.5."""
        centres, sizes = mesh.points[mesh.cells].mean(axis=1), mesh.simplex.sizes(mesh.points[mesh.cells])
        near = np.linalg.norm(centres - self.centre, axis=1) < self.length / 2 + self.radius + sizes
        coarse = np.flatnonzero(near & (sizes > 1.5 * scale * self.size))
        return all(sizes[cell] <= 1.5 * scale * self.size_at(centres[cell].tolist()) for cell in coarse)


def refine(fine_zones: Sequence[FineZone], unit: float) -> None:
    """Makes the current model's cells small in the zones, on top of its other sizes. `unit` is its unit in metres."""

    def size(dim: int, tag: int, x: float, y: float, z: float, own: float) -> float:
        return min(own, min(zone.size_at((x * unit, y * unit, z * unit)) for zone in fine_zones) / unit)

    if fine_zones:
        gmsh.model.mesh.setSizeCallback(size)
