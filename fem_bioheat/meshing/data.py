"""A mesh with named regions and boundaries."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.meshing.cells import Simplex


@dataclass
class Outline:
    """What is known of a geometry before it is meshed. Lengths are in metres."""

    dim: int
    axisymmetric: bool
    regions: list[str]
    boundaries: list[str]
    bounds: list[list[float]]  # the lowest corner and the highest
    tumours: list[str] = field(default_factory=list)
    # By boundary: its "radius", its "axis", and its "path" from the tip by the end of the metal to the handle.
    applicators: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass
class MeshData:
    outline: Outline
    points: Floats
    cells: Indices  # nodes in Basix's order
    cell_regions: Indices  # places in outline.regions
    neighbours: Indices  # the cell across each facet, or -1
    facets: list[Indices]  # rows of (cell, its facet) for each of outline.boundaries; an inner facet has two rows

    @property
    def simplex(self) -> Simplex:
        return Simplex.of(self.outline.dim, self.cells)

    def boundary(self, name: str) -> Indices:
        return self.facets[self.outline.boundaries.index(name)]

    def boundary_nodes(self, name: str) -> Indices:
        cells, facets = self.boundary(name).T
        return np.unique(self.cells[cells[:, None], self.simplex.facet_nodes[facets]])

    def in_regions(self, names: list[str]) -> Mask:
        return np.isin(self.cell_regions, [self.outline.regions.index(name) for name in names])

    def wall(self, name: str, solid: Mask) -> Indices:
        """The boundary's facets as the `solid` cells see them, each once."""
        cells, facets = self.boundary(name).T
        across = self.neighbours[cells, facets]
        return self.boundary(name)[solid[cells] & ((across < 0) | ~solid[across] | (cells < across))]

    @cached_property
    def volumes(self) -> dict[str, float]:
        """Of each region; of the whole body of revolution if the mesh is axisymmetric."""
        chunks = np.array_split(self.cells, len(self.cells) // 20_000 + 1)
        cells = [self.simplex.weights(self.points[c], self.outline.axisymmetric).sum(axis=1) for c in chunks]
        return dict(zip(self.outline.regions, np.bincount(self.cell_regions, np.concat(cells)).tolist(), strict=True))

    def save(self, path: Path) -> None:
        arrays = (self.points, self.cells, self.cell_regions, self.neighbours, *self.facets)
        with path.open("wb") as file:
            np.savez(file, json.dumps(asdict(self.outline)), *arrays)

    @classmethod
    def load(cls, path: Path) -> "MeshData":
        with path.open("rb") as file, np.load(file) as arrays:
            outline, points, cells, regions, neighbours, *facets = (arrays[f"arr_{i}"] for i in range(len(arrays)))
        return cls(Outline(**json.loads(outline.item())), points, cells, regions, neighbours, facets)
