"""The picture of each study."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_bioheat.case.display import unit_of
from fem_bioheat.report import inverse, style, validation
from fem_bioheat.report.quantities import Quantity
from fem_bioheat.results.result import Result

MAX_PANELS, MAX_BARS = 6, 16


def _panels(figure: Figure, count: int, size: tuple[float, float], columns: int = 1) -> np.ndarray:
    figure.set_size_inches(size[0], 0.5 + size[1] * count)
    return figure.subplots(count, columns, squeeze=False)


def change_of(path: str, parameter: dict[str, Any]) -> str:
    """A parameter's typical change in words, such as "10 %" or "1 K"."""
    typical, value = parameter["typical"], abs(parameter["value"])
    if unit_of(path) == "°C" and not parameter["is_factor"]:
        return f"{typical:g} K"
    if value and round(100 * typical / value, 6) in (1, 10):
        return f"{100 * typical / value:.0f} %"
    return {1.0: "1 K", 1e-3: "1 mm"}.get(typical, f"{typical:g}")


def _tornado(figure: Figure, result: Result) -> None:
    """Draws a sensitivity study: how each response moves as each parameter is lowered and raised."""
    found, parameters = list(result.summary["sensitivity"].items())[:MAX_PANELS], result.summary["parameters"]
    panels = _panels(figure, len(found), (9, 1.1 + 0.26 * min(len(parameters), MAX_BARS)))
    for (axes,), (response, entries) in zip(panels, found, strict=True):
        ranked = sorted(entries, key=lambda path: abs(entries[path]["effect"] or 0))[-MAX_BARS:]
        effects = np.array([entries[path]["effect"] or 0 for path in ranked])
        curvatures = np.array(
            [(entries[path]["second"] or 0) * parameters[path]["typical"] ** 2 / 2 for path in ranked]
        )
        labels = [f"{path} ± {change_of(path, parameters[path])}" for path in ranked]
        quantity, value = Quantity.of_response(response), result.summary["responses"][response]
        for sign, colour, name in ((-1, style.LOWER, "lowered"), (1, style.HIGHER, "raised")):
            axes.barh(labels, quantity(sign * effects + curvatures), color=colour, label=name)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xlabel(f"change of {quantity.label}" + (f" from {quantity(value):.4g}" if value is not None else ""))
    panels[0, 0].legend(loc="lower right")


def _spread(figure: Figure, result: Result) -> None:
    """Draws an uncertainty study: a histogram of each response, and each parameter's share of its variance."""
    found = [(name, entry) for name, entry in result.summary["uncertainty"].items() if "sampled" in entry][:MAX_PANELS]
    for (left, right), (name, entry) in zip(_panels(figure, max(len(found), 1), (12, 3), 2), found, strict=False):
        quantity = Quantity.of_response(name)
        left.hist(quantity(result.table[name]), bins="auto", color=style.LOWER, alpha=0.7)
        for kind, look in (("sampled", "-"), ("linear", "--"))[: 1 + ("linear" in entry)]:
            for end in (end for end in ("low", "high") if entry[kind][end] is not None):
                label = f"{kind}, 95 %" if end == "low" else ""
                left.axvline(quantity(entry[kind][end]), color="black", linestyle=look, label=label)
        left.set(xlabel=quantity.label, ylabel="runs")
        left.legend()
        paths = list(result.summary["parameters"])
        places = np.arange(len(paths))
        for shift, kind, colour in (
            ((-0.2, "first", style.LOWER), (0.2, "total", style.HIGHER)) if entry["sobol"] else ()
        ):
            sizes, errors = ([entry["sobol"][path][key] or 0 for path in paths] for key in (kind, f"{kind}_error"))
            right.barh(places + shift, sizes, 0.4, xerr=errors, color=colour, label=f"Sobol, {kind}")
        if "linear" in entry:  # a treatment of several steps has no derivatives
            right.plot([share or 0 for share in entry["linear"]["shares"].values()], places, "kD", label="linear")
        right.set(yticks=places, yticklabels=paths, xlabel="share of the variance", xlim=(0, None))
        if entry["sobol"] or "linear" in entry:
            right.legend()
        else:
            right.set_visible(False)


