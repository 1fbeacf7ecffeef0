"""Graphs of a run: its histories, its energy, and the temperature along a line."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL.Image import Image

from fem_bioheat.case.display import per, size_unit
from fem_bioheat.case.units import MM
from fem_bioheat.report import canvas, style
from fem_bioheat.report.findings import energy_accounts, has_lesion, shape_of
from fem_bioheat.results.result import Result

_DASHES = ("-", "--", ":", "-.")


def histories(results: Mapping[str, Result]) -> Figure:
    """Graphs of the temperatures, powers, impedances and lesions of some runs over time.

    With one run, each probe or source has a colour. With several, each run has one, and its name is in the legend.
    """
    panels: dict[str, list] = {}
    for place, (run, result) in enumerate(results.items()):
        label_of_run = run if len(results) > 1 else ""
        for label, name, values in _series(result):
            panels.setdefault(label, []).append((name, label_of_run, place, result.history["time"], values))
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    figure = canvas.figure(4 + 3.2 * columns, 0.3 + 3 * rows + (len(panels) == 1))
    for number, (label, curves) in enumerate(panels.items()):
        axes, names, legend = figure.add_subplot(rows, columns, number + 1), [curve[0] for curve in curves], {}
        for name, run, place, times, values in curves:
            own = list(dict.fromkeys(names)).index(name)
            colour, dash = (place + 3, own) if len(results) > 1 else (own, 0)
            (line,) = axes.plot(times, values, _DASHES[dash % 4], color=f"C{colour}", linewidth=1.3)
            legend[", ".join(filter(None, (name, run)))] = line
        for step in next(iter(results.values())).summary.get("steps", ())[1:] if len(results) == 1 else ():
            axes.axvline(step["start"], color="0.8", linewidth=0.7, zorder=0)
        axes.set(xlabel="time (s)", ylabel=label, xlim=(0, None))
        axes.set_ylim(
            bottom=0
            if label.startswith(("power", "lesion", "reflection")) and min(np.min(c[4]) for c in curves) >= 0
            else None
        )
        axes.set_ylim(top=axes.get_ylim()[1] + 0.04 * np.ptp(axes.get_ylim()))
        if any(legend):
            canvas.legend(axes, legend)
    return figure


def _series(result: Result) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each curve of a run: the label of its panel, its own name, and its values."""
    history, summary, shape = result.history, result.summary, shape_of(result.summary)
    yield "temperature (°C)", "hottest point", history["max_temperature"]
    if "min_temperature" in history:
        yield "temperature (°C)", "coldest point", history["min_temperature"]
    for name in summary["probes"]:
        yield "temperature (°C)", name, history[f"{name}.temperature"]
    for key, label in (
        ("power", f"power (W{per(*shape)})"),
        ("reflection", "reflection, |S11|"),
        ("impedance", f"impedance (Ω{per(*shape).replace('/', '·')})"),
    ):
        yield from (
            (label, name, history[f"{name}.{key}"]) for name in summary["sources"] if f"{name}.{key}" in history
        )
    for name, kind in product(summary["sources"], ("reflected", "escaped")):
        if f"{name}.{kind}_power" in history:
            yield f"power (W{per(*shape)})", f"{name}, {kind}", history[f"{name}.{kind}_power"]
    if has_lesion(summary):
        factor, unit = size_unit(*shape)
        yield f"lesion ({unit})", "", factor * history["lesion.volume"]


def energy(result: Result) -> Figure:
    """The energy balance, as a bar chart."""
    accounts = energy_accounts(result.summary)[::-1]
    figure = canvas.figure(7.2, 1.0 + 0.34 * len(accounts))
    axes, amounts = figure.add_subplot(), [amount for _, amount in accounts]
    colours = ["0.5" if name == "stored" else style.HIGHER if amount > 0 else style.LOWER for name, amount in accounts]
    labels = [f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}" for amount in amounts]
    axes.bar_label(axes.barh([name for name, _ in accounts], amounts, color=colours), labels, padding=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.22)
    axes.set_xlabel(f"heat into the tissue ({result.summary['energy']['unit']}{per(*shape_of(result.summary))})")
    return figure


def along_line(axes: Axes, result: Result, time: float | None = None, **look: object) -> list:
    """Plots the temperature of a 1D run against position, and returns Matplotlib's lines."""
    order = np.argsort(result.points[:, 0])
    axes.set(xlabel=f"{'r' if result.summary['mesh']['axisymmetric'] else 'x'} (mm)", ylabel="temperature (°C)")
    return axes.plot(result.points[order, 0] / MM, result.field(time=time)[order], **look)  # type: ignore[arg-type]


def profiles(result: Result, times: Sequence[float]) -> Iterator[Image]:
    """Pictures of a 1D run's temperature: one for each time, with the others faint behind it."""
    figure = canvas.figure(7.5, 4.6)
    axes, x, regions = figure.add_subplot(), result.points[:, 0] / MM, list(result.summary["regions"].items())[:12]
    legend = {name: canvas.swatch(region["id"], 0.4) for name, region in regions}
    for name, region in regions:
        _shade(axes, x[result.cells[result.field("region") == region["id"], :2]], 1.0, legend[name].get_facecolor())
    for time in times[:-1]:
        along_line(axes, result, time, color="0.6", linewidth=0.5)
    (line,) = along_line(axes, result, color=style.HIGHER, linewidth=2)
    axes.set_xlim(x.min(), x.max())
    every = {"injury": style.INJURY, "lesion": style.LESION}
    zones = {zone: colour for zone, colour in every.items() if result.summary.get(zone, {}).get("volume")}
    canvas.legend_below(figure, legend | {zone: canvas.swatch(colour) for zone, colour in zones.items()})
    for time in times:
        line.set_ydata(result.field(time=time)[np.argsort(x)])
        bands = [
            _shade(axes, x[result.cells[result.field(zone, time)[result.cells].mean(axis=1) >= 0, :2]], 0.04, colour)
            for zone, colour in zones.items()
        ]
        figure.suptitle(canvas.when(result, time))
        yield canvas.picture(figure)
        for band in bands:
            band.remove()


def _shade(axes: Axes, spans: np.ndarray, height: float, colour: object) -> Artist:
    bars = [(low, high - low) for low, high in np.sort(spans)]
    limits = axes.dataLim.frozen()
    shade = axes.broken_barh(bars, (0, height), color=colour, lw=0, aa=False, transform=axes.get_xaxis_transform())
    axes.dataLim.set(limits)
    return shade
