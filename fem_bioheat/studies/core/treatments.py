"""A study's runs of treatments in several steps, which are solved as `run` solves them."""

import shutil
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.api.result import Result
from fem_bioheat.api.running import run_on, scratch_folder
from fem_bioheat.case import Case
from fem_bioheat.case.responses import Name, is_in_summary
from fem_bioheat.errors import BioheatWarning, refuse
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.studies.core.runs import summary_value


def require_in_summary(case: Case, names: Iterable[Name]) -> None:
    """Raises a CaseError if the case has steps, and a response is not one that a treatment's summary has."""
    unknown = (name.text for name in names if case.steps and (name.time is not None or not is_in_summary(name)))
    remedy = "Choose a response that is in summary.json, such as max_temperature or lesion.volume."
    refuse((f'The response "{text}" is not followed through steps. {remedy}' for text in unknown), case._label)


def run_quietly(comm: Comm, case: Case, path: Path) -> Result:
    """Collective. Runs a case into a folder, with no report. Its warnings are only in its summary."""
    with warnings.catch_warnings(action="ignore", category=BioheatWarning):
        return run_on(checked_mesh, case, path, comm, True, False, False, None, None)


def solve_treatment(comm: Comm, case: Case, names: Sequence[Name]) -> tuple[dict[str, float | None], dict[str, Any]]:
    """Collective. The value of each response of a case with steps, and its summary. No folder is kept."""
    require_in_summary(case, names)
    path = on_root(comm, scratch_folder)
    try:
        summary = run_quietly(comm, case, path).summary
    finally:
        if comm.rank == 0:
            shutil.rmtree(path, ignore_errors=True)
    return {name.text: summary_value(summary, name) for name in names}, summary
