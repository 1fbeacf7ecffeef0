"""Carving an anatomy out of the meshed block around it, which already holds the needles and other parts."""

from dataclasses import replace
from functools import partial

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Geometry
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.mesh.elements import TETRAHEDRON, TRIANGLE, Elements
from fem_bioheat.mesh.facet_table import FacetTable, row_keys, vertices_of
from fem_bioheat.mesh.simplex import EDGES, Simplex, straight_volumes
from fem_bioheat.mesh.splitting import edge_keys, ends_of
from fem_bioheat.meshing import building, naming
from fem_bioheat.meshing.anatomy.cutting import Cutter, Inside, crossing
from fem_bioheat.meshing.anatomy.near_vessels import VesselZone
from fem_bioheat.meshing.anatomy.shell import component_labels
from fem_bioheat.meshing.anatomy.volumes import Anatomy

CAVITIES = "cavities"
SMALLEST_PIECE = 0.01  # a loose piece with less than this share of the body is left out; a convention
VOLUME_TOLERANCE = 0.03  # a region whose volume is further than this share from its file's gets a warning; a convention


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
        _curve(mesh, anatomy, block.info.regions[1:])
    building.repaired(mesh)
    if anatomy.zone:
        mesh = _with_unmeshed(mesh, anatomy, anatomy.zone)
    info = replace(
        mesh.info, applicators=block.info.applicators, warnings=notes + _volume_warnings(mesh, block.info, anatomy)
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
    walls = {f"{name}_wall": _wall(mesh, mesh.in_regions([name])) for name in names[:-1]}
    return naming.with_outside(naming.with_boundaries(mesh, mesh.named_facets | walls), CAVITIES)


def _wall(mesh: MeshData, inside: Mask) -> Indices:
    return np.argwhere((mesh.neighbours >= 0) & (inside[mesh.neighbours] != inside[:, None]))


def _curve(mesh: MeshData, anatomy: Anatomy, parts: list[str]) -> None:
    """Puts the middle of each edge on the surface that its ends are on, unless it is on another one too."""
    facets, surfaces = mesh.named_facets, {}
    surfaces[anatomy.holds] = np.concat([facets.pop(name) for name in (naming.OUTSIDE, CAVITIES) if name in facets])
    for index, name in enumerate(anatomy.names[:-1]):
        rows = facets.pop(f"{name}_wall", surfaces[anatomy.holds][:0])
        larger = mesh.in_regions(anatomy.names[index + 1 :])
        surfaces[partial(anatomy.claims, name)] = rows[larger[mesh.neighbours[tuple(rows.T)]]]
    others = np.concat([*facets.values(), _wall(mesh, mesh.in_regions(parts))])
    nodes = [mesh.facet_nodes(rows) for rows in (*surfaces.values(), others)]
    is_single = np.bincount(np.concat([np.unique(own[:, 3:]) for own in nodes]), minlength=len(mesh.points)) == 1
    for (inside, rows), own in zip(surfaces.items(), nodes, strict=False):
        _project(mesh.points, own, mesh.points[mesh.cells[tuple(rows.T)]], is_single, inside)


def _project(points: Floats, faces: Indices, behind: Floats, is_free: Mask, inside: Inside) -> None:
    """Moves the free middle nodes of faces along their normals onto a surface.

    `behind` has a point inside each face.
    """
    corners, outward, lengths = points[faces[:, :3]], np.zeros_like(points), np.zeros(len(points))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    np.add.at(
        outward, faces[:, 3:], (normals * np.sign((normals * (corners[:, 0] - behind)).sum(axis=1))[:, None])[:, None]
    )
    a, b = np.array(Simplex(2, 2).edges).T
    lengths[faces[:, 3:]] = np.linalg.norm(corners[:, a] - corners[:, b], axis=2)
    nodes = np.flatnonzero(outward.any(axis=1) & is_free)
    reach = outward[nodes] * (0.2 * lengths[nodes] / np.linalg.norm(outward[nodes], axis=1))[:, None]
    is_near = inside(points[nodes] - reach) & ~inside(points[nodes] + reach)
    nodes, reach = nodes[is_near], reach[is_near]
    points[nodes] += (2 * crossing(inside, points[nodes] - reach, points[nodes] + reach) - 1)[:, None] * reach


def _volume_warnings(mesh: MeshData, block: MeshInfo, anatomy: Anatomy) -> list[str]:
    """Warnings for the regions whose cells do not have the volume that the file gives them."""
    found, centres = [], mesh.points[mesh.vertices].mean(axis=1)
    lumens = sum(mesh.unmeshed.values(), np.zeros(len(centres)))
    for index, (name, shell) in enumerate((name, anatomy.shells[name]) for name in anatomy.names):
        covers = mesh.in_regions([*anatomy.names[:index], *block.regions[1:]])
        covers[covers] = shell.holds(centres[covers])
        volume = mesh.cell_volumes[covers | mesh.in_regions([name])].sum()
        volume += (mesh.unmeshed.get(name, 0.0) * mesh.cell_volumes).sum()
        if len(filled := np.flatnonzero(mesh.in_regions([name]) & (lumens > 0))):  # unless the region overlaps them
            volume -= (lumens * mesh.cell_volumes)[filled].sum() * (1 - _overlap(anatomy, name))
        for needle in (needle for key, needle in block.applicators.items() if key not in block.regions):
            tip, _, end = np.array(needle["path"])
            length_inside = shell.holds(np.linspace(tip, end, 2000)).mean() * np.linalg.norm(end - tip)
            volume += length_inside * np.pi * needle["radius"] ** 2
        if abs(miss := volume / anatomy.volumes[name] - 1) > VOLUME_TOLERANCE:
            found.append(f'has a region "{name}" whose cells miss its volume by {miss:+.0%}. Lower mesh.scale.')
    return found


def _overlap(anatomy: Anatomy, name: str) -> float:
    """About the share of the confined vessels that a region's own surface holds too. A label leaves holes for them."""
    assert anatomy.zone
    inside = np.concat([shell.inner_points for shell in anatomy.zone.shells.values()])
    return float(anatomy.shells[name].holds(inside).mean())
