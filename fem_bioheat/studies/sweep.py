"""A grid or a list of cases, to one table."""

import math
import re
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from fem_bioheat.case import Case, responses
from fem_bioheat.case.studies import Sweep
from fem_bioheat.errors import CaseError, SolveError
from fem_bioheat.parallel import Comm
from fem_bioheat.studies.core import batch
from fem_bioheat.studies.core.central import Central
from fem_bioheat.studies.core.study import Findings, StudyContext, Work, levels_of, parameters_of
from fem_bioheat.studies.core.treatments import require_in_summary

MAX_RUNS = 100_000  # a convention, to catch a grid that is larger than was meant


def _case_with(case: Case, values: dict[str, Any]) -> Case:
    geometry = [path for path in values if path.startswith("geometry.")]
    with suppress(CaseError):  # these may be defaults of a script, which must be written out to be changed
        return parameters_of(case, geometry, "sweep").assign(values)
    return case.with_values(values)


def _shown(case: Case, path: str, given: Any) -> Any:
    """A swept value as the table shows it: in SI, if it is one number.

    A file is shown from the case's folder or the working one, if it is in either.
    """
    with suppress(CaseError):
        found = parameters_of(_case_with(case, {path: given}), [path], "sweep")
        if len(found) == 1 and not found[0].is_factor:
            return found[0].value
    folders = "|".join(re.escape(str(folder)) for folder in (case._folder, Path.cwd()))
    return re.sub(rf"(?:^|(?<='))(?:{folders})/", "", str(given))


def prepare(case: Case, table: Sweep, comm: Comm) -> Work:
    """Lists the runs, refuses a sweep of which none is a valid case, and returns the work of running them."""
    reflections = [f"sources.{name}.reflection_start" for name in case.sources]
    names = responses.read(case, table.responses, "sweep.responses", reflections)
    require_in_summary(case, names)
    grid = {path: levels_of(case, path, given, "sweep.grid") for path, given in table.grid.items()}
    if (count := math.prod(map(len, grid.values())) * max(len(table.runs), 1)) > MAX_RUNS:
        raise CaseError(f"sweep has {count:,} runs, and may have {MAX_RUNS:,}. Thin its grid.").within(case._label)
    points = [
        run | dict(zip(grid, levels, strict=True)) for run in table.runs or [{}] for levels in product(*grid.values())
    ]
    refusals = []
    for point in points:
        try:
            _case_with(case, point)
            break
        except CaseError as error:
            refusals.append(error)
    else:
        raise refusals[0].within(case._label)

    def work(context: StudyContext) -> Findings:
        cases = [partial(_case_with, case, point) for point in points]
        central = Central(responses.prepared(case, names), names)
        outcomes = batch.run_all(context, cases, lambda _: names, table.ranks_per_run, central)
        failed = {index: outcome for index, outcome in enumerate(outcomes, 1) if "error" in outcome}
        if len(failed) == len(outcomes):
            raise (CaseError if failed[1]["is_refused"] else SolveError)(
                f"Every run failed. The first: {failed[1]['error']}"
            )
        paths, rows = list(dict.fromkeys(path for point in points for path in point)), []
        for index, (point, outcome) in enumerate(zip(points, outcomes, strict=True), 1):
            row = {"run": index} | {path: _shown(case, path, point[path]) if path in point else None for path in paths}
            row |= {name.text: outcome.get("values", {}).get(name.text) for name in names}
            rows.append(row | {"error": outcome.get("error")})
        summary = {"parameters": paths, "responses": [name.text for name in names], "runs": rows, "failed": len(failed)}
        warnings = [f"Run {index} failed: {outcome['error']}" for index, outcome in failed.items()]
        warnings = [*warnings[:10], *batch.warnings_of(outcomes)]
        return Findings({"sweep": summary}, rows, batch.worst_accuracy(outcomes), warnings)

    return work
