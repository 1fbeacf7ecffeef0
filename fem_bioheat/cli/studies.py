"""The short table after a study."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from fem_bioheat.case.responses import Name
from fem_bioheat.cli import console
from fem_bioheat.results.result import Result

MAX_ROWS = 40
type Table = tuple[str, Sequence[str], list[Sequence[Any]]]  # its title, header and rows


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def _titled(name: str, value: Any) -> str:
    return f"{name} = {_text(value)} {Name.of(name).unit}"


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
        summary["title"] or "Sweep",
        columns,
        [[run[key] for key in columns] + ["failed"] * bool(run["error"]) for run in runs],
    )


def _converge(summary: dict[str, Any]) -> Iterator[Table]:
    keys = ("value", "extrapolated", "low", "high", "order", "gci")
    rows: list[Sequence[Any]] = [(name, *(entry[key] for key in keys)) for name, entry in summary["converge"].items()]
    yield summary["title"] or "Convergence", ("response", *keys), rows


TABLES: dict[str, Callable[[dict[str, Any]], Iterator[Table]]] = {
    "sensitivity": _sensitivity,
    "uncertainty": _uncertainty,
    "sweep": _sweep,
    "converge": _converge,
}


def show(result: Result, folder: Path) -> None:
    for title, header, rows in TABLES[result.summary["study"]](result.summary):
        more = [[f"and {len(rows) - MAX_ROWS} more"]] * (len(rows) > MAX_ROWS)
        console.print_table([[*map(_text, row)] for row in [*rows[:MAX_ROWS], *more]], header, title)
    console.warn(result.summary["warnings"])
    files = sorted(file.name for file in folder.iterdir() if file.suffix in (".csv", ".png", ".xdmf"))
    print(f"Results are in {folder}: summary.json, {', '.join(files)}")
