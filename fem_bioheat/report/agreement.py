"""A predicted zone beside a measured one: the scores in words, and a picture of both on three planes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from fem_bioheat.arrays import Floats
from fem_bioheat.case.display import FRAMES, volume
from fem_bioheat.case.units import MM
from fem_bioheat.report import DPI, canvas, style
from fem_bioheat.results.agreement import Agreement

PIXELS = 400  # along each side of a panel
PLANES = ((0, 1, 2), (0, 2, 1), (1, 2, 0))  # the axes that point right, up and out of each panel
COLOURS = {"predicted only": style.LESION, "measured only": style.LOWER, "both": "#b4b4b4"}


def rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The name, value and meaning of each score."""

    def shown(key: str, unit: str = "") -> str:
        value = summary[key]
        return "none" if value is None else f"{value / MM:.2f} mm" if unit else f"{value:.3f}"

    track = f"with {volume(summary['track_volume'], 3, False)} of the applicator's track" * bool(
        summary["track_volume"]
    )
    voxels = " × ".join(f"{side / MM:.3g}" for side in summary["voxel_size"])
    return [
        ("Dice", shown("dice"), "twice the shared volume, over the sum of the two"),
        ("Sensitivity", shown("sensitivity"), "the share of the measured zone that was predicted"),
        ("Precision", shown("precision"), "the share of the prediction that is in the measured zone"),
        ("Mean surface distance", shown("mean_surface_distance", "mm"), "over both surfaces"),
        ("95th-percentile distance", shown("surface_distance_95", "mm"), "on the surface where it is larger"),
        (f"Predicted {summary['zone']}", volume(summary["predicted_volume"], 3, False), track),
        (
            "Measured zone",
            volume(summary["measured_volume"], 3, False),
            f"label {summary['label']}, voxels of {voxels} mm",
        ),
    ]


def save_picture(found: Agreement, path: Path) -> None:
    with canvas.drawing(DPI), canvas.saving() as save:
        save(canvas.picture(_figure(found)), path)


def _figure(found: Agreement) -> Figure:
    """Three planes through the middle of the measured zone, and three through the prediction if it lies apart."""
    clouds = {"measured": found.measured.filled(), "predicted": found.predicted.filled()}
    clouds = {name: points for name, points in clouds.items() if len(points)}
    is_apart = len(clouds) == 2 and not found.summary["shared_volume"]
    views = list(clouds.items()) if is_apart else [("measured", np.concat(list(clouds.values())))]
    figure = canvas.figure(10.5, 1.0 + 3.4 * len(views))
    for panels, (name, seen) in zip(figure.subplots(len(views), 3, squeeze=False), views, strict=True):
        own = clouds[name]
        through = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
        middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        reach = 0.58 * np.ptp(seen, axis=0).max() + found.measured.spacings.max()
        for axes, plane in zip(panels, PLANES, strict=True):
            _draw(axes, found, plane, through, middle, reach)
    scores = ",  ".join(f"{name} {value}" for name, value, _ in rows(found.summary)[:5])
    figure.suptitle(scores, fontsize="medium")
    canvas.legend_below(figure, {name: canvas.swatch(colour) for name, colour in COLOURS.items()})
    return figure


def _draw(
    axes: Axes, found: Agreement, plane: tuple[int, int, int], through: Floats, middle: Floats, reach: float
) -> None:
    """Draws both zones on the plane through one point, within `reach` of the `middle` of the view."""
    right, up, out = plane
    offsets = reach * (2 * (np.arange(PIXELS) + 0.5) / PIXELS - 1)
    places = np.full((PIXELS, PIXELS, 3), through[out])
    places[:, :, right], places[:, :, up] = np.meshgrid(middle[right] + offsets, middle[up] + offsets)
    left, end, bottom, top = ((middle[axis] + side) / MM for axis in (right, up) for side in (-reach, reach))
    kinds, colours = found.predicted.at(places) + 2 * found.measured.at(places), ["white", *COLOURS.values()]
    look: dict = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": 3.5, "interpolation": "nearest"}
    axes.imshow(kinds, origin="lower", extent=(left, end, bottom, top), **look)
    names = FRAMES.get(found.summary["frame"], "x, y, z").split(", ")
    axes.set(xlabel=f"{names[right]} (mm)", ylabel=f"{names[up]} (mm)")
    axes.set_title(f"{'xyz'[out]} = {through[out] / MM:z.1f} mm", fontsize="medium")
