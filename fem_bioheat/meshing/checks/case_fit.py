"""Mistakes in how a case fits its geometry. Each check gives messages for the user, and none if all is well."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from fem_bioheat.case import Case, FieldSource, Geometry, RFSource, rules, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.case.section import Tree, as_typed, dotted, tables
from fem_bioheat.case.settings import frame_times
from fem_bioheat.case.sources import source_type
from fem_bioheat.case.sources.base import names
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.errors import CaseError, suggest
from fem_bioheat.limits import PIXELS
from fem_bioheat.mesh import vessels
from fem_bioheat.mesh.capsules import Capsule, within
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.mesh.earlier_run import EarlierRun
from fem_bioheat.mesh.locate import Locator, in_mesh_coordinates
from fem_bioheat.mesh.tumours import healthy_regions
from fem_bioheat.mesh.viewing import Outside, can_be_viewed
from fem_bioheat.meshing.checks import beams, heat_sinks, validity
from fem_bioheat.meshing.formats import fields


def all_problems(case: Case, mesh: MeshData) -> list[str]:
    """The mistakes that need no mesh or, if there are none, those that do."""
    return before_meshing(case, mesh.info) or list(against_mesh(case, mesh))


def warnings_of(case: Case, info: MeshInfo) -> list[str]:
    """The warnings about the geometry, and about those of its boundaries that the case uses."""
    sources = tables(as_typed(case), "sources").values()
    used = {name for s in sources for key in getattr(source_type(s), "boundary_keys", ()) for name in names(s, key)}
    caveats = (
        f"The boundary {name} {note}" for name, note in info.caveats.items() if name in used | case.boundaries.keys()
    )
    pierced = (
        f"geometry.{'antennas' if 'antenna' in applicator else 'needles'}.{name} passes through {region}, in which "
        "blood flows. Move it, unless that is meant."
        for name, applicator in info.applicators.items()
        for region in applicator.get("regions", ())
        if case.tissues[region].flowing
    )
    return [*info.warnings, *symmetry_warnings(case.geometry, info), *caveats, *pierced]


def symmetry_warnings(geometry: Geometry, info: MeshInfo) -> Iterator[str]:
    """A warning if the file is axisymmetric and the case says that it is not.

    It is no error, since the case.toml of earlier results spells out the default.
    """
    if info.axisymmetric and as_typed(geometry).get("axisymmetric") is False:
        yield (
            f"{geometry.label} has axisymmetric elements and is solved so, though geometry.axisymmetric is false. "
            "Remove that key, or give the file plane elements."
        )


def before_meshing(case: Case, info: MeshInfo) -> list[str]:
    """The mistakes that the geometry's names and bounds are enough to find."""
    return [*against_info(as_typed(case), info), *beams.against_info(case, info)]


def against_info(tree: Tree, info: MeshInfo) -> Iterator[str]:
    """The mistakes in names, axes and positions. It reads the case as typed, so it works whatever else is wrong."""
    yield from _names(tree, info)
    yield from _antennas(tree, info)
    yield from _axes(tree, info)
    yield from _thermography(tree, info)
    for name, inclusion in tables(tree, "inclusions").items():
        with suppress(LookupError, ValueError, TypeError):
            key = dotted(("inclusions", name, "centre"))
            centre = [units.read(x, COORDINATE) for x in inclusion["centre"]]
            yield from _position(key, centre, info)
            if info.axisymmetric and any(centre[:-1]):
                yield f"{key} is off the axis of symmetry. Put it on the axis, or use 3D."
    probes = tree.get("probes")
    for name, given in probes.items() if isinstance(probes, dict) else ():
        with suppress(ValueError, TypeError):  # a wrong value has its own message
            yield from _position(dotted(("probes", name)), [units.read(part, COORDINATE) for part in given], info)


