"""The program that writes lesion.stl and draws the body in 3D. `rendering` runs it in a process of its own.

The body is see-through with the lesion inside it, or else cut open and coloured by temperature.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pyvista
from matplotlib.ticker import MaxNLocator

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.report import style
from fem_bioheat.report.findings import has_ice, has_injury, has_lesion
from fem_bioheat.report.planes import Plane, planes_of
from fem_bioheat.results.result import Result
from fem_bioheat.results.surface import lesion_surface, save_surface

_SMOOTH = {"smooth_shading": True, "split_sharp_edges": True}


def _skin(grid: pyvista.DataSet) -> pyvista.PolyData:
    return grid.extract_surface(nonlinear_subdivision=2 if grid.n_cells < 200_000 else 1, algorithm="dataset_surface")


def render(result: Result, lesion: pyvista.PolyData | None, path: str, scale: float) -> None:
    """Saves the 3D view to `path`. `scale` multiplies its size in pixels."""
    grid, plane = result.to_pyvista().scale(1 / MM), planes_of(result)[0]
    plotter = pyvista.Plotter(off_screen=True, window_size=[round(1250 * scale), round(950 * scale)])
    font, view = round(19 * scale), _view(plane, is_ablated=bool(lesion))
    legend = _add_lesion(plotter, result, grid, lesion) if lesion else _add_cutaway(plotter, result, grid, plane, font)
    for row, (name, colour) in enumerate(legend + _add_applicators(plotter, result)):
        plotter.add_text(
            name,
            position=(1080 * scale, ((780 if lesion else 230) - 30 * row) * scale),
            font_size=font // 2 + 1,
            color=colour,
        )
    _add_axes(plotter, np.reshape(grid.bounds, (3, 2)), view, font)
    plotter.enable_parallel_projection()
    plotter.view_vector(view, (0, 0, 1))
    plotter.camera.zoom(1.08 if lesion else 0.92)
    plotter.camera.SetWindowCenter(0.05, 0)
    plotter.screenshot(path)


def _view(plane: Plane, is_ablated: bool) -> Floats:
    """The direction to the camera. It looks from above and to one side: at the cut face, or across the applicator."""
    normal, z = np.cross(plane.right, plane.up), np.eye(3)[2]
    level = normal * [1, 1, 0] if abs(normal[2]) < 0.9 else plane.up * [1, 1, 0]
    level /= np.linalg.norm(level)
    turn = 1.1 if is_ablated and abs(normal[2]) >= 0.9 else 0.55
    return level - turn * np.cross(level, z) + (0.55 if is_ablated or normal[2] > -0.9 else -0.55) * z


def _add_axes(plotter: pyvista.Plotter, bounds: Floats, view: Floats, font: int) -> None:
    """Draws scales along three edges of the body's box that are on its outline as it is seen."""
    near, size = (view > 0).astype(int), np.ptp(bounds, axis=1).max()
    left = [1 - near[0], near[1]] if view[0] * view[1] < 0 else [near[0], 1 - near[1]]
    places, texts = [], []
    for axis, sides in enumerate(([0, near[1], 0], [near[0], 0, 0], [*left, 0])):
        start, away = bounds[np.arange(3), sides], 0.035 * size * (2 * np.array(sides) - 1.0) * [1, 1, 0]
        away[axis] = 0
        ticks = MaxNLocator(max(round(5 * np.ptp(bounds[axis]) / size), 2), steps=[1, 2, 5]).tick_values(*bounds[axis])
        ticks = ticks[(ticks >= bounds[axis, 0] - 1e-3 * size) & (ticks <= bounds[axis, 1] + 1e-3 * size)]
        low, high, middle, *marks = (
            np.where(np.eye(3)[axis], at, start) for at in (*bounds[axis], bounds[axis].mean(), *ticks)
        )
        plotter.add_lines(
            np.array([low, high, *(p for m in marks for p in (m, m + away / 2))]), color="#555555", width=font / 12
        )
        places += [middle + (3.4 if axis == 2 else 4.5) * away, *(mark + 1.5 * away for mark in marks)]
        texts += [f"{'xyz'[axis]} (mm)", *(f"{tick:zg}" for tick in ticks)]
    centred = {"justification_horizontal": "center", "justification_vertical": "center", "always_visible": True}
    plotter.add_point_labels(
        np.array(places), texts, font_size=font, bold=False, shape=None, show_points=False, **centred
    )


