"""The picture of `validate`: predicted against measured."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from fem_bioheat.case.display import everyday_unit
from fem_bioheat.report import canvas
from fem_bioheat.results.result import Result

BAND = 0.1  # of the measured value, to either side
PANELS = {"mm": "", "cm³": "volume", "°C": "temperature", "K": "rise", "s": "time to roll-off"}


def comparison(figure: Figure, result: Result) -> None:
    """Draws predicted against measured values.

    There is a panel for the diameters, one for the lengths, and one for each other unit that several readings have.
    """
    rows = [row for row in result.summary["validate"]["readings"] if row["predicted"] is not None]
    panels: dict[str, list[dict]] = {}
    for row in rows:
        if (unit := everyday_unit(row["unit"])[1]) in PANELS:
            panels.setdefault(f"{PANELS[unit] or row['quantity']} ({unit})", []).append(row)
    sources = dict.fromkeys(row["source"] for row in rows if everyday_unit(row["unit"])[1] in PANELS)
    colours = {source: f"C{n % 10}" for n, source in enumerate(sources)}
    markers = {source: "osD"[n // 10] for n, source in enumerate(colours)}
    columns = min(len(panels), 3) or 1
    figure.set_size_inches(3.8 * max(columns, 2), 0.8 + 3.6 * (count := -(-len(panels) // columns)))
    for place, (label, own) in enumerate(panels.items(), 1):
        _panel(figure.add_subplot(count, columns, place), label, own, colours, markers)
    legend: dict = {name: Line2D([], [], color=c, marker=markers[name], ls="") for name, c in colours.items()}
    legend["seen while choosing values"] = Line2D([], [], color="0.3", marker="o", ls="", markerfacecolor="white")
    canvas.legend_below(figure, legend | {f"within {BAND:.0%}": Patch(color="0.9")})


def _panel(axes: Axes, label: str, rows: list[dict], colours: dict[str, str], markers: dict[str, str]) -> None:
    factor = everyday_unit(rows[0]["unit"])[0]
    values = factor * np.array([[row["measured"], row["predicted"]] for row in rows])
    for row, (measured, predicted) in zip(rows, values, strict=True):
        colour, spread = colours[row["source"]], factor * (row["spread"] or 0) or None
        look: dict = {"color": colour, "markerfacecolor": "white" if row["seen"] else colour, "capsize": 2}
        axes.errorbar(measured, predicted, xerr=spread, fmt=markers[row["source"]], **look)
    ends = np.array([0.75 * values[values > 0].min(), 1.25 * values.max()])
    if rows[0]["unit"] == "°C":  # it has no true zero, and may be below it
        ends = np.array([values.min() - 5, values.max() + 10])
    axes.plot(ends, ends, color="black", linewidth=0.8)
    if rows[0]["unit"] != "°C":
        axes.fill_between(ends, (1 - BAND) * ends, (1 + BAND) * ends, color="0.9", zorder=0)
    if ends[1] > 10 * ends[0] and rows[0]["unit"] != "°C":
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.set(xlim=ends, ylim=ends, aspect="equal", xlabel="measured", ylabel="predicted", title=label)
