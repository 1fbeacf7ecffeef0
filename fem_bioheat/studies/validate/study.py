"""Running the measured cases, and setting each prediction beside its measurement."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from fem_bioheat import parallel
from fem_bioheat.api.loading import load_case
from fem_bioheat.api.result import Result
from fem_bioheat.api.running import finished
from fem_bioheat.case import Case
from fem_bioheat.case.responses import Name
from fem_bioheat.case.section import Tree
from fem_bioheat.errors import CaseError, SolveError, suggest
from fem_bioheat.results.claiming import claim_folder
from fem_bioheat.studies.core import batch
from fem_bioheat.studies.core.study import Findings, Progress, StudyContext, write_findings
from fem_bioheat.studies.validate.measured import MICROWAVE, READINGS, Reading, cases

QUICK = {"mesh.scale": 3, "time.tolerance": 2e-3}  # for an ablation; its diameter moves by up to 8 %


def _chosen(sources: Sequence[str]) -> list[Reading]:
    known = {reading.source.lower(): reading.source for reading in READINGS}
    for source in sources:
        if source.lower() not in known:
            raise CaseError(f'"{source}" is not a measurement. {suggest(source, known.values())}')
    return [reading for reading in READINGS if not sources or reading.source.lower() in map(str.lower, sources)]


def _case(tree: Tree, is_quick: bool) -> Case:
    return load_case(tree, QUICK if is_quick and "generator" in tree.get("sources", ()) else None)


def _row(reading: Reading, values: dict[str, dict[str, float | None]]) -> dict[str, Any]:
    """A reading beside its prediction. A temperature in °C has no true zero, so its error is not given as a share."""
    found = [values[run][response] for run in reading.runs for response in reading.responses.split()]
    predicted = None if None in found else reading.combine(*found)
    unit = reading.unit or Name.of(reading.responses).unit
    return {
        **{key: getattr(reading, key) for key in ("source", "setting", "quantity", "measured", "spread")},
        "predicted": predicted,
        "unit": unit,
        "error": None if predicted is None or unit == "°C" else predicted / reading.measured - 1,
        "seen": int(reading.was_seen),
    }


def errors_of(rows: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """The median size of the relative errors in some rows, and the range of those errors."""
    if not (errors := [row["error"] for row in rows]):
        return None
    return {"count": len(errors), "median": median(map(abs, errors)), "least": min(errors), "most": max(errors)}


def _compare(context: StudyContext, readings: list[Reading], is_quick: bool) -> Findings:
    trees = {name: tree for name, tree in cases().items() if any(name in reading.runs for reading in readings)}
    texts = [{text for r in readings if name in r.runs for text in r.responses.split()} for name in trees]
    runs = [partial(_case, tree, is_quick) for tree in trees.values()]
    outcomes = batch.run_all(context, runs, lambda index: [*map(Name.of, sorted(texts[index]))], 1, None)
    by_name = dict(zip(trees, outcomes, strict=True))
    for name, outcome in by_name.items():
        if "error" in outcome:
            raise SolveError(f'The case "{name}" failed. {outcome["error"]}')
    rows = [_row(reading, {name: outcome["values"] for name, outcome in by_name.items()}) for reading in readings]
    sizes = {quantity: [row for row in rows if row["quantity"] == quantity] for quantity in ("diameter", "length")}
    errors = {f"microwave_{q}": errors_of([r for r in own if r["source"] == MICROWAVE]) for q, own in sizes.items()}
    sizes = {quantity: [row for row in own if row["source"] != MICROWAVE] for quantity, own in sizes.items()}
    errors |= {quantity: errors_of(own) for quantity, own in sizes.items()}
    errors["unseen_diameter"] = errors_of([row for row in sizes["diameter"] if not row["seen"]])
    notes = [f"{name}: {warning}" for name, outcome in by_name.items() for warning in outcome["warnings"]]
    summary = {"validate": {"quick": is_quick, "errors": errors, "readings": rows}}
    return Findings(summary, rows, batch.worst_accuracy(outcomes), notes)


def validate(
    output: Path,
    sources: Sequence[str] = (),
    is_quick: bool = False,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Collective. Solves the experiments of some `sources`, or of all, and writes predictions beside measurements.

    The runs are spread over the ranks.
    """
    comm, start = parallel.world(), time.perf_counter()
    with parallel.supervised(comm):
        readings = _chosen(sources)
        with claim_folder(comm, output, force or resume, keep_runs=resume) as folder:
            found = _compare(StudyContext(comm, output, progress or (lambda _: None)), readings, is_quick)
            write_findings(comm, folder, "validate", "Predictions beside measurements", found, start)
        return finished(comm, output, report, is_temporary=False)
