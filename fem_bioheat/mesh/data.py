"""A mesh as arrays, with named regions and boundaries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.mesh.simplex import Simplex, cell_volumes


def coordinate_variables[T](x: list[T], axisymmetric: bool, hypot: Callable[..., T]) -> dict[str, T]:
    """The variables x, y, z and r of formulas, from a mesh's coordinates."""
    if axisymmetric:
        return {"x": x[0], **dict(zip("rz", x, strict=False))}
    return {**dict(zip("xyz", x, strict=False)), "r": hypot(x[0], x[1] if len(x) > 1 else 0)}


def millimetres(point: Floats | Sequence[float], decimals: int = 3) -> str:
    """A point in metres as text for a message, such as "(1, 2.5) mm"."""
    return "(" + ", ".join(f"{round(value / MM, decimals) + 0:g}" for value in point) + ") mm"


@dataclass
class MeshInfo:
    """A mesh's dimension, names and bounds, most of which are known before it is meshed. Lengths are in metres."""

    dim: int
    axisymmetric: bool
    regions: list[str]
    boundaries: list[str]
    bounds: list[list[float]]  # the lowest corner and the highest
    tumours: list[str] = field(default_factory=list)
    # By boundary: its "radius" and "axis", its "path" from the tip by the metal's end, and the "regions" it touches.
    applicators: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    caveats: dict[str, str] = field(default_factory=dict)  # by boundary: a warning for a case that uses it
    frame: str | None = None  # of a patient, "LPS" or "RAS", where a mesh file states it
    # Where an anatomy's vessels have cells, if that is not everywhere: the "start", "end" and "radius" of capsules.
    vessels_within: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class MeshData:
    """A whole mesh of linear or quadratic simplices, in metres. An axisymmetric one has the coordinates (r, z)."""

    info: MeshInfo
    points: Floats
    cells: Indices  # nodes in Basix's order
    cell_regions: Indices  # indices into info.regions
    hosts: Indices  # the region that each cell of a script's tumour has displaced; -1 for other cells
    neighbours: Indices  # the cell across each facet, or -1
    facets: list[Indices]  # rows of (cell, its facet) for each of info.boundaries; an inner facet has two rows
    file: Path | None = None  # where it may have been saved
    unmeshed: dict[str, Floats] = field(default_factory=dict)  # by vessel: its share of each cell of other regions

    @property
    def simplex(self) -> Simplex:
        return Simplex.of(self.info.dim, self.cells)

    @property
    def vertices(self) -> Indices:
        """The corner nodes of each cell."""
        return self.cells[:, : self.info.dim + 1]

    @property
    def named_facets(self) -> dict[str, Indices]:
        return dict(zip(self.info.boundaries, self.facets, strict=True))

    @property
    def borders(self) -> Mask:
        """Whether each facet of each cell is on the outside or between regions."""
        return (self.neighbours < 0) | (self.cell_regions[self.neighbours] != self.cell_regions[:, None])

    def facet_nodes(self, rows: Indices) -> Indices:
        """The nodes of each of some rows of (cell, facet), with its vertices first."""
        return self.cells[rows[:, :1], self.simplex.facet_nodes[rows[:, 1]]]

    def facet_vertices(self, rows: Indices) -> Indices:
        """The corner nodes of each of some rows of (cell, facet)."""
        return self.facet_nodes(rows)[:, : self.info.dim]

    def surface_nodes(self) -> Mask:
        """The nodes on the outside, between regions, or on a boundary."""
        marks = np.zeros(len(self.points), dtype=bool)
        marks[self.facet_nodes(np.concat([np.argwhere(self.borders), *self.facets]))] = True
        return marks

    def boundary(self, name: str) -> Indices:
        """The rows of (cell, facet) of a named boundary."""
        return self.facets[self.info.boundaries.index(name)]

    def boundary_nodes(self, name: str) -> Indices:
        return np.unique(self.facet_nodes(self.boundary(name)))

    def inward_slopes(self, rows: Indices) -> Floats:
        """For rows of (cell, facet), the gradient of the coordinate that is 0 on the facet and 1 opposite it."""
        slopes = self.simplex.barycentric_gradients(self.points[self.vertices[rows[:, 0]]])
        return slopes[np.arange(len(rows)), self.simplex.opposite[rows[:, 1]]]

    def heights(self, rows: Indices) -> Floats:
        """For rows of (cell, facet), the height of the cell over the facet, as if it were straight."""
        return 1 / np.linalg.norm(self.inward_slopes(rows), axis=1)

    def in_regions(self, names: list[str]) -> Mask:
        """Whether each cell is in one of the named regions."""
        return np.isin(self.cell_regions, [self.info.regions.index(name) for name in names])

    def wall(self, name: str, solid: Mask) -> Indices:
        """A boundary's rows of (cell, facet) whose cell is `solid`, with each facet once."""
        cells, facets = self.boundary(name).T
        across = self.neighbours[cells, facets]
        return self.boundary(name)[solid[cells] & ((across < 0) | ~solid[across] | (cells < across))]

    def pieces(self, among: Mask) -> Indices:
        """Labels the connected components of the cells `among`, joined by facets. Each other cell is one alone."""
        labels = np.arange(len(self.cells))
        cells, facets = np.nonzero(among[:, None] & (self.neighbours >= 0) & among[self.neighbours])
        across = self.neighbours[cells, facets]
        while (labels[cells] != labels[across]).any():
            np.minimum.at(labels, labels[cells], labels[across])
            while (labels != labels[labels]).any():
                labels = labels[labels]
        return labels

    @cached_property
    def cell_volumes(self) -> Floats:
        return cell_volumes(self.points, self.cells, self.info.axisymmetric)

    @property
    def volumes(self) -> dict[str, float]:
        """The volume of each region."""
        return dict(zip(self.info.regions, np.bincount(self.cell_regions, self.cell_volumes).tolist(), strict=True))
