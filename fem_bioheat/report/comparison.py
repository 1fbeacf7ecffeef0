"""A page that sets runs side by side."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_bioheat.case.display import as_words, everyday_unit
from fem_bioheat.errors import CaseError
from fem_bioheat.report import canvas, curves, findings, pictures
from fem_bioheat.report.cutaways import Cutaway, cutaways_of, figure_for
from fem_bioheat.report.findings import has_lesion
from fem_bioheat.report.page import Part, render, values_of
from fem_bioheat.report.tables import Table
from fem_bioheat.results.result import Result


def _names(results: Sequence[Result]) -> list[str]:
    """A name for each run: the shortest end of its path that tells it from the others."""
    for count in range(1, max(len(result.folder.parts) for result in results) + 1):
        if len(set(names := [str(Path(*result.folder.parts[-count:])) for result in results])) == len(results):
            return names
    raise CaseError("One folder is given twice. Give each once.")


def comparison(results: Sequence[Result]) -> str:
    """The HTML of the page."""
    runs = dict(zip(_names(results), results, strict=True))
    for name, result in runs.items():
        if "study" in result.summary:
            raise CaseError(f"{name} is a study, and only runs are compared. Give the folders of runs.")
    found = {
        name: {each.name: each.text for each in (*findings.answers(run.summary), *findings.details(run.summary))}
        for name, run in runs.items()
    }
    values = {name: {row[0]: _in_everyday_units(*row[1:3]) for row in values_of(run)} for name, run in runs.items()}
    differing = _beside(values, only_different=True)
    shown = [("Lesions" if _have_lesions(runs) else "Temperature", _overlay(runs))]
    if timed := {name: run for name, run in runs.items() if run.summary["solver"]["steps"]}:
        shown.append(("Histories", curves.histories(timed)))
    parts = [Part(title, [("", canvas.embedded(canvas.picture(figure)))]) for title, figure in shown if figure]
    span = [extreme(run.field()) for run in runs.values() for extreme in (np.min, np.max)]
    parts += [Part(name, [("", canvas.embedded(pictures.at_the_end(run, span)))]) for name, run in runs.items()]
    rows = differing[2]
    position = len(parts) if len(rows) > 12 else 0  # a long table goes after the pictures
    parts.insert(position, Part("Values that differ", tables=[differing], text="" if rows else "None do."))
    parts.append(Part("Versions", tables=[_beside({name: run.summary["versions"] for name, run in runs.items()})]))
    warnings = [f"{name}: {warning}" for name, run in runs.items() for warning in run.summary["warnings"]]
    lead = [_beside(found), _changes(runs)]
    return render(
        "page.html", title=" and ".join(runs), subtitle="Comparison", lead=lead, warnings=warnings, parts=parts
    )


def _in_everyday_units(value: str, unit: str) -> str:
    try:
        numbers, (factor, unit) = np.array(json.loads(value), dtype=float), everyday_unit(unit)
    except (ValueError, TypeError):
        return f"{value} {unit}"
    return f"{value if factor == 1 else as_words((factor * numbers).tolist())} {unit}"


def _beside(columns: Mapping[str, Mapping[str, str]], only_different: bool = False) -> Table:
    """A table with a column for each run, and a row for each key."""
    keys = dict.fromkeys(key for column in columns.values() for key in column)
    rows: list[Sequence[str]] = [(key, *(column.get(key, "–") for column in columns.values())) for key in keys]
    return "", ("", *columns), [row for row in rows if len(set(row[1:])) > 1 or not only_different]


def _changes(runs: Mapping[str, Result]) -> Table:
    """A table of how each later run differs from the first."""
    (first, base), *others = ((name, run.summary) for name, run in runs.items())
    columns: dict[str, dict[str, str]] = {}
    for name, summary in others:
        column = columns[name] = {"Peak temperature": f"{summary['max_temperature'] - base['max_temperature']:+.2f} K"}
        before, after = (each.get("lesion", {}) for each in (base, summary))
        if before.get("volume") and after and sum(findings.shape_of(base)) == sum(findings.shape_of(summary)):
            column["Lesion"] = f"{after['volume'] / before['volume'] - 1:+.1%}"
        if before.get("margin") is not None and after.get("margin") is not None:
            column["Margin"] = f"{1e3 * (after['margin'] - before['margin']):+.1f} mm"
        for probe in (probe for probe in base["probes"] if probe in summary["probes"]):
            rise = summary["probes"][probe]["temperature"] - base["probes"][probe]["temperature"]
            column[f"Probe {probe}"] = f"{rise:+.2f} K"
    return f"Change from {first}", *_beside(columns)[1:]


def _have_lesions(runs: Mapping[str, Result]) -> bool:
    return any(has_lesion(run.summary) for run in runs.values())


def _overlay(runs: Mapping[str, Result]) -> Figure | None:
    """The lesions on the first run's planes, or the temperatures along a line. Other shapes of mesh have none."""
    first = next(iter(runs.values()))
    if len({findings.shape_of(run.summary) for run in runs.values()}) > 1:
        return None
    if first.summary["mesh"]["dimension"] == 1:
        axes = (figure := canvas.figure(7.5, 4.2)).add_subplot()
        canvas.legend(axes, {name: curves.along_line(axes, run)[0] for name, run in runs.items()})
        return figure
    if not _have_lesions(runs):
        return None
    cutaways = cutaways_of(first)
    figure, panels = figure_for(cutaways, beside=0.1)
    legend = {name: Line2D([], [], color=f"C{place + 3}") for place, name in enumerate(runs)}
    for axes, cutaway in zip(panels, cutaways, strict=True):
        views = [Cutaway(run, cutaway.plane) for run in runs.values() if cutaway.plane.cuts(run)]
        for view in views:
            view.lesion_edge(axes, colour=f"C{list(runs.values()).index(view.result) + 3}")
        whole = Cutaway(first, cutaway.plane, is_whole=True)
        legend |= whole.outline(axes)
        whole.frame(axes, [view.window for view in views if has_lesion(view.result.summary)])
    canvas.legend_below(figure, legend)
    return figure