def _add_cutaway(
    plotter: pyvista.Plotter, result: Result, grid: pyvista.DataSet, plane: Plane, font: int
) -> list[tuple[str, str]]:
    half = _skin(grid.clip(np.cross(plane.right, plane.up), plane.origin / MM))
    bar = {"title": "temperature (°C)\n", "vertical": True, "position_x": 0.89, "position_y": 0.3, "width": 0.06}
    bar |= {"title_font_size": font, "label_font_size": font, "fmt": "%.4g"}
    look = {
        "cmap": style.COLD if has_ice(result.summary) else style.HEAT,
        "ambient": 0.7,
        "diffuse": 0.3,
        "scalar_bar_args": bar,
    }
    plotter.add_mesh(half if half.n_points else _skin(grid), scalars="temperature", **look)
    plotter.add_mesh(_skin(grid), color=style.ORGAN, opacity=0.07, **_SMOOTH)
    legend: dict[str, str] = {}
    for kind, colour, part in _marked(result, grid):
        if (outline := part.slice(np.cross(plane.right, plane.up), plane.origin / MM)).n_points:
            plotter.add_mesh(outline.tube(radius=grid.length / 600), color=legend.setdefault(kind, colour), ambient=0.6)
    return list(legend.items())


def _marked(result: Result, grid: pyvista.DataSet) -> Iterator[tuple[str, str, pyvista.PolyData]]:
    """The kind, colour and surface of each tumour and vessel."""
    for region in result.summary["regions"].values():
        if region["tumour"] or region["flowing"]:
            kind, colour = ("tumour", style.TUMOUR) if region["tumour"] else ("vessel", style.VESSEL)
            yield kind, colour, _skin(grid.extract_cells(grid["region"] == region["id"]))


def _add_lesion(
    plotter: pyvista.Plotter, result: Result, grid: pyvista.DataSet, lesion: pyvista.PolyData
) -> list[tuple[str, str]]:
    plotter.add_mesh(_skin(grid), color=style.ORGAN, opacity=0.15, **_SMOOTH)
    legend = {"body": style.ORGAN, "lesion": style.LESION}
    for kind, colour, part in _marked(result, grid):
        is_seen_through = kind == "tumour" and part.volume > lesion.volume
        plotter.add_mesh(part, color=legend.setdefault(kind, colour), opacity=0.3 if is_seen_through else 1, **_SMOOTH)
    plotter.add_mesh(lesion, color=style.LESION, opacity=0.4, **_SMOOTH)
    if has_injury(result.summary):
        colour = legend.setdefault("injury", style.INJURY)
        plotter.add_mesh(lesion_surface(result, zone="injury"), color=colour, opacity=0.18, **_SMOOTH)
    if has_ice(result.summary):
        colour = legend.setdefault("ice", style.ICE)
        plotter.add_mesh(lesion_surface(result, zone="ice"), color=colour, opacity=0.25, **_SMOOTH)
    return list(legend.items())


def _add_applicators(plotter: pyvista.Plotter, result: Result) -> list[tuple[str, str]]:
    for needle in result.summary["applicators"].values():
        tip, rim, end = np.array(needle["path"]) / MM
        for start, stop, colour in ((tip, rim, style.METAL), (rim, end, style.SHAFT)):
            rod = pyvista.Tube(pointa=start, pointb=stop, radius=needle["radius"] / MM, capping=True)
            plotter.add_mesh(rod, color=colour)
        for tine in np.array(needle.get("tines", ())) / MM:
            plotter.add_mesh(pyvista.lines_from_points(tine).tube(radius=needle["tine_radius"] / MM), color=style.METAL)
    return [("applicator", style.SHAFT)] if result.summary["applicators"] else []


def main(folder: str, picture: str, scale: str) -> None:
    result, lesion = Result(folder), None
    if has_lesion(result.summary) and result.field("lesion").max() > 0:
        save_surface(lesion := lesion_surface(result), result.folder / "lesion.stl")
    if result.summary["mesh"]["dimension"] == 3:
        render(result, lesion, picture, float(scale))


if __name__ == "__main__":
    main(*sys.argv[1:])
