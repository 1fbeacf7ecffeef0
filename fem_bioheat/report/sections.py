"""A result on a plane, as straight triangles in millimetres."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.cells import VTK_EDGES, Simplex, lattice
from fem_bioheat.results.result import Result


@dataclass(frozen=True)
class Section:
    corners: Floats  # (triangles, 3, 2)
    fields: dict[str, Floats]  # (triangles, 3)
    regions: Indices
    labels: tuple[str, str]

    def outline(self, region: int) -> Floats:
        """The edges that only one of the region's triangles has: (edges, 2, 2)."""
        edges = self.corners[self.regions == region][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 2)
        _, first, counts = np.unique(edges.sum(axis=1).round(6), axis=0, return_index=True, return_counts=True)
        return edges[first[counts == 1]]

    def mirrored(self) -> "Section":
        corners = np.concat([self.corners, self.corners * [-1, 1]])
        fields = {name: np.concat([values, values]) for name, values in self.fields.items()}
        return replace(self, corners=corners, fields=fields, regions=np.tile(self.regions, 2))


def _pieces(result: Result, chosen: Indices | slice, parts: int) -> tuple[Floats, Indices]:
    """Some cells, cut into straight ones. Each vertex has its coordinates and then its fields."""
    simplex = Simplex.of(result.points.shape[1], result.cells)
    cells = result.cells[chosen][:, np.argsort(simplex.order(VTK_EDGES))]
    table = np.column_stack([result.points / MM, *(result.field(name) for name in _names(result))])
    points, pieces = lattice(simplex.dim, parts if simplex.degree == 2 else 1)
    vertices = (simplex.shapes(points) @ table[cells])[:, pieces]
    return vertices.reshape(-1, *vertices.shape[2:]), np.repeat(result.field("region")[chosen], len(pieces))


def _names(result: Result) -> list[str]:
    return [name for name in ("temperature", "lesion") if name in result.field_names]


def _section(result: Result, triangles: Floats, regions: Indices, labels: tuple[str, str]) -> Section:
    fields = {name: triangles[:, :, 2 + index] for index, name in enumerate(_names(result))}
    return Section(triangles[:, :, :2], fields, regions, labels)


def whole(result: Result) -> Section:
    """Of a 2D result; an axisymmetric one is mirrored."""
    triangles, regions = _pieces(result, slice(None), 2)
    if result.summary["mesh"]["axisymmetric"]:
        return _section(result, triangles, regions, ("r (mm)", "z (mm)")).mirrored()
    return _section(result, triangles, regions, ("x (mm)", "y (mm)"))


def cut(result: Result, origin: Floats, right: Floats, up: Floats, labels: tuple[str, str]) -> Section:
    """Of a 3D result, on the plane through `origin`, which becomes (0, 0)."""
    normal = np.cross(right, up)
    origin = origin + 1.234e-7 * normal  # so that no node lies in the plane
    heights = ((result.points - origin) @ normal)[result.cells]
    slack = 0.15 * np.ptp(heights, axis=1)
    near = np.flatnonzero((heights.min(axis=1) < slack) & (heights.max(axis=1) > -slack))
    pieces, regions = _pieces(result, near, 3)
    pieces[:, :, :3] = (pieces[:, :, :3] - origin / MM) @ np.column_stack([right, up, normal])
    pieces = np.take_along_axis(pieces, np.argsort(pieces[:, :, 2], axis=1)[:, :, None], axis=1)
    below = (pieces[:, :, 2] < 0).sum(axis=1)
    triangles, owners = [], []
    for count in (1, 2, 3):
        crossed = pieces[below == count]
        a, b = np.array([pair for pair in combinations(range(4), 2) if pair[0] < count <= pair[1]]).T
        share = crossed[:, a, 2:3] / (crossed[:, a, 2:3] - crossed[:, b, 2:3])
        hits = np.delete(crossed[:, a] + share * (crossed[:, b] - crossed[:, a]), 2, axis=2)
        for corners in ([0, 1, 2], [1, 2, 3])[: len(a) - 2]:
            triangles.append(hits[:, corners])
            owners.append(regions[below == count])
    return _section(result, np.concat(triangles), np.concat(owners), labels)