def _names(tree: Tree, info: MeshInfo) -> Iterator[str]:
    for name in info.regions:
        if name not in tables(tree, "tissues"):
            yield f"{dotted(('tissues', name))} is missing. The geometry has this region, so add a table for it."
    for name in tables(tree, "inclusions").keys() & set(info.regions):
        yield f"{dotted(('inclusions', name))} has the name of a region. Rename it and its tissue."
    for group, noun, known in (
        ("tissues", "region", [*info.regions, *tables(tree, "inclusions")]),
        ("boundaries", "boundary", info.boundaries),
    ):
        for name in tables(tree, group):
            if name not in known:
                yield f"{dotted((group, name))} is not a {noun} of the geometry. {suggest(name, known)}"
    lifeless = [name for name, tissue in rules.tissues_of(tree).items() if tissue.get("flowing") or tissue.get("inert")]
    for name in names(tree, "output.margin_ignores"):
        if name not in (known := [*info.boundaries, *lifeless]):
            yield f'output.margin_ignores holds "{name}", which is no boundary or vessel. {suggest(name, known)}'
    for name, source in tables(tree, "sources").items():
        if kind := source_type(source):
            known_by_key = dict.fromkeys(kind.boundary_keys, info.boundaries)
            for key, known in (known_by_key | dict.fromkeys(kind.region_keys, info.regions)).items():
                for item in (item for item in names(source, key) if item not in known):
                    yield f'sources.{name}.{key} holds "{item}", which the geometry lacks. {suggest(item, known)}'


def _antennas(tree: Tree, info: MeshInfo) -> Iterator[str]:
    known = [name for name, applicator in info.applicators.items() if "antenna" in applicator]
    for name, source in tables(tree, "sources").items():
        for item in (item for item in names(source, "antenna") if item not in known):
            remedy = suggest(item, known) if known else f"Add [geometry.antennas.{item}]."
            yield f'sources.{name}.antenna holds "{item}", which is not an antenna of the geometry. {remedy}'


def _thermography(tree: Tree, info: MeshInfo) -> Iterator[str]:
    if isinstance(table := tree.get("thermography"), dict):
        for name in names({"skin": "skin"} | table, "skin"):
            if name not in info.boundaries:
                yield f'thermography.skin is "{name}", which is not a boundary. {suggest(name, info.boundaries)}'
        healthy = table.get("healthy")
        for name in (name for pair in (healthy.items() if isinstance(healthy, dict) else ()) for name in pair):
            if name not in info.regions:
                yield f'thermography.healthy holds "{name}", which is not a region. {suggest(name, info.regions)}'


def _axes(tree: Tree, info: MeshInfo) -> Iterator[str]:
    axes = list(("rz" if info.axisymmetric else "xyz")[: info.dim])
    absent = set("xyz") - {"x", *axes}
    for path, variables in rules.dependencies(tree):
        for axis in sorted(variables & absent):
            yield f"{dotted(path)} depends on {axis}, but the axes of this geometry are {', '.join(axes)}."
    for (name, tissue), key in product(tables(tree, "tissues").items(), ("conductivity", "electrical_conductivity")):
        if isinstance(tissue.get(key), list) and len(tissue[key]) != info.dim:
            yield f"tissues.{name}.{key} has {len(tissue[key])} values. Give one, or one for each of {', '.join(axes)}."


def _position(key: str, given: list[float], info: MeshInfo) -> Iterator[str]:
    point = in_mesh_coordinates(given, info.axisymmetric, info.dim)
    low, high = np.array(info.bounds)
    if len(point) != info.dim:
        yield f"{key} has {len(given)} coordinates, but the geometry is {info.dim}D. Give {info.dim}."
    elif (abs(point - (low + high) / 2) > 0.52 * (high - low)).any():  # 2% of the span beyond the bounds
        yield (
            f"{key} is at {millimetres(point)}, outside the body, which spans {millimetres(low)} to "
            f"{millimetres(high)}. A bare number is in metres."
        )


def probes_in_applicators(case: Case, info: MeshInfo) -> Iterator[str]:
    """The probes that are in the hole of a needle or an antenna in 3D, for a case that has not been meshed."""
    for (name, point), (other, own) in product(case.probes.items(), info.applicators.items()):
        shaft = Capsule.of(own["path"][0], own["path"][-1], own["radius"])
        if other not in info.regions and within([shaft], np.array([point])).any():
            yield f"probes.{name} is at {millimetres(point)}, inside {other}. Move it."


