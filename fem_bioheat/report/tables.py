"""What a study found, as tables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fem_bioheat.case.display import everyday_unit, length, per, volume
from fem_bioheat.mesh.data import millimetres
from fem_bioheat.report.findings import numerical_error, shape_of
from fem_bioheat.report.quantities import Quantity

type Table = tuple[str, Sequence[str], list[Sequence[Any]]]  # its title, header and rows


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def _row(quantity: Quantity, *values: Any) -> Sequence[Any]:
    return quantity.label, *map(quantity, values)


def of_steps(summary: dict[str, Any]) -> Table:
    """The steps of a treatment. The lesion and the margin are those at each one's end."""
    is_cold, shape, rows = "ice" in summary, shape_of(summary), list[Sequence[Any]]()
    for step in summary["steps"]:
        lesion, runs = step.get("lesion", {}), step["runs"]
        tips = dict.fromkeys(
            ", ".join(millimetres(own["path"][0], 1) for own in run["applicators"].values())
            for run in (runs[0], runs[-1])
        )
        rows.append(
            (
                step["name"] + (f", as {len(runs)} dwells" if len(runs) > 1 else ""),
                f"{step['start']:g} to {step['end']:g}",
                " to ".join(filter(None, tips)),
                f"{step['energy']:z.0f}" if abs(step["energy"]) > 100 else f"{step['energy']:z.3g}",
                f"{step['min_temperature' if is_cold else 'max_temperature']:.1f}",
                volume(lesion["volume"], *shape) if lesion else "",
                "" if lesion.get("margin") is None else length(lesion["margin"]),
            )
        )
    extreme = "lowest (°C)" if is_cold else "peak (°C)"
    header = "step", "time (s)", "tip", f"energy (J{per(*shape)})", extreme, "lesion", "margin"
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    return "Steps", [header[place] for place in kept], [[row[place] for place in kept] for row in rows]


def _sensitivity(summary: dict[str, Any]) -> Iterator[Table]:
    for name, entries in summary["sensitivity"].items():
        keys = [
            key
            for key in ("first", "second", "relative", "method")
            if any(e[key] is not None for e in entries.values())
        ]
        ranked = sorted(entries, key=lambda path: -abs(entries[path]["effect"] or 0))
        rows: list[Sequence[Any]] = [
            (
                f"{path} (a factor on it)" if summary["parameters"][path]["is_factor"] else path,
                *(entries[path][key] for key in keys),
            )
            for path in ranked
        ]
        value = Quantity.of_response(name).words(summary["responses"][name])
        yield f"{name} = {value}, and its derivatives in SI", ("parameter", *keys), rows
    for name, entries in summary["predictions"].items():
        rows = [_row(Quantity.of_response(path), entry["first"], entry["second"]) for path, entry in entries.items()]
        yield f"Prediction {name}", ("response", "first order", "second order"), rows


def _uncertainty(summary: dict[str, Any]) -> Iterator[Table]:
    for name, entry in summary["uncertainty"].items():
        kinds, quantity = [kind for kind in ("linear", "sampled") if kind in entry], Quantity.of_response(name)
        rows: list[Sequence[Any]] = [(k, *(quantity(entry[k][key]) for key in ("sd", "low", "high"))) for k in kinds]
        yield f"{name} = {quantity.words(entry['nominal'])}", ("", "sd", "2.5 %", "97.5 %"), rows
        if indices := entry.get("sobol"):
            rows = [
                (path, *(f"{i[key]:z.2f} ± {i[f'{key}_error']:.2f}" for key in ("first", "total")))
                for path, i in indices.items()
            ]
            yield "Sobol indices", ("", "first", "total"), rows


def _sweep(summary: dict[str, Any]) -> Iterator[Table]:
    sweep = summary["sweep"]
    columns = [*map(Quantity.of_parameter, sweep["parameters"]), *map(Quantity.of_response, sweep["responses"])]
    rows: list[Sequence[Any]] = [
        [run["run"], *(column(run[column.name]) for column in columns), *(["failed"] if run["error"] else [])]
        for run in sweep["runs"]
    ]
    yield "Sweep", ["run", *(column.label for column in columns)], rows


def _converge(summary: dict[str, Any]) -> Iterator[Table]:
    keys = ("value", "extrapolated", "low", "high")
    rows: list[Sequence[Any]] = [
        (*_row(Quantity.of_response(name), *(entry[key] for key in keys)), entry["order"], entry["gci"])
        for name, entry in summary["converge"].items()
    ]
    yield "Convergence", ("response", *keys, "order", "gci"), rows


