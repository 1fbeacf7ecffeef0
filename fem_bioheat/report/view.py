"""The program that writes lesion.stl and draws the body in 3D. `rendering` runs it in a process of its own.

The body is see-through with the lesion inside it, or else cut open and coloured by temperature. Beside the
picture it writes the scene of the view that turns, as JSON.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyvista
from matplotlib.ticker import MaxNLocator

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.report.findings import has_lesion
from fem_bioheat.report.parts import Part, parts_of
from fem_bioheat.report.planes import Plane, planes_of
from fem_bioheat.report.scene import scene
from fem_bioheat.results.result import Result
from fem_bioheat.results.surface import lesion_surface, save_surface
from fem_bioheat.results.writing import write_atomically

_SMOOTH = {"smooth_shading": True, "split_sharp_edges": True}


def render(grid: pyvista.DataSet, parts: Sequence[Part], plane: Plane, path: str, scale: float) -> None:
    """Saves the 3D view to `path`. `scale` multiplies its size in pixels."""
    plotter = pyvista.Plotter(off_screen=True, window_size=[round(1250 * scale), round(950 * scale)])
    lesion = any(part.kind == "lesion" for part in parts)
    font, view = round(19 * scale), _view(plane, is_ablated=lesion)
    legend: dict[str, str] = {}
    for part in parts:
        if part.kind == "temperature":
            _add_temperature(plotter, part, font)
        elif lesion or part.kind in ("body", "applicator"):
            plotter.add_mesh(part.surface, color=part.colour, opacity=part.opacity, **_SMOOTH)
            legend |= {part.kind: part.colour} if lesion or part.kind != "body" else {}
        elif (outline := part.surface.slice(np.cross(plane.right, plane.up), plane.origin / MM)).n_points:
            plotter.add_mesh(outline.tube(radius=grid.length / 600), color=part.colour, ambient=0.6)
            legend[part.kind] = part.colour
    for row, (name, colour) in enumerate(legend.items()):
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


def _add_temperature(plotter: pyvista.Plotter, part: Part, font: int) -> None:
    bar = {"title": "temperature (°C)\n", "vertical": True, "position_x": 0.89, "position_y": 0.3, "width": 0.06}
    bar |= {"title_font_size": font, "label_font_size": font, "fmt": "%.4g"}
    look = {"cmap": part.colour, "ambient": 0.7, "diffuse": 0.3, "scalar_bar_args": bar}
    plotter.add_mesh(part.surface, scalars="temperature", **look)


def main(folder: str, picture: str, scale: str) -> None:
    result, lesion = Result(folder), None
    if has_lesion(result.summary) and result.field("lesion").max() > 0:
        save_surface(lesion := lesion_surface(result), result.folder / "lesion.stl")
    if result.summary["mesh"]["dimension"] == 3:
        grid, plane = result.to_pyvista().scale(1 / MM), planes_of(result)[0]
        parts = parts_of(result, grid, lesion, plane)
        # The scene goes first, since it needs no OpenGL, without which the picture ends the process.
        turning = scene(result, parts, _view(plane, is_ablated=bool(lesion)))
        write_atomically(Path(picture).with_suffix(".json"), json.dumps(turning))
        render(grid, parts, plane, picture, float(scale))


if __name__ == "__main__":
    main(*sys.argv[1:])
