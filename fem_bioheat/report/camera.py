"""Pictures in a thermal camera's own pixels: the image that a run wrote, and the fit of an estimate to an image."""

import csv

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_bioheat.case.matrices import read_matrices
from fem_bioheat.report import canvas, style
from fem_bioheat.results.result import Result

_AXES = {"xlabel": "column", "ylabel": "row"}


def simulated(result: Result) -> Figure:
    """A figure of the last image in camera.csv. Its colours span the skin, and a colder room is grey."""
    image = read_matrices(result.folder / "camera.csv")[0][-1]
    skin, figure = result.summary["thermography"], canvas.figure(6.4, 4.6)
    offset, axes = skin["camera"]["offset"], figure.add_subplot()
    low, high = skin["min_temperature"] + offset - 0.01, skin["max_temperature"] + offset + 0.01
    shown = axes.imshow(image, colormaps[style.HEAT].with_extremes(under=style.METAL), vmin=low, vmax=high)
    figure.colorbar(shown, ax=axes, label="temperature (°C)", extend="min", format="%.4g")
    axes.set(title=canvas.when(result, result.times[-1]), **_AXES)
    return figure


def fit(figure: Figure, left: Axes, right: Axes, result: Result) -> None:
    """Draws the readings of the last image and their residuals, within the outlines of the model and of the image."""
    table, camera = result.table, result.summary["camera"]
    rows = table["time"] == table["time"].max() if "time" in table else slice(None)
    side, (width, height) = camera["block"], camera["size"]
    blocks = tuple((table[axis][rows] // side).astype(int) for axis in ("row", "column"))
    extent = (-0.5, width // side * side - 0.5, height // side * side - 0.5, -0.5)
    reach = np.abs(table["residual"][rows]).max()
    looks: dict[str, dict] = {"measured": {"cmap": style.HEAT}}
    looks["residual"] = {"cmap": style.SIGNED, "vmin": -reach, "vmax": reach}
    for panel, key, label in zip((left, right), looks, ("measured (°C)", "measured − fitted (K)"), strict=True):
        image = np.full((height // side, width // side), np.nan)
        image[blocks] = table[key][rows]
        figure.colorbar(panel.imshow(image, extent=extent, **looks[key]), ax=panel, label=label, shrink=0.8)
        panel.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), **_AXES)
    _draw_outlines(left, result)
    if left.lines:
        figure.legend(loc="outside lower left", ncols=2, frameon=False, markerscale=3)


def _draw_outlines(axes: Axes, result: Result) -> None:
    with (result.folder / "outline.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    for name, colour, size in ("image", style.LESION, 4), ("model", "black", 1.5):
        if points := [(float(column), float(row)) for of, column, row in rows if of == name]:
            axes.plot(*np.transpose(points), ".", color=colour, markersize=size, label=f"the {name}'s outline")
