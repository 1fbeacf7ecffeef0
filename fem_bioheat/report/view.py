"""The body in 3D: see-through with the lesion inside it, or else coloured by its temperature."""

import sys

import numpy as np
import pyvista

from fem_bioheat.report import style
from fem_bioheat.results.result import Result


def skin(grid: pyvista.DataSet) -> pyvista.PolyData:
    return grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface")


def render(result: Result, path: str) -> None:
    grid, plotter = result.to_pyvista(), pyvista.Plotter(off_screen=True, window_size=[1000, 900])
    if result.summary.get("lesion", {}).get("volume"):
        _add_lesion(plotter, result, grid)
    else:
        limits = grid["temperature"].min(), grid["temperature"].max()  # those of the sections, which have the scale
        look = {"cmap": style.HEAT, "clim": limits, "show_scalar_bar": False, "ambient": 0.6, "diffuse": 0.4}
        plotter.add_mesh(skin(grid), scalars="temperature", **look)
    plotter.view_vector((-0.9, -1.0, 0.6), viewup=(0, 0, 1))
    plotter.camera.zoom(1.45 if result.summary["applicators"] else 1.15)
    plotter.add_axes()
    plotter.screenshot(path)


def _add_lesion(plotter: pyvista.Plotter, result: Result, grid: pyvista.UnstructuredGrid) -> None:
    smooth = {"smooth_shading": True, "split_sharp_edges": True}
    plotter.add_mesh(skin(grid), color=style.ORGAN, opacity=0.18, **smooth)
    for region in result.summary["regions"].values():
        if region["tumour"] or region["flowing"]:
            part = skin(grid.extract_cells(grid["region"] == region["id"]))
            plotter.add_mesh(part, color=style.TUMOUR if region["tumour"] else style.VESSEL, **smooth)
    for needle in result.summary["applicators"].values():
        tip, rim, end = np.array(needle["path"])
        for start, stop, colour in ((tip, rim, style.METAL), (rim, end, style.SHAFT)):
            plotter.add_mesh(
                pyvista.Tube(pointa=start, pointb=stop, radius=needle["radius"], capping=True), color=colour
            )
        for tine in needle.get("tines", ()):
            plotter.add_mesh(pyvista.lines_from_points(tine).tube(radius=needle["tine_radius"]), color=style.METAL)
    if (edge := grid.contour([0.0], scalars="lesion")).n_points:
        plotter.add_mesh(edge, color=style.LESION, opacity=0.5, smooth_shading=True)


if __name__ == "__main__":
    render(Result(sys.argv[1]), sys.argv[2])
