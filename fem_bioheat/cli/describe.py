"""The tables that the commands `check` and `mesh` print."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fem_bioheat.case import Case
from fem_bioheat.case.display import FRAMES, as_words, length, unit_of, volume
from fem_bioheat.case.plausibility import implausible
from fem_bioheat.case.section import Section, dotted, leaves
from fem_bioheat.case.stages import Stage, clock_warnings
from fem_bioheat.cli import console
from fem_bioheat.cli.console import print_table
from fem_bioheat.mesh.curving import scaled_jacobians
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.mesh.simplex import mean_ratios
from fem_bioheat.meshing.checks.case_fit import warnings_of


def show_mesh(mesh: MeshData) -> None:
    """Prints a mesh's size and quality, and its regions and boundaries."""
    info = mesh.info
    shape = "axisymmetric" if info.axisymmetric else f"{info.dim}D"
    vertices = mesh.points[mesh.vertices]
    sizes, qualities = mesh.simplex.sizes(vertices), mean_ratios(vertices)
    rows = [
        ("size", f"{shape}, {len(mesh.cells):,} cells of degree {mesh.simplex.degree}, {len(mesh.points):,} nodes"),
        ("extent", f"{millimetres(mesh.points.min(axis=0))} to {millimetres(mesh.points.max(axis=0))}"),
        *([("positions", f"in {info.frame}, {FRAMES[info.frame]}")] if info.frame else []),
        ("cell size", f"{length(sizes.min())} to {length(sizes.max())}"),
        ("quality", f"least {qualities.min():.2g}, median {np.median(qualities):.2f}, where 1 is a regular cell"),
        ("curving", f"least scaled Jacobian {scaled_jacobians(mesh.points, mesh.cells).min():.2f}"),
        *((f"region {name}", _volume(mesh, name, own)) for name, own in mesh.volumes.items()),
        *((f"boundary {name}", _extent(mesh, name)) for name in info.boundaries),
        *((f"applicator {name}", _track(own)) for name, own in info.applicators.items()),
    ]
    print_table(rows, title="Mesh")


def _extent(mesh: MeshData, name: str) -> str:
    points, count = mesh.points[mesh.boundary_nodes(name)], len(mesh.wall(name, np.ones(len(mesh.cells), dtype=bool)))
    faces = "faces" if count > 1 else "face"
    return f"{count:,} {faces}, {millimetres(points.min(axis=0))} to {millimetres(points.max(axis=0))}"


def _volume(mesh: MeshData, name: str, meshed: float) -> str:
    words = volume(meshed, mesh.info.dim, mesh.info.axisymmetric)
    if name not in mesh.unmeshed:
        return words
    rest = volume(float(mesh.unmeshed[name] @ mesh.cell_volumes), mesh.info.dim, mesh.info.axisymmetric)
    return f"{words}, and {rest} with no cells, beyond mesh.vessel_reach"


def _track(applicator: dict[str, Any]) -> str:
    path = applicator["path"]
    toward = millimetres(applicator.get("entry", path[-1]), 1)
    return f"tip at {millimetres(path[0], 1)}, shaft toward {toward}, {length(2 * applicator['radius'])} across"


def show_case(case: Case, mesh: MeshData) -> None:
    """Prints what will be solved, with every value in SI and °C, and then any warnings."""
    if case.title:
        print(case.title, end="\n\n")
    show_mesh(mesh)
    for name, tissue in case.tissues.items():
        unused = {
            f"{zone}.{key}" for zone in ("damage", "injury") for key in tissue.unused_keys(zone, case.output.damage)
        }
        _show(tissue, "tissues", name, without=unused)
    for name, inclusion in case.inclusions.items():
        _show(inclusion, "inclusions", name)
    if any(tissue.perfusion or tissue.flowing for tissue in case.tissues.values()):
        _show(case.blood, "blood")
    for name in mesh.info.boundaries:
        otherwise = "no heat crosses it" if _is_outer(mesh, name) else "no condition"
        _show(case.boundaries.get(name), "boundaries", name, otherwise=otherwise)
    for name, source in case.sources.items():
        _show(source, "sources", name)
    _show(case.time, "time", otherwise="steady")
    if case.probes:
        print_table([(name, millimetres(np.array(point))) for name, point in case.probes.items()], title="probes")
    if case.thermography:
        _show(case.thermography, "thermography")
    console.warn([*implausible(case), *warnings_of(case, mesh.info)])
    print("No mistakes found.")


def show_steps(stages: Sequence[Stage], infos: Sequence[MeshInfo]) -> None:
    """Prints when each run of a treatment is and where its applicators are, and the warnings of the later ones."""
    rows, warned = [], set(warnings_of(stages[0].case, infos[0])) | set(implausible(stages[0].case))
    warnings = list(clock_warnings(stages))
    for stage, info in zip(stages, infos, strict=True):
        tips = (f"{name} at {millimetres(own['path'][0], 1)}" for name, own in info.applicators.items())
        dwell = ", a dwell" if sum(other.step == stage.step for other in stages) > 1 else ""
        rows.append((stage.name + dwell, f"{stage.start:g} to {stage.end:g} s", ", ".join(tips)))
        own = [text for text in (*implausible(stage.case), *warnings_of(stage.case, info)) if text not in warned]
        warnings += [f"In {stage.name}: {text}" for text in own]
        warned.update(own)
    print_table(rows, title="Steps, with each applicator's tip. The tables after this are of the first")
    console.warn(warnings)


def _is_outer(mesh: MeshData, name: str) -> bool:
    return bool((mesh.neighbours[tuple(mesh.boundary(name).T)] < 0).all())


def _show(section: Section | None, *where: str, without: Collection[str] = (), otherwise: str = "") -> None:
    """Prints the table of the case that is at the key `where`, or `otherwise` if it has no values."""
    rows: list[tuple[str, ...]] = []
    for key, value in leaves(section) if section else ():
        if value is not None and value is not False and dotted(key) not in without:
            unit = "" if isinstance(value, str | bool) else unit_of((*where, *key))
            rows.append((dotted(key), f"{as_words(value)} {unit}".strip()))
    print_table(rows or [(otherwise,)], title=".".join(where))