def _estimate(summary: dict[str, Any]) -> Iterator[Table]:
    title, fit = "Estimate", summary["fit"]
    rows: list[Sequence[Any]] = []
    if history := summary.get("history"):
        if "at" in history:
            rows = [_row(Quantity.of_parameter(history["scanned"]), history["at"])]
            rows.append(("correlation", history["correlation"]))
        label, median = _row(Quantity.of_parameter(history["of"]), history["magnitude"])
        yield title, (), [(f"{label}, its median", median), *rows]
    elif fit.get("tumour_found", True):
        for path, entry in summary["estimate"].items():
            columns = [entry[key] if "axes" in entry else [entry[key]] for key in ("value", "low", "high")]
            names = [f"{path}.{axis}" for axis in entry["axes"]] if "axes" in entry else [path]
            rows += (_row(Quantity.of_parameter(name), *values) for name, *values in zip(names, *columns, strict=True))
        yield title, ("", "value", "2.5 %", "97.5 %"), rows
    else:
        yield title, (), [("tumour", "none found: the body fits as well without one")]
    yield "Fit", (), [("misfit", f"{fit['rms']:.3g} K rms, over {fit['readings']} readings")]


def _plan(summary: dict[str, Any]) -> Iterator[Table]:
    plan = summary["plan"]
    title = "This plan meets the limits" if plan["feasible"] else "No plan meets the limits. The nearest"
    times = ("cool_down",) if "time.duration" in plan["values"] else ("heating", "cool_down")
    values = (plan["values"] or {"burns": len(plan["burns"])}) | {key: plan[key] for key in times if plan.get(key)}
    yield title, (), [_row(Quantity.of_parameter(path), value) for path, value in values.items()]
    if burns := plan.get("burns"):
        aim = "entry" if "entry" in burns[0] else "direction"
        yield "Its tracks", ("", "tip", aim, "clearance"), [_track(n, burn) for n, burn in enumerate(burns, 1)]
    rows = [
        _row(Quantity.of_response(key), value, *map(plan["limits"].get(key, {}).get, ("min", "max")))
        for key, value in plan["outcome"].items()
    ]
    yield "Its full run", ("", "value", "min", "max"), rows


def _track(number: int, burn: dict[str, Any]) -> Sequence[Any]:
    direction = f"({', '.join(f'{part:z.3f}' for part in burn['direction'])})"
    gap = f"{length(burn['clearance'])} from {burn['nearest']}" if burn["nearest"] else "nothing to avoid"
    return number, millimetres(burn["tip"], 1), millimetres(burn["entry"], 1) if "entry" in burn else direction, gap


def _validate(summary: dict[str, Any]) -> Iterator[Table]:
    rows: list[Sequence[Any]] = []
    for row in summary["validate"]["readings"]:
        factor, unit = everyday_unit(row["unit"])
        measured, spread, predicted = (_rounded(row[key], factor) for key in ("measured", "spread", "predicted"))
        error = "" if row["error"] is None else f"{100 * row['error']:+z.0f} %"
        name = row["source"] + ("*" if row["seen"] else "")
        measured += f" ± {spread}" if spread else ""
        rows.append((name, row["setting"], f"{row['quantity']} ({unit})", measured, predicted or "none", error))
    title = "Predictions beside measurements" + (" (on coarse meshes)" if summary["validate"]["quick"] else "")
    header = " ", " ", " ", "measured", "predicted", "error"
    yield f"{title}. A * marks those seen while choosing values", header, rows
    names = {"diameter": "RF, diameter", "unseen_diameter": "RF, diameter, without the *", "length": "RF, length"}
    names |= {f"microwave_{quantity}": f"microwave, {quantity}" for quantity in ("diameter", "length")}
    rows = [
        (name, e["count"], f"{100 * e['median']:.1f} %", f"{100 * e['least']:+z.0f} to {100 * e['most']:+z.0f} %")
        for key, name in names.items()
        if (e := summary["validate"]["errors"].get(key))
    ]
    if rows:
        yield "Errors of the lesions", ("", "lesions", "median size", "range"), rows


def _rounded(value: float | None, factor: float) -> str:
    return "" if value is None else f"{float(f'{value * factor:.3g}'):g}"


_TABLES: dict[str, Callable[[dict[str, Any]], Iterator[Table]]] = {
    "sensitivity": _sensitivity,
    "uncertainty": _uncertainty,
    "sweep": _sweep,
    "converge": _converge,
    "estimate": _estimate,
    "plan": _plan,
    "validate": _validate,
}


# The run whose accuracy a study's summary has. The others have that of their least accurate run.
_JUDGED_RUNS = {
    "sensitivity": "the run",
    "converge": "the case as it is",
    "estimate": "the fitted case",
    "plan": "the full run",
}


def of_study(summary: dict[str, Any]) -> Iterator[Table]:
    """The tables of a study, with every cell as text."""
    for title, header, rows in _TABLES[summary["study"]](summary):
        yield title, header, [[*map(_text, row)] for row in rows]
    if accuracy := summary.get("accuracy"):  # results of the first release have none
        found, run = numerical_error(accuracy), _JUDGED_RUNS.get(summary["study"], "the least accurate run")
        yield f"Accuracy of {run}", (), [(found.name, found.text)]
