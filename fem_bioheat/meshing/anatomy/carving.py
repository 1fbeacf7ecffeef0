"""Carving an anatomy out of the meshed block around it, which already holds the needles and other parts."""

from dataclasses import replace
from functools import partial

import numpy as np

from fem_bioheat.arrays import Indices, Mask
from fem_bioheat.case import Geometry
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.mesh.elements import TETRAHEDRON, TRIANGLE, Elements
from fem_bioheat.mesh.facet_table import FacetTable, row_keys, vertices_of
from fem_bioheat.mesh.simplex import EDGES, straight_volumes
from fem_bioheat.mesh.splitting import edge_keys, ends_of
from fem_bioheat.meshing import building, naming
from fem_bioheat.meshing.anatomy.cutting import Cutter
from fem_bioheat.meshing.anatomy.near_vessels import VesselZone
from fem_bioheat.meshing.anatomy.shell import component_labels
from fem_bioheat.meshing.anatomy.volume_check import volume_warnings
from fem_bioheat.meshing.anatomy.volumes import Anatomy
from fem_bioheat.meshing.anatomy.walls import CAVITIES, curve_onto, wall_around

SMALLEST_PIECE = 0.01  # a loose piece with less than this share of the body is left out; a convention


def info_of(block: MeshInfo, anatomy: Anatomy) -> MeshInfo:
    """The anatomy's names and bounds before meshing, with every boundary that it may come to have."""
    for name in set(block.regions[1:]) & set(anatomy.names):
        raise CaseError(f'has a region "{name}", and so has a part that is placed in it. Rename one.')
    boundaries = [*block.boundaries, CAVITIES, *(f"{name}_wall" for name in anatomy.names[:-1])]
    return replace(
        block, regions=anatomy.names[::-1] + block.regions[1:], boundaries=boundaries, bounds=anatomy.bounds.tolist()
    )


def carve(block: MeshData, anatomy: Anatomy) -> MeshData:
    """Cuts the block along the anatomy's surfaces, and keeps what is inside. Its first region becomes the organs.

    Messages continue a sentence that starts with the geometry's name.
    """
    cutter, notes = _cutter(block), list(anatomy.notes)
    is_body = cutter.cut(anatomy.holds, lambda: np.ones(len(cutter.cells), dtype=bool))
    open_faces = _keep_body(cutter, is_body, block, notes)
    # From here on, the last column tells the block's cell and the organ at once.
    count, names = len(anatomy.names), anatomy.names
    cutter.cells[:, 4] = cutter.cells[:, 4] * count + count - 1
    cutter.faces = np.concat([cutter.faces, np.column_stack([open_faces, np.full(len(open_faces), -1)])])
    for index, name in enumerate(names[:-1]):
        taken = cutter.cut(partial(anatomy.claims, name), lambda: cutter.cells[:, 4] % count == count - 1)
        if anatomy.zone and name in anatomy.zone.shells and not taken.any():
            free = np.flatnonzero(cutter.cells[:, 4] % count == count - 1)
            if (token := anatomy.zone.token(name, cutter.points[cutter.cells[free, :4]].mean(axis=1))) is not None:
                taken[free[token]] = True
        cutter.cells[taken, 4] += index - (count - 1)
    mesh = _as_mesh(cutter, block, anatomy)
    if mesh.simplex.degree == 2:
        curve_onto(mesh, anatomy, block.info.regions[1:])
    building.repaired(mesh)
    if anatomy.zone:
        mesh = _with_unmeshed(mesh, anatomy, anatomy.zone)
    info = replace(
        mesh.info, applicators=block.info.applicators, warnings=notes + volume_warnings(mesh, block.info, anatomy)
    )
    return replace(mesh, info=replace(info, tumours=block.info.tumours, frame=anatomy.frame))


def _with_unmeshed(mesh: MeshData, anatomy: Anatomy, zone: VesselZone) -> MeshData:
    """The mesh with the share of each cell that each vessel takes up where it has no cells."""
    unmeshed = {}
    for name in zone.shells:
        is_larger = mesh.in_regions(anatomy.names[anatomy.names.index(name) + 1 :])
        unmeshed[name] = zone.shares(name, mesh, is_larger, anatomy.volumes[name])
    whole = np.maximum(sum(unmeshed.values()), 1)  # vessels may overlap
    info = replace(mesh.info, vessels_within=[capsule._asdict() for capsule in zone.capsules])
    return replace(mesh, info=info, unmeshed={name: shares / whole for name, shares in unmeshed.items()})


