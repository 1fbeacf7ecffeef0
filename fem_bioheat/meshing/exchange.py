"""Between Gmsh's current model and MeshData."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import curving
from fem_bioheat.meshing.cells import GMSH_EDGES, GMSH_TYPES, Simplex, straight_volumes
from fem_bioheat.meshing.data import MeshData, Outline
from fem_bioheat.meshing.library import gmsh

_GROUPS = ("Physical Point", "Physical Curve", "Physical Surface", "Physical Volume")


def _groups(dim: int) -> dict[str, list[int]]:
    """The entities of each physical group. A group with no name is called by its number."""
    groups: dict[str, list[int]] = defaultdict(list)
    for _, tag in gmsh.model.getPhysicalGroups(dim):
        groups[gmsh.model.getPhysicalName(dim, tag) or str(tag)] += gmsh.model.getEntitiesForPhysicalGroup(
            dim, tag
        ).tolist()
    return {name: sorted(set(entities)) for name, entities in groups.items() if entities}


def read_outline(unit: float, axisymmetric: bool) -> Outline:
    """`unit` is the model's unit of length in metres."""
    dim = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    if dim == 0:
        raise CaseError("holds no curve, surface or volume.")
    regions = _groups(dim)
    if not regions:
        raise CaseError(f'names no region. Give each one a group, as in {_GROUPS[dim]}("liver") = {{1}};')
    boxes = np.array([gmsh.model.getBoundingBox(dim, tag) for tags in regions.values() for tag in tags]) * unit
    bounds = [boxes[:, :dim].min(axis=0).tolist(), boxes[:, 3 : 3 + dim].max(axis=0).tolist()]
    if axisymmetric and dim == 3:
        raise CaseError("is 3D, and only a 2D mesh of the r-z half plane can be axisymmetric. Remove that key.")
    return Outline(dim, axisymmetric, list(regions), list(_groups(dim - 1)), bounds)


def _elements(simplex: Simplex, entities: list[int]) -> Indices:
    """Node tags in Basix's order."""
    width = simplex.dim + 1 + len(simplex.edges)
    blocks = [np.empty((0, width), dtype=np.int64)]
    for entity in entities:
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(simplex.dim, entity), strict=True):
            if kind != GMSH_TYPES[simplex.dim, simplex.degree]:
                name = gmsh.model.mesh.getElementProperties(kind)[0]
                raise CaseError(f'has cells of type "{name}". Mesh it with triangles or tetrahedra only.')
            blocks.append(nodes.astype(np.int64).reshape(-1, width))
    return np.concat(blocks)[:, np.argsort(simplex.order(GMSH_EDGES))]


def read_mesh(outline: Outline, unit: float, degree: int, hosts: dict[int, str]) -> MeshData:
    simplex = Simplex(outline.dim, degree)
    regions = _groups(outline.dim)
    _check_tagging(outline.dim, regions)
    blocks = [_elements(simplex, regions[name]) for name in outline.regions]
    for name, block in zip(outline.regions, blocks, strict=True):
        if not len(block):
            raise ArithmeticError(f'the region "{name}" got no cells')
    used, cells = np.unique(np.concat(blocks), return_inverse=True)  # nodes that no cell uses would abort DOLFINx
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    points = _flatten(coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]] * unit, outline)
    _check_cells(points, cells)
    table = _FacetTable(used[cells], simplex)
    boundaries = _groups(outline.dim - 1)
    facet = Simplex(outline.dim - 1, degree)
    facets = [table.find(_elements(facet, boundaries[name])[:, : outline.dim], name) for name in outline.boundaries]
    cell_regions = np.repeat(np.arange(len(blocks), dtype=np.int32), [len(block) for block in blocks])
    entities = [entity for name in outline.regions for entity in regions[name]]
    numbers = [outline.regions.index(hosts[e]) if hosts.get(e) in outline.regions else -1 for e in entities]
    counts = [sum(map(len, gmsh.model.mesh.getElements(outline.dim, entity)[1])) for entity in entities]
    cell_hosts = np.repeat(np.array(numbers, dtype=np.int32), counts)
    mesh = MeshData(outline, points, cells.astype(np.int32), cell_regions, cell_hosts, table.neighbours(), facets)
    curving.mend(points, mesh.cells, _on_surfaces(mesh))
    return mesh


def _on_surfaces(mesh: MeshData) -> Mask:
    """The nodes on the outside, between regions, or on a boundary."""
    cells, facets = np.nonzero(
        (mesh.neighbours < 0) | (mesh.cell_regions[mesh.neighbours] != mesh.cell_regions[:, None])
    )
    marks = np.zeros(len(mesh.points), dtype=bool)
    marks[mesh.cells[cells[:, None], mesh.simplex.facet_nodes[facets]]] = True
    for name in mesh.outline.boundaries:
        marks[mesh.boundary_nodes(name)] = True
    return marks