def _curves(figure: Figure, result: Result) -> None:
    """Draws a sweep: each response against the parameter that has the most values."""
    sweep = result.summary["sweep"]
    runs, names = sweep["runs"], sweep["responses"][:MAX_PANELS]
    along, *others = sorted(sweep["parameters"], key=lambda path: -len({run[path] for run in runs}))

    def family(run: dict[str, Any]) -> str:
        given = (path for path in others if run[path] is not None)
        return ", ".join(f"{path.rpartition('.')[2]} {Quantity.of_parameter(path).words(run[path])}" for path in given)

    order = list(dict.fromkeys(map(family, runs)))
    is_numeric = all(isinstance(run[along], float) for run in runs)
    for (axes,), name in zip(_panels(figure, len(names), (8.5, 3.8)), names, strict=True):
        across, up = Quantity.of_parameter(along), Quantity.of_response(name)
        for label, group in groupby(sorted(runs, key=lambda run: order.index(family(run))), family):
            own = sorted(group, key=lambda run: run[along] if is_numeric else 0)
            x = [across(run[along]) if is_numeric else across.words(run[along]) for run in own]
            y = up(np.array([run[name] for run in own], dtype=float))
            axes.plot(x, y, "o-" if is_numeric else "o", label=label)
        axes.set(xlabel=across.label if is_numeric else along, ylabel=up.label)
        if up.unit == "|S11|":
            _in_decibels(axes)
        _legend(axes, 1 < len(order) <= 12)


def _in_decibels(axes: Axes) -> None:
    """Gives a reflection the scale that antennas are designed by, on the right."""
    axes.set_yscale("log")
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    functions = (lambda share: 20 * np.log10(np.maximum(share, 1e-9)), lambda decibels: 10 ** (decibels / 20))
    axes.secondary_yaxis("right", functions=functions, ylabel="dB").set_yscale("linear")


def _legend(axes: Axes, is_wanted: bool) -> None:
    if is_wanted:
        axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def _refinement(figure: Figure, result: Result) -> None:
    """Draws a convergence study: each response against the size of the cells."""
    found, runs = list(result.summary["converge"].items())[:MAX_PANELS], result.summary["runs"][:3]
    own = [runs[1], *result.summary["runs"][3:]][-1]["size"]  # less than 1 if the case was refined
    for (axes,), (name, entry) in zip(_panels(figure, max(len(found), 1), (8.5, 3.2)), found, strict=False):
        up = Quantity.of_response(name)
        axes.axhspan(up(entry["low"]), up(entry["high"]), color=style.LOWER, alpha=0.2, label="interval")
        axes.plot([run["size"] for run in runs], [up(run[name]) for run in runs], "o-", color=style.LOWER, label="runs")
        axes.plot(own, up(entry["value"]), "x", color=style.HIGHER, label="the case as it is")
        if entry["extrapolated"] is not None:
            axes.plot(0, up(entry["extrapolated"]), "k*", clip_on=False, label="extrapolated")
        axes.set(xlabel="cell size over the case's own", ylabel=up.label, xlim=(0, None))
        axes.ticklabel_format(useOffset=False)
        _legend(axes, True)


PICTURES: dict[str, Callable[[Figure, Result], None]] = {
    "sensitivity": _tornado,
    "uncertainty": _spread,
    "sweep": _curves,
    "converge": _refinement,
    "estimate": inverse.fit,
    "plan": inverse.tries,
    "validate": validation.comparison,
}


def study_figure(result: Result) -> Figure:
    PICTURES[result.summary["study"]](figure := Figure(layout="constrained"), result)
    return figure
