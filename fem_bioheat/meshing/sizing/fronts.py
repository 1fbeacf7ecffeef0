"""Flat cells for the thin fronts at walls.

Heat that a wall drives in for a time t reaches about √(αt) deep, and in perfused tissue no deeper than the perfusion
length √(k / ρ_b c_b ω). A source that stops at a region's face makes such a front on both sides of that.
"""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import Case, HeatSource
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.projection import project
from fem_bioheat.meshing.sizing.demand import Layers
from fem_bioheat.meshing.sizing.drives import Drive, Tissues, shortest_time, wall_drives

# By dimension, in depths of a front: the first layer, and the height of a cell that needs no layers. With the first in
# 3D, quadratic cells follow exp(−x) to about 0.3 %. Cells are cheaper in fewer dimensions.
FIRST_LAYER = {1: 0.2, 2: 0.35, 3: 0.6}
THIN_ENOUGH = {1: 0.5, 2: 1.0, 3: 1.8}
REACH = 2.5  # depths of a front, beyond which little is left of it
# A front is followed if it is this many kelvin high, or the second figure beside a source. Both are conventions.
VISIBLE, VISIBLE_BESIDE_A_SOURCE = 0.05, 1.0
TAIL = 0.02  # of the highest front on a wall, below which the rest of that wall gets no layers


def layers(case: Case, mesh: MeshData, factor: float) -> Iterator[Layers]:
    """The layers under each wall that drives a front, and under the faces between regions that this crosses."""
    tissues = Tissues(case, mesh)
    for drive in wall_drives(case, mesh, tissues):
        rows, depths = visible_front(case, drive, tissues)
        if len(rows):
            yield from _under(mesh, rows, depths, factor)
            yield from _beyond(mesh, rows, drive.time, tissues, factor)
    for source in case.sources.values():
        if isinstance(source, HeatSource) and source.regions:
            heated = mesh.in_regions(list(source.regions))
            rows = np.argwhere((mesh.neighbours >= 0) & (heated[:, None] != heated[mesh.neighbours]))
            switches = [0.0, *source.switches(case.time.duration)] if case.time else []
            yield from _under(mesh, rows, tissues.depths(rows[:, 0], shortest_time(case, switches)), factor)


def visible_front(case: Case, drive: Drive, tissues: Tissues) -> tuple[Indices, Floats]:
    """The facets of a wall under which its front is high enough to follow, and its depth under each."""
    cells = drive.facets[:, 0]
    depths = tissues.depths(cells, drive.time)
    heights = drive.height(tissues.conductivity(cells) / np.minimum(depths, 1.0))
    is_high = heights > max(VISIBLE_BESIDE_A_SOURCE if case.sources else VISIBLE, TAIL * heights.max())
    return drive.facets[is_high & np.isfinite(depths)], depths[is_high & np.isfinite(depths)]


def _under(
    mesh: MeshData, rows: Indices, depths: Floats, factor: float, below: Floats | float = 0.0
) -> Iterator[Layers]:
    """Layers for a front that has come so far `below` its wall already, unless the cells there are thin enough."""
    if (mesh.heights(rows) > factor * THIN_ENOUGH[mesh.info.dim] * (depths + below)).any():
        yield Layers(rows, factor * FIRST_LAYER[mesh.info.dim] * (depths + below))


def _beyond(mesh: MeshData, wall: Indices, time: float, tissues: Tissues, factor: float) -> Iterator[Layers]:
    """Layers on the far side of the faces between regions that a front reaches, as under a thin skin."""
    rows = np.argwhere(mesh.borders & (mesh.neighbours >= 0) & tissues.solid[:, None])
    depths = tissues.depths(rows[:, 0], time)
    centres = mesh.points[mesh.facet_nodes(rows)].mean(axis=1)
    corners = mesh.points[mesh.facet_nodes(wall)].reshape(-1, mesh.info.dim)
    gaps = np.maximum(corners.min(axis=0) - centres, centres - corners.max(axis=0)).max(axis=1)
    if not len(near := np.flatnonzero((gaps < REACH * depths) & np.isfinite(depths))):
        return
    rows, depths, centres = rows[near], depths[near], centres[near]
    cells, weights, below = project(mesh, wall, centres)
    away = centres - np.einsum("pn,pnd->pd", weights, mesh.points[mesh.cells[cells]])
    normals = mesh.inward_slopes(rows)
    faces_away = (normals * away).sum(axis=1) > 0.8 * np.linalg.norm(normals, axis=1) * below
    if (kept := faces_away & (below < REACH * depths)).any():
        yield from _under(mesh, rows[kept], depths[kept], factor, below[kept])