def _check_tagging(dim: int, regions: dict[str, list[int]]) -> None:
    owners = defaultdict(list)
    for name, entities in regions.items():
        for entity in entities:
            owners[entity].append(name)
    for _, entity in gmsh.model.getEntities(dim):
        if len(owners[entity]) > 1:
            raise CaseError(f"has cells that are in both {' and '.join(owners[entity])}. Put each in one region.")
        if not owners[entity] and len(gmsh.model.mesh.getElementTypes(dim, entity)):
            raise CaseError(f"has cells in no region (entity {entity}). Add it to a {_GROUPS[dim]}, or delete it.")


def _flatten(points: Floats, outline: Outline) -> Floats:
    slack = 1e-7 * np.ptp(points, axis=0).max()
    if (np.ptp(points[:, outline.dim :], axis=0) > slack).any():
        if outline.dim == 1:
            raise CaseError("is a curve that does not lie along the x axis. Move it there, or give it a surface.")
        raise CaseError("is a surface that does not lie in the x-y plane. Move it there, or give it a volume.")
    if outline.axisymmetric and points[:, 0].min() < -slack:
        raise CaseError("is axisymmetric, but reaches to negative x, which is read as r. Keep only the half at x ≥ 0.")
    return np.ascontiguousarray(points[:, : outline.dim])


def _check_cells(points: Floats, cells: Indices) -> None:
    dim = points.shape[1]
    vertices = points[cells[:, : dim + 1]]
    flat = straight_volumes(vertices) <= 1e-12 * np.ptp(vertices, axis=1).max(axis=1) ** dim
    if flat.any():
        raise ArithmeticError(f"{flat.sum()} cells have no volume, one at {millimetres(vertices[flat][0, 0])}")


def millimetres(point: Floats) -> str:
    return "(" + ", ".join(f"{round(value / MM, 3) + 0:g}" for value in point) + ") mm"


class _FacetTable:
    """Every facet of every cell, sorted by its vertices."""

    def __init__(self, cells: Indices, simplex: Simplex) -> None:
        self._per_cell = simplex.dim + 1
        keys = self._keys(cells[:, simplex.facet_nodes[:, : simplex.dim]].reshape(-1, simplex.dim))
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    @staticmethod
    def _keys(vertices: Indices) -> np.ndarray:
        rows = np.ascontiguousarray(np.sort(vertices, axis=1), dtype=">u4")
        return rows.view(f"S{4 * rows.shape[1]}").ravel()

    def neighbours(self) -> Indices:
        if (self._sorted[2:] == self._sorted[:-2]).any():
            raise CaseError("has overlapping cells: three share one face. Make the regions disjoint.")
        pairs = np.flatnonzero(self._sorted[1:] == self._sorted[:-1])
        first, second = self._order[pairs], self._order[pairs + 1]
        across = np.full(len(self._order), -1, dtype=np.int32)
        across[first], across[second] = second // self._per_cell, first // self._per_cell
        return across.reshape(-1, self._per_cell)

    def find(self, vertices: Indices, name: str) -> Indices:
        keys = self._keys(vertices)
        start, end = (np.searchsorted(self._sorted, keys, side) for side in ("left", "right"))
        if (start == end).any() or not len(keys):
            raise CaseError(f'has a boundary "{name}" that is not on its cells. Embed it, or use BooleanFragments.')
        found = np.unique(self._order[np.concat([start, end - 1])])
        return np.column_stack(np.divmod(found, self._per_cell)).astype(np.int32)


def write_msh(mesh: MeshData, path: Path) -> None:
    """In millimetres, with a physical group for each region and boundary. Replaces the current model."""
    outline, simplex = mesh.outline, mesh.simplex
    facet = Simplex(outline.dim - 1, simplex.degree)
    groups = [(simplex, name, mesh.cells[mesh.in_regions([name])]) for name in outline.regions]
    for name in outline.boundaries:
        cells, facets = mesh.wall(name, np.ones(len(mesh.cells), dtype=bool)).T
        groups.append((facet, name, mesh.cells[cells[:, None], simplex.facet_nodes[facets]]))
    gmsh.clear()
    for tag, (kind, name, elements) in enumerate(groups, 1):
        gmsh.model.addDiscreteEntity(kind.dim, tag)
        if tag == 1:
            points = np.pad(mesh.points / MM, [(0, 0), (0, 3 - outline.dim)])
            gmsh.model.mesh.addNodes(kind.dim, tag, np.arange(len(points)) + 1, points.ravel())
        nodes = elements[:, kind.order(GMSH_EDGES)] + 1
        gmsh.model.mesh.addElementsByType(tag, GMSH_TYPES[kind.dim, kind.degree], [], nodes.ravel())
        gmsh.model.addPhysicalGroup(kind.dim, [tag], tag, name)
    gmsh.write(str(path))
