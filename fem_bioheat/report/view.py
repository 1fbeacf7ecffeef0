"""The lesion's STL, and the body in 3D: see-through with the lesion inside it, or else cut open by temperature."""

import sys
from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.case.units import MM
from fem_bioheat.report import style
from fem_bioheat.report.planes import Plane, planes_of
from fem_bioheat.results.result import Result
from fem_bioheat.results.surface import lesion_surface, save_surface

_SMOOTH = {"smooth_shading": True, "split_sharp_edges": True}


def _skin(grid: pyvista.DataSet) -> pyvista.PolyData:
    return grid.extract_surface(nonlinear_subdivision=2 if grid.n_cells < 200_000 else 1, algorithm="dataset_surface")


def render(result: Result, lesion: pyvista.PolyData | None, path: str, scale: float) -> None:
    grid, plane = result.to_pyvista().scale(1 / MM), planes_of(result)[0]
    plotter = pyvista.Plotter(off_screen=True, window_size=[round(1100 * scale), round(950 * scale)])
    normal, font = np.cross(plane.right, plane.up), round(17 * scale)
    legend = _add_lesion(plotter, result, grid, lesion) if lesion else _add_cutaway(plotter, grid, plane, font)
    legend += _add_applicators(plotter, result)
    for row, (name, colour) in enumerate(legend):
        plotter.add_text(name, (14 * scale, (915 - 28 * row) * scale), font_size=round(0.65 * font), color=colour)
    level = normal * [1, 1, 0] if abs(normal[2]) < 0.9 else -np.eye(3)[1]
    plotter.view_vector(
        level / np.linalg.norm(level) + 0.6 * np.cross(level, [0, 0, 1]) + 0.5 * np.eye(3)[2] + normal * [0, 0, 1],
        (0, 0, 1),
    )
    titles = {f"{axis}title": f"{axis} (mm)" for axis in "xyz"} | {f"n_{axis}labels": 3 for axis in "xyz"}
    bounds = np.reshape(grid.bounds, (3, 2))
    bounds = (
        np.column_stack([np.floor(bounds[:, 0] / 2), np.ceil(bounds[:, 1] / 2)]) * 2 if np.ptp(bounds) > 20 else bounds
    )
    plotter.show_bounds(
        bounds=bounds.ravel(),
        grid="back",
        location="outer",
        color="#777777",
        font_size=font,
        fmt="%.3g",
        bold=False,
        **titles,
    )
    plotter.screenshot(path)


def _add_cutaway(plotter: pyvista.Plotter, grid: pyvista.DataSet, plane: Plane, font: int) -> list[tuple[str, str]]:
    half = _skin(grid.clip(np.cross(plane.right, plane.up), plane.origin / MM))
    bar = {"title": "temperature (°C)\n", "vertical": True, "position_x": 0.88, "position_y": 0.3, "width": 0.06}
    bar |= {"title_font_size": font, "label_font_size": font, "fmt": "%.4g"}
    look = {"cmap": style.HEAT, "ambient": 0.7, "diffuse": 0.3, "scalar_bar_args": bar}
    plotter.add_mesh(half if half.n_points else _skin(grid), scalars="temperature", **look)
    plotter.add_mesh(_skin(grid), color=style.ORGAN, opacity=0.07, **_SMOOTH)
    return []


def _add_lesion(
    plotter: pyvista.Plotter, result: Result, grid: pyvista.DataSet, lesion: pyvista.PolyData
) -> list[tuple[str, str]]:
    plotter.add_mesh(_skin(grid), color=style.ORGAN, opacity=0.15, **_SMOOTH)
    legend = {"body": style.ORGAN, "lesion": style.LESION}
    for region in result.summary["regions"].values():
        if region["tumour"] or region["flowing"]:
            kind, colour = ("tumour", style.TUMOUR) if region["tumour"] else ("vessel", style.VESSEL)
            part = _skin(grid.extract_cells(grid["region"] == region["id"]))
            is_seen_through = region["tumour"] and part.volume > lesion.volume
            plotter.add_mesh(
                part, color=legend.setdefault(kind, colour), opacity=0.3 if is_seen_through else 1, **_SMOOTH
            )
    plotter.add_mesh(lesion, color=style.LESION, opacity=0.4, **_SMOOTH)
    return list(legend.items())


def _add_applicators(plotter: pyvista.Plotter, result: Result) -> list[tuple[str, str]]:
    for needle in result.summary["applicators"].values():
        tip, rim, end = np.array(needle["path"]) / MM
        for start, stop, colour in ((tip, rim, style.METAL), (rim, end, style.SHAFT)):
            rod = pyvista.Tube(pointa=start, pointb=stop, radius=needle["radius"] / MM, capping=True)
            plotter.add_mesh(rod, color=colour)
        for tine in np.array(needle.get("tines", ())) / MM:
            plotter.add_mesh(pyvista.lines_from_points(tine).tube(radius=needle["tine_radius"] / MM), color=style.METAL)
    return [("applicator", style.SHAFT)] * bool(result.summary["applicators"])


def main(folder: str, picture: str, scale: str) -> None:
    result, lesion = Result(folder), None
    if result.summary.get("lesion", {}).get("volume") and result.field("lesion").max() > 0:
        save_surface(lesion := lesion_surface(result), result.folder / "lesion.stl")
    if result.summary["mesh"]["dimension"] == 3:
        render(result, lesion, str(Path(picture)), float(scale))


if __name__ == "__main__":
    main(*sys.argv[1:])
