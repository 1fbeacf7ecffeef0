"""The pictures of an estimate and of a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_bioheat.case.units import MM
from fem_bioheat.report import camera, style
from fem_bioheat.report.quantities import Quantity
from fem_bioheat.results.result import Result


def fit(figure: Figure, result: Result) -> None:
    """Draws an estimate's measured and fitted temperatures and its residuals, with any history and scan."""
    table, history = result.table, result.summary.get("history", {})
    count = 2 + bool(history) + bool(history and "candidates" in history)
    figure.set_size_inches(11, 4.4 * (1 + (count > 2)))
    panels = [figure.add_subplot(1 + (count > 2), 2, place + 1) for place in range(count)]
    if "camera" in result.summary:
        camera.fit(figure, panels[0], panels[1], result)
    else:
        (_over_time if "probe" in table else _over_skin)(figure, panels[0], panels[1], table)
    if history:
        first = table["probe"] == table["probe"][0]
        panels[2].plot(table["time"][first], table[history["of"]][first], color=style.HIGHER)
        panels[2].set(xlabel="time (s)", ylabel=Quantity.of_parameter(history["of"]).label)
        panels[2].axhline(0, color="black", linewidth=0.5)
    if count == 4:
        scanned = Quantity.of_parameter(history["scanned"])
        places = [scanned(np.ravel(candidate["at"])[-1]) for candidate in history["candidates"]]
        shortfalls = [max(1 - (candidate["correlation"] or 0), 1e-12) for candidate in history["candidates"]]
        panels[3].semilogy(places, shortfalls, "o", color=style.LOWER)
        panels[3].yaxis.set_major_formatter("{x:g}")  # its own labels are mathematics, which is off
        panels[3].set(xlabel=scanned.label, ylabel="1 − correlation")


def _over_time(figure: Figure, left: Axes, right: Axes, table: dict[str, np.ndarray]) -> None:
    times = table.get("time", np.arange(len(table["probe"])))
    for probe in dict.fromkeys(table["probe"]):
        rows = np.flatnonzero(table["probe"] == probe)
        rows = rows[np.argsort(times[rows])]
        (dots,) = left.plot(times[rows], table["measured"][rows], ".", markersize=3, label=f" {probe}, measured")
        left.plot(times[rows], table["fitted"][rows], "-" if len(rows) > 1 else "+", color="black", linewidth=1)
        right.plot(times[rows], table["residual"][rows], ".", markersize=3, color=dots.get_color())
    label = "time (s)" if "time" in table else "reading"
    left.plot([], [], color="black", linewidth=1, label=" fitted")
    left.set(xlabel=label, ylabel="temperature (°C)")
    left.legend()
    right.axhline(0, color="black", linewidth=0.8)
    right.set(xlabel=label, ylabel="measured − fitted (K)")


def _over_skin(figure: Figure, left: Axes, right: Axes, table: dict[str, np.ndarray]) -> None:
    """Draws the skin's last readings and residuals, seen along the axis in which the points spread least."""
    rows = table["time"] == table["time"].max() if "time" in table else slice(None)
    axes = sorted(sorted("xyz", key=lambda axis: np.ptp(table[axis][rows]))[1:])
    x, y = (table[axis][rows] / MM for axis in axes)
    reach, size = np.abs(table["residual"][rows]).max(), np.clip(30_000 / len(x), 2, 60)
    looks: list[dict] = [{"cmap": style.HEAT}, {"cmap": style.SIGNED, "vmin": -reach, "vmax": reach}]
    labels = ("measured (°C)", "measured − fitted (K)")
    for panel, key, look, label in zip((left, right), ("measured", "residual"), looks, labels, strict=True):
        if np.ptp(x) and np.ptp(y):
            figure.colorbar(panel.scatter(x, y, size, table[key][rows], **look), ax=panel, label=label)
            panel.set(aspect="equal", xlabel=f"{axes[0]} (mm)", ylabel=f"{axes[1]} (mm)")
        else:
            panel.plot(x if np.ptp(x) else y, table[key][rows], ".")
            panel.set(xlabel=f"{axes[0] if np.ptp(x) else axes[1]} (mm)", ylabel=label)


def tries(figure: Figure, result: Result) -> None:
    """Draws each outcome of a plan's tries against the first value that was varied, or the number of burns."""
    plan, table = result.summary["plan"], result.table
    values = plan["values"] or {"burns": len(plan["burns"])}
    along = next((path for path in values if path != "time.duration"), "time.duration")
    chosen = {k: np.nan if v is None else v for k, v in (values | plan["outcome"]).items() if k != along}
    shown, meets = list(chosen)[-6:], table["meets_limits"] == 1
    figure.set_size_inches(11, 0.6 + 3.2 * (rows := (len(shown) + 1) // 2))
    for place, key in enumerate(shown):
        axes = figure.add_subplot(rows, 2, place + 1)
        across, up = Quantity.of_parameter(along), Quantity.of_response(key)
        x, y = across(table[along]), up(table[key])
        axes.plot(x[meets], y[meets], "o", color=style.LOWER, label="a try within the limits")
        axes.plot(x[~meets], y[~meets], "x", color=style.HIGHER, label="a try beyond them")
        axes.plot(across(values[along]), up(chosen[key]), "k*", markersize=12, label="the full run")
        for end in (end for end in plan["limits"].get(key, {}).values() if end is not None):
            axes.axhline(up(end), color="black", linestyle="--", linewidth=0.8)
        axes.set(xlabel=across.label, ylabel=up.label.removeprefix("regions."))
        if along == "burns":
            axes.set(xticks=range(1, int(x.max()) + 1), xlim=(0.5, x.max() + 0.5))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
