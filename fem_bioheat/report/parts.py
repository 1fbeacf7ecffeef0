"""The surfaces that a 3D view is made of, in millimetres. The picture and the view that turns share them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyvista

from fem_bioheat.case import Geometry, files
from fem_bioheat.case.context import reading
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.report import style
from fem_bioheat.report.findings import has_ice, has_injury
from fem_bioheat.report.planes import Plane
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result
from fem_bioheat.results.surface import lesion_surface


@dataclass(frozen=True)
class Part:
    """A surface in the view. Its `kind` goes into the picture's legend, and its `name` beside its switch."""

    kind: str
    name: str
    surface: pyvista.PolyData
    colour: str
    opacity: float = 1.0


def _skin(grid: pyvista.DataSet) -> pyvista.PolyData:
    return grid.extract_surface(nonlinear_subdivision=2 if grid.n_cells < 200_000 else 1, algorithm="dataset_surface")


def parts_of(result: Result, grid: pyvista.DataSet, lesion: pyvista.PolyData | None, plane: Plane) -> list[Part]:
    """The body, its zones of damage, tumours, vessels and applicators.

    With no lesion there are no zones, but the half of the body behind the `plane`, whose kind is "temperature".
    """
    body = Part("body", "body", _skin(grid), style.ORGAN, 0.15 if lesion else 0.07)
    inner = [*_regions(result, grid, lesion), *_applicators(result)]
    if lesion:
        return [body, *_zones(result, lesion), *inner]
    half = _skin(grid.clip(np.cross(plane.right, plane.up), plane.origin / MM))
    colours = style.COLD if has_ice(result.summary) else style.HEAT
    return [body, Part("temperature", "temperature (°C)", half if half.n_points else body.surface, colours), *inner]


def _zones(result: Result, lesion: pyvista.PolyData) -> Iterator[Part]:
    yield Part("lesion", "lesion", lesion, style.LESION, 0.4)
    if has_injury(result.summary):
        yield Part("injury", "injury", lesion_surface(result, zone="injury"), style.INJURY, 0.18)
    if has_ice(result.summary):
        yield Part("ice", "ice", lesion_surface(result, zone="ice"), style.ICE, 0.25)


def _regions(result: Result, grid: pyvista.DataSet, lesion: pyvista.PolyData | None) -> Iterator[Part]:
    whole = _whole_vessels(result)
    for name, region in result.summary["regions"].items():
        if region["tumour"] or region["flowing"]:
            kind, colour = ("tumour", style.TUMOUR) if region["tumour"] else ("vessel", style.VESSEL)
            surface = whole.get(name) or _skin(grid.extract_cells(grid["region"] == region["id"]))
            is_seen_through = kind == "tumour" and (lesion is None or surface.volume > lesion.volume)
            yield Part(kind, name, surface, colour, 0.3 if is_seen_through else 1)


def _whole_vessels(result: Result) -> dict[str, pyvista.PolyData]:
    """The vessels that have cells only near the applicators, from any copy of the anatomy in the result."""
    if not (names := [name for name, region in result.summary["regions"].items() if "unmeshed_volume" in region]):
        return {}
    from fem_bioheat.meshing.anatomy.reading import shells_of

    try:
        with reading(folder=result.folder):
            shells = shells_of(Geometry.model_validate(files.read_tree(result.folder / "case.toml")["geometry"]), names)
    except CaseError:
        return {}
    return {
        name: pyvista.PolyData.from_regular_faces(
            shell.corners.reshape(-1, 3) / MM, np.arange(3 * len(shell.corners)).reshape(-1, 3)
        ).clean()
        for name, shell in shells.items()
    }


def _applicators(result: Result) -> Iterator[Part]:
    for name, needle in placements(result.summary).items():
        tip, rim, end = np.array(needle["path"]) / MM
        metal, shaft = (
            pyvista.Tube(pointa=start, pointb=stop, radius=needle["radius"] / MM, capping=True)
            for start, stop in ((tip, rim), (rim, end))
        )
        for tine in np.array(needle.get("tines", ())) / MM:
            metal = metal.append_polydata(pyvista.lines_from_points(tine).tube(radius=needle["tine_radius"] / MM))
        yield Part("applicator", name, metal, style.METAL)
        yield Part("applicator", name, shaft, style.SHAFT)
