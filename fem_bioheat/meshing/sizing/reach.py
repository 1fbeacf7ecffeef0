"""Where a case's heat can get to. Beyond that, cells cannot affect the answer, and may be larger than the script's."""

import math
from collections.abc import Iterator

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case, HeatSource, LaserSource, UltrasoundSource
from fem_bioheat.case.tissues import any_freezes
from fem_bioheat.case.values import evaluate
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.locate import in_mesh_coordinates
from fem_bioheat.meshing import beams
from fem_bioheat.meshing.needs import Box
from fem_bioheat.meshing.sizing.drives import Tissues, wall_drives

# These are conventions. The estimate after the run mends a reach that was too short.
REACH = 4.0  # depths of a front, beyond which under 2 % of it is left
FAINT = 0.01  # of a source's or a wall's strongest heating, below which it counts as none
WORTHWHILE = 0.5  # the share of the cells that must be out of reach, for meshing again to pay


def reached_boxes(case: Case, mesh: MeshData) -> tuple[Box, ...]:
    """Boxes that hold all that the run heats, cools or reads. There are none if they would save few cells.

    Only a body in 3D is worth it, and only one that starts at rest and is not watched all over.
    """
    starts_at_rest = not case.time or case.time.initial == case.blood.temperature
    freezes = any_freezes(case.tissues)  # ice stops the flow, and conducts well
    if mesh.info.dim < 3 or freezes or not starts_at_rest or case.thermography or case.inclusions:
        return ()
    tissues, cells = Tissues(case, mesh), np.arange(len(mesh.cells))
    depths = tissues.depths(cells, case.time.duration if case.time else math.inf)[tissues.solid]
    if not math.isfinite(reach := REACH * depths.max()) or any(_spreads(source) for source in case.sources.values()):
        return ()
    centres, sizes = mesh.points[mesh.vertices].mean(axis=1), mesh.simplex.sizes(mesh.points[mesh.vertices])
    boxes, is_beyond = [], np.ones(len(cells), dtype=bool)
    for points in (points for points in _busy_places(case, mesh, tissues) if len(points)):
        low, high = (
            np.floor((points.min(axis=0) - reach) * 500) / 500,
            np.ceil((points.max(axis=0) + reach) * 500) / 500,
        )
        boxes.append(Box(tuple(low.tolist()), tuple(high.tolist())))  # rounded, so that a small change keeps the mesh
        is_beyond &= np.maximum(low - centres, centres - high).max(axis=1) > sizes
    return tuple(boxes) if len(boxes) <= 20 and is_beyond.mean() > WORTHWHILE else ()


def _spreads(source: object) -> bool:
    """Whether a source heats far beyond any place that is known beforehand, as a current or diffuse light does."""
    is_beam = isinstance(source, LaserSource | UltrasoundSource) and not getattr(source, "scattering", False)
    return not (is_beam or isinstance(source, HeatSource))


def _busy_places(case: Case, mesh: MeshData, tissues: Tissues) -> Iterator[Floats]:
    """Groups of points: each wall that drives heat, each source, each tumour, and the probes."""
    for drive in wall_drives(case, mesh, tissues):
        yield mesh.points[mesh.facet_nodes(drive.facets[drive.flux > FAINT * drive.flux.max()]).ravel()]
    for source in (source for source in case.sources.values() if isinstance(source, HeatSource)):
        points = mesh.points[np.unique(mesh.cells[mesh.in_regions(list(source.regions or mesh.info.regions))])]
        times = np.linspace(0, case.time.duration if case.time else 0, 9)[:, None]
        heating = np.nan_to_num(evaluate(source.power_density or 1.0, tissues.at_rest(points) | {"t": times}))
        heating = np.abs(heating + np.zeros((len(times), len(points)))).max(axis=0)
        yield points[heating >= FAINT * heating.max()]
    for zone in beams.fine_zones(case, mesh):
        ends = zone.centre + np.outer([-0.5, 0.5], zone.axis) * zone.length
        yield np.concat([ends - zone.radius, ends + zone.radius])
    for name in mesh.info.tumours:
        yield mesh.points[mesh.vertices[mesh.in_regions([name])].ravel()]
    yield np.array([in_mesh_coordinates(point, False, 3) for point in case.probes.values()])