def against_mesh(case: Case, mesh: MeshData) -> Iterator[str]:
    """The mistakes that only the mesh can show."""
    if case.probes:
        locator = Locator(mesh.points, mesh.cells)
        for name, given in case.probes.items():
            point = in_mesh_coordinates(given, mesh.info.axisymmetric, mesh.info.dim)
            if locator.find(point) is None:
                yield f"probes.{name} is at {millimetres(point)}, outside the body or inside a needle. Move it."
    yield from _vessels(case, mesh)
    for name, source in case.sources.items():
        if isinstance(source, RFSource):
            yield from _circuit(f"sources.{name}", source, mesh)
        if isinstance(source, FieldSource):
            yield from _field(f"sources.{name}", source, mesh.info)
    yield from beams.against_mesh(case, mesh)
    yield from (f"geometry {problem}" for problem in validity.loose_pieces(mesh))
    if case.time and isinstance(case.time.initial, Path):
        yield from EarlierRun(case.time.initial).problems(case, mesh)
    yield from _camera(case, mesh)
    if case.thermography and case.thermography.contrast:
        try:
            healthy_regions(case, mesh)
        except CaseError as error:
            yield from error.problems
    yield from heat_sinks.missing(case, mesh, solid_cells(case, mesh))


def _camera(case: Case, mesh: MeshData) -> Iterator[str]:
    """The mistakes in the camera whose images a run is to write."""
    if not case.thermography or not (camera := case.thermography.camera):
        return
    if not can_be_viewed(mesh.info):
        yield "thermography.camera needs a 3D or an axisymmetric body. Remove it."
        return
    outside = Outside.of(mesh, case.thermography.skin)
    rows, columns = outside.shape_for(camera)
    count = 1 + len(set(frame_times(case.time, case.output))) if case.time else 1
    if max(count, 10) * rows * columns > PIXELS.value:  # tracing one image takes the memory of about ten
        yield (
            f"thermography.camera would write {count} image(s) of {columns:,} by {rows:,} pixels. Check its pixel, "
            f"size and distance, save fewer times, or {PIXELS.remedy}."
        )
    elif not outside.shows_skin(camera, (rows, columns)):
        yield "thermography.camera sees no skin. It looks along its direction, at its centre. Check those."


def solid_cells(case: Case, mesh: MeshData) -> np.ndarray:
    """The cells that the heat equation holds in."""
    return ~mesh.in_regions(flowing_in(case.tissues))


def _vessels(case: Case, mesh: MeshData) -> Iterator[str]:
    solid = solid_cells(case, mesh)
    if not solid.any():
        yield "tissues are all flowing, which leaves nothing to solve. Remove flowing = true from the tissue."
    bare = vessels.bare_walls(case, mesh)
    for region in np.unique(mesh.cell_regions[mesh.neighbours[bare]]):
        if case.tissues[name := mesh.info.regions[region]].flow:
            continue
        walls = [wall for wall in mesh.info.boundaries if bare[tuple(mesh.boundary(wall).T)].any()]
        wall = f"{name}_wall" if f"{name}_wall" in walls or not walls else walls[0]
        yield (
            f"tissues.{name} is flowing, but nothing says how it cools its wall. "
            f'Add [boundaries.{wall}] with convection or a temperature, or give it preset = "vein".'
        )


def _circuit(key: str, source: RFSource, mesh: MeshData) -> Iterator[str]:
    for electrode, ground in product(source.electrodes, source.ground):
        if len(np.intersect1d(mesh.boundary_nodes(electrode), mesh.boundary_nodes(ground))):
            yield f'{key} is a short circuit: "{electrode}" touches "{ground}". Leave a gap between them.'


def _field(key: str, source: FieldSource, info: MeshInfo) -> Iterator[str]:
    try:
        grid = fields.read(source, key, info.frame)
    except CaseError as error:
        yield from error.problems
    else:
        (low, high), axes = np.array(info.bounds), grid.axes(info)
        if (grid.high[axes] <= low).any() or (grid.low[axes] >= high).any():
            yield f"{key}.file lies outside the body. {grid.extent}: check its unit and its axes."
