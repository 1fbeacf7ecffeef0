"""The walls between an anatomy's regions, and curving the cells onto its surfaces."""

from functools import partial

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.simplex import Simplex
from fem_bioheat.meshing import naming
from fem_bioheat.meshing.anatomy.cutting import Inside, crossing
from fem_bioheat.meshing.anatomy.volumes import Anatomy

CAVITIES = "cavities"


def wall_around(mesh: MeshData, inside: Mask) -> Indices:
    """The rows of (cell, facet) between the cells `inside` and the others, from both sides."""
    return np.argwhere((mesh.neighbours >= 0) & (inside[mesh.neighbours] != inside[:, None]))


def curve_onto(mesh: MeshData, anatomy: Anatomy, parts: list[str]) -> None:
    """Puts the middle of each edge on the surface that its ends are on, unless it is on another one too."""
    facets, surfaces = mesh.named_facets, {}
    surfaces[anatomy.holds] = np.concat([facets.pop(name) for name in (naming.OUTSIDE, CAVITIES) if name in facets])
    for index, name in enumerate(anatomy.names[:-1]):
        rows = facets.pop(f"{name}_wall", surfaces[anatomy.holds][:0])
        larger = mesh.in_regions(anatomy.names[index + 1 :])
        surfaces[partial(anatomy.claims, name)] = rows[larger[mesh.neighbours[tuple(rows.T)]]]
    others = np.concat([*facets.values(), wall_around(mesh, mesh.in_regions(parts))])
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
