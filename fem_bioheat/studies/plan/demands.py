"""What the burns of a plan must cover and what they must spare, as clouds of points in 3D."""

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.units import MM
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.facet_geometry import Facets, search_tree
from fem_bioheat.mesh.locate import Locator, in_mesh_coordinates
from fem_bioheat.studies.plan.tracks import cloud_of, in_space

ACROSS = 24  # points across a tumour with its margin, which trades detail for time
NEARBY = 40 * MM  # from a tumour, within which a protected region bears on the places of burns; a convention


def to_cover(case: Case, mesh: MeshData, tumour: Floats, margin: float) -> Floats:
    """Points that fill a tumour and its margin, most of them on the margin's outside. Only tissue that can die counts.

    `tumour` has points that fill the tumour, in the mesh's axes.
    """
    spacing = (np.ptp(tumour, axis=0).max() + 2 * margin) / ACROSS / (2 if mesh.info.axisymmetric else 1)
    low, high = tumour.min(axis=0) - margin - 2 * spacing, tumour.max(axis=0) + margin + 2 * spacing
    steps = np.argwhere(np.ones(np.ceil((high - low) / spacing).astype(int) + 1))
    gaps, nearest = search_tree(tumour).query(grid := low + spacing * steps)
    is_beside = (gaps > margin) & (gaps < margin + spacing)
    anchors = tumour[nearest[is_beside]]
    outside = anchors + margin * (grid[is_beside] - anchors) / gaps[is_beside, None]
    points = _thinned(np.concat([outside, grid[(gaps <= margin) & ~(steps % 2).any(axis=1)]]), 0.7 * spacing)
    points = in_space(in_mesh_coordinates(in_space(points), mesh.info.axisymmetric, mesh.info.dim))
    places = in_mesh_coordinates(points, mesh.info.axisymmetric, mesh.info.dim)
    cells, _, is_inside = Locator(mesh.points, mesh.cells).find_all(places)
    can_die = mesh.in_regions([name for name, t in case.regions.items() if t.damage and not t.flowing])
    return points[is_inside & can_die[cells]]


def to_spare(mesh: MeshData, regions: list[str], covered: Floats) -> Floats:
    """Points on the surfaces of some regions, where they are near to what is to be `covered`."""
    faces = Facets.of(mesh, np.argwhere(mesh.in_regions(regions)[:, None] & mesh.borders))
    points = _thinned(np.concat([np.empty((0, 3)), *(points for points, _ in cloud_of(faces, MM))]), 1.5 * MM)
    return points[search_tree(covered).query(points, distance_upper_bound=NEARBY)[0] < NEARBY]


def _thinned(points: Floats, spacing: float) -> Floats:
    """One of the points in each box of a grid, in an order that does not depend on theirs."""
    points = np.unique(points.round(7), axis=0)
    return points[np.unique(np.floor(points / spacing + 0.123), axis=0, return_index=True)[1]]