def _cutter(block: MeshData) -> Cutter:
    points, cells, (a, b) = block.points, block.cells.astype(np.int64), np.array(EDGES[3]).T
    keys, first = np.unique(edge_keys(cells[:, a], cells[:, b]), return_index=True)
    chords = np.stack([points[end] for end in ends_of(keys)])
    bulges = points[cells[:, 4:].ravel()[first]] - chords.mean(axis=0) if block.simplex.edges else 0 * chords[0]
    is_curved = np.abs(bulges).max(axis=1) > 1e-9 * np.abs(chords[0] - chords[1]).max(axis=1)
    faces = [np.empty((0, 4), dtype=np.int64)]
    for index, (name, rows) in enumerate(block.named_facets.items()):
        if name != naming.OUTSIDE:
            faces.append(np.column_stack([vertices_of(cells[:, :4])[tuple(rows.T)], np.full(len(rows), index)]))
    numbered = np.column_stack([cells[:, :4], np.arange(len(cells))])
    return Cutter(points, numbered, np.concat(faces), block.surface_nodes(), (keys[is_curved], bulges[is_curved]))


def _keep_body(cutter: Cutter, is_body: Mask, block: MeshData, notes: list[str]) -> Indices:
    """Drops the cells outside the body, and small loose pieces. Returns the faces that border the open air."""
    vertices = cutter.cells[:, :4]
    across, volumes = FacetTable(vertices).neighbours(), straight_volumes(cutter.points[vertices])
    cells, facets = np.nonzero((across >= 0) & (is_body[across] == is_body[:, None]))
    pieces = component_labels(np.column_stack([cells, across[cells, facets]]), len(vertices))
    at_edge = (cutter.points[vertices, 0] <= block.points[:, 0].min() + 1e-9).any(axis=1)
    is_air = np.isin(pieces, pieces[at_edge & ~is_body])
    is_body = is_body | (~is_air & (np.bincount(pieces)[pieces] < 30))  # a gap between organs that cells cannot follow
    if not is_body.any():
        raise CaseError("is too thin for its cells. Lower mesh.scale.")
    cells, facets = np.nonzero((across >= 0) & is_body[across] & is_body[:, None])
    pieces = component_labels(np.column_stack([cells, across[cells, facets]]), len(vertices))
    sizes = np.bincount(pieces, volumes * is_body)
    is_too_small = is_body & (sizes[pieces] < SMALLEST_PIECE * sizes.sum())
    if (share := volumes[is_too_small].sum() / sizes.sum()) > 1e-4:
        where = millimetres(cutter.points[vertices[np.argmax(sizes[pieces] * is_too_small), 0]].round(4))
        notes.append(f"has loose pieces, {share:.2%} of it in all, which are left out. The largest is at {where}.")
    is_body &= ~is_too_small
    cutter.cells = cutter.cells[is_body]
    return vertices_of(vertices)[is_body[:, None] & (across >= 0) & is_air[across]]


def _as_mesh(cutter: Cutter, block: MeshData, anatomy: Anatomy) -> MeshData:
    (keys, bulges), vertices, names = cutter.curved, cutter.cells[:, :4], anatomy.names
    ends = np.column_stack(ends_of(keys))
    elements = Elements(np.concat([cutter.points, cutter.points[ends].mean(axis=1) + bulges]))
    elements.middles.append(np.column_stack([ends, len(cutter.points) + np.arange(len(keys))]))
    numbers, (parents, organs) = elements.add(TETRAHEDRON, vertices), np.divmod(cutter.cells[:, 4], len(names))
    parts = block.cell_regions[parents]
    for index, name in reversed(list(enumerate(names))):
        elements.sets[3, name].append(numbers[(organs == index) & (parts == 0)])
        elements.hosts[name].append(numbers[(organs == index) & (block.hosts[parents] >= 0)])
    for index, name in list(enumerate(block.info.regions))[1:]:
        elements.sets[3, name].append(numbers[parts == index])
    for (_, name), (members,) in elements.sets.items():
        if not len(members):
            raise CaseError(
                f'leaves no cells to "{name}": it is apart from the rest, covered by smaller regions, or too thin for '
                f"mesh.scale. Remove it, or mend that. {anatomy.extent}"
            )
    keys = row_keys(np.concat([cutter.faces[:, :3], vertices_of(vertices).reshape(-1, 3)]))
    faces = cutter.faces[np.isin(keys[: len(cutter.faces)], keys[len(cutter.faces) :])]
    for index in np.unique(faces[:, 3]):
        name = block.info.boundaries[index] if index >= 0 else naming.OUTSIDE
        elements.sets[2, name].append(elements.add(TRIANGLE, faces[faces[:, 3] == index, :3]))
    mesh = building.build(elements, Geometry.model_construct(), 1.0, block.simplex.degree)
    walls = {f"{name}_wall": wall_around(mesh, mesh.in_regions([name])) for name in names[:-1]}
    return naming.with_outside(naming.with_boundaries(mesh, mesh.named_facets | walls), CAVITIES)
