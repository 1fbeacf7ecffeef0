"""What a study found, as tables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fem_bioheat.case.display import pretty, titled
from fem_bioheat.case.responses import Name

type Table = tuple[str, Sequence[str], list[Sequence[Any]]]  # its title, header and rows


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def _titled(name: str, value: Any) -> str:
    return f"{name} = {_text(value)} {pretty(Name.of(name).unit)}"


def _response(name: str) -> str:
    return f"{name} ({pretty(unit)})" if (unit := Name.of(name).unit) else titled(name)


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
                path + " (a factor on it)" * summary["parameters"][path]["is_factor"],
                *(entries[path][key] for key in keys),
            )
            for path in ranked
        ]
        yield _titled(name, summary["responses"][name]), ("parameter", *keys), rows
    for name, entries in summary["predictions"].items():
        rows = [(response, entry["first"], entry["second"]) for response, entry in entries.items()]
        yield f"Prediction {name}", ("response", "first order", "second order"), rows


def _uncertainty(summary: dict[str, Any]) -> Iterator[Table]:
    for name, entry in summary["uncertainty"].items():
        kinds = [kind for kind in ("linear", "sampled") if kind in entry]
        rows: list[Sequence[Any]] = [(kind, *(entry[kind][key] for key in ("sd", "low", "high"))) for kind in kinds]
        yield _titled(name, entry["nominal"]), ("", "sd", "2.5 %", "97.5 %"), rows
        if indices := entry.get("sobol"):
            rows = [
                (path, *(f"{i[key]:z.2f} ± {i[f'{key}_error']:.2f}" for key in ("first", "total")))
                for path, i in indices.items()
            ]
            yield "Sobol indices", ("", "first", "total"), rows


def _sweep(summary: dict[str, Any]) -> Iterator[Table]:
    columns, runs = ["run", *summary["sweep"]["parameters"], *summary["sweep"]["responses"]], summary["sweep"]["runs"]
    yield (
        "Sweep",
        ["run", *map(titled, summary["sweep"]["parameters"]), *map(_response, summary["sweep"]["responses"])],
        [[run[key] for key in columns] + ["failed"] * bool(run["error"]) for run in runs],
    )


def _converge(summary: dict[str, Any]) -> Iterator[Table]:
    keys = ("value", "extrapolated", "low", "high", "order", "gci")
    rows: list[Sequence[Any]] = [
        (_response(name), *(entry[key] for key in keys)) for name, entry in summary["converge"].items()
    ]
    yield "Convergence", ("response", *keys), rows


def _estimate(summary: dict[str, Any]) -> Iterator[Table]:
    title, fit = "Estimate", summary["fit"]
    rows: list[Sequence[Any]] = []
    if history := summary.get("history"):
        rows = (
            [(titled(history["scanned"]), history["at"]), ("correlation", history["correlation"])]
            if "at" in history
            else []
        )
        yield title, (), [(f"{titled(history['of'])}, its median", history["magnitude"]), *rows]
    elif fit.get("tumour_found", True):
        for path, entry in summary["estimate"].items():
            columns = [entry[key] if "axes" in entry else [entry[key]] for key in ("value", "low", "high")]
            names = [f"{path}.{axis}" for axis in entry["axes"]] if "axes" in entry else [path]
            rows += zip([name + titled(path).removeprefix(path) for name in names], *columns, strict=True)
        yield title, ("", "value", "2.5 %", "97.5 %"), rows
    else:
        yield title, (), [("tumour", "none found: the body fits as well without one")]
    yield "Fit", (), [("misfit", f"{fit['rms']:.3g} K rms, over {fit['readings']} readings")]


def _plan(summary: dict[str, Any]) -> Iterator[Table]:
    plan = summary["plan"]
    yield (
        "The plan" if plan["feasible"] else "No plan meets the limits. The nearest",
        (),
        [(titled(path), value) for path, value in plan["values"].items()],
    )
    ends = [plan["limits"].get(key, {}) for key in plan["outcome"]]
    rows: list[Sequence[Any]] = [
        (_response(key), value, end.get("min"), end.get("max"))
        for (key, value), end in zip(plan["outcome"].items(), ends, strict=True)
    ]
    yield "Its full run", ("", "value", "min", "max"), rows


_TABLES: dict[str, Callable[[dict[str, Any]], Iterator[Table]]] = {
    "sensitivity": _sensitivity,
    "uncertainty": _uncertainty,
    "sweep": _sweep,
    "converge": _converge,
    "estimate": _estimate,
    "plan": _plan,
}


def of_study(summary: dict[str, Any]) -> Iterator[Table]:
    """With every cell as text."""
    for title, header, rows in _TABLES[summary["study"]](summary):
        yield title, header, [[*map(_text, row)] for row in rows]
