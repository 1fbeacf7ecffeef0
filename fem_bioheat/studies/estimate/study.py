"""Fitting the values of a case to measured temperatures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.measurements import Measurements, read_measurements
from fem_bioheat.case.studies import Estimate
from fem_bioheat.errors import CaseError
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.writing import write_atomically
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import Findings, StudyContext, Work, bounded_parameters
from fem_bioheat.studies.estimate import histories
from fem_bioheat.studies.estimate.fitting import Fitter
from fem_bioheat.studies.estimate.imaging import Imaging, imaging_of, is_alignment
from fem_bioheat.studies.estimate.intervals import by_given_path, fit_warnings, intervals
from fem_bioheat.studies.estimate.polishing import polished
from fem_bioheat.studies.estimate.predictions import Predictor
from fem_bioheat.studies.estimate.tumour_search import HealthyRunner, evidence, of_tumours, under_the_warm_spot

SHARED_ABOVE = 5000  # degrees of freedom; a smaller problem is quicker on one rank
NO_TUMOUR = "The data give no evidence of a tumour: a healthy body fits as well. Its values mean nothing."


def _by_pair(paths: list[str], matrix: Floats) -> dict[str, dict[str, float]]:
    return {path: dict(zip(paths, row, strict=True)) for path, row in zip(paths, matrix.tolist(), strict=True)}


def rows_of(data: Measurements, fitted: Floats) -> list[dict[str, Any]]:
    """The rows of estimate.csv: each reading, with its fitted value and its residual."""
    columns: dict[str, Any] = {} if data.times is None else {"time": data.times}
    if data.probes:
        columns["probe"] = np.array(data.probes)[data.places]
    else:
        columns |= dict(zip("xyz", data.points[data.places].T, strict=True))
    if data.pixels is not None:
        columns |= dict(zip(("column", "row"), data.pixels[data.places].T, strict=True))
    columns |= {"measured": data.temperatures, "fitted": fitted, "residual": data.temperatures - fitted}
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def prepare(case: Case, table: Estimate, comm: Comm) -> Work:
    """Reads the measurements, checks the unknowns, and returns the work: a fit, or the estimate of a history."""
    if not isinstance(path := table.data, Path):
        return _prepare_for_images(case, table, comm)
    data = on_root(comm, lambda: read_measurements(case, path, "estimate.data"))
    return _prepare_for_readings(case, table, _runner(case, comm), data)


def _runner(case: Case, comm: Comm) -> Runner:
    """Collective. A runner on all the ranks, or one for each rank alone if the case is small."""
    runner = Runner(comm)
    is_small = comm.size > 1 and runner.domain(case).space.dofmap.index_map.size_global < SHARED_ABOVE
    return Runner(MPI.COMM_SELF) if is_small else runner


def _prepare_for_images(case: Case, table: Estimate, comm: Comm) -> Work:
    """The work for a camera's images. Its alignment is fitted here, and the other unknowns to the readings after it."""
    if not (rest := {path: bounds for path, bounds in table.unknowns.items() if not is_alignment(path)}):
        raise CaseError('estimate.unknowns holds only the alignment. Add a value, such as "estimate.camera.offset".')
    runner = _runner(case, comm)
    try:
        imaging = runner.domain(case).on_whole_mesh(lambda mesh: imaging_of(case, table, mesh))
    except CaseError as error:
        raise error.within(case._label) from None
    of_blocks = table.model_copy(update={"unknowns": rest, "noise": table.noise and table.noise / imaging.side})
    # A block's noise may be below the model's own error, which no further start would remove.
    fit = _prepare_for_readings(case, of_blocks, runner, imaging.data, imaging.misaligned, table.noise or 0.0)

    def work(context: StudyContext) -> Findings:
        found = fit(context)
        on_root(comm, lambda: write_atomically(context.path / "outline.csv", _outline_table(imaging)))
        summary = found.summary | {"estimate": found.summary["estimate"] | imaging.alignment, "camera": imaging.summary}
        return replace(found, summary=summary, warnings=[*imaging.warnings, *found.warnings])

    return work


def _outline_table(imaging: Imaging) -> str:
    rows = (f"{name},{column:g},{row:g}\n" for name, points in imaging.outlines.items() for column, row in points)
    return "of,column,row\n" + "".join(rows)


def _biases(runner: Runner, case: Case, data: Measurements, misaligned: Sequence[Measurements]) -> list[Floats]:
    """Collective. How much the predictions change if the readings were taken at each other set of points."""
    sets = [data, *misaligned] if misaligned else []
    found = [Predictor(runner, each).of(runner.model(case)).temperatures for each in sets]
    return [each - found[0] for each in found[1:]]


def _prepare_for_readings(
    case: Case,
    table: Estimate,
    runner: Runner,
    data: Measurements,
    misaligned: Sequence[Measurements] = (),
    enough: float = 0.0,
) -> Work:
    """The work for readings at known points. `misaligned` is as in `Imaging`, and `enough` as in `Fitter.search`."""
    model, predictor = runner.model(case), Predictor(runner, data)
    predictor.sampler(model)
    if table.history:
        return histories.prepare(case, table, predictor, data, rows_of)
    unknowns, bounds = bounded_parameters(case, table.unknowns, "estimate.unknowns")
    indices, healthy = of_tumours(unknowns, model), Predictor(HealthyRunner(runner), data)
    healthy_model = healthy.runner.model(case) if indices else None
    table.require_enough(len(data.temperatures), len(unknowns))

    def work(context: StudyContext) -> Findings:
        fitter, hints = Fitter(predictor, unknowns, bounds, data.temperatures, table.noise, context.progress), []
        if healthy_model and table.starts > 1:
            hints = under_the_warm_spot(fitter, data, data.temperatures - healthy.of(healthy_model).temperatures, model)
        fit, starts = fitter.search(hints, table.starts, table.seed, enough)
        fit, solved, unsettled = polished(fitter, predictor, fit, context.progress)
        healthy.offsets = predictor.offsets
        biases = _biases(runner, fitter.case_at(fit.shares), data, misaligned)
        columns, widths, correlation = intervals(fitter, fit, solved.model, bool(table.noise), biases)
        quality = {"rms": (fit.squares / len(fit.residuals)) ** 0.5, "noise": fitter.variance(fit) ** 0.5}
        quality |= {"readings": len(fit.residuals), "starts": starts, "runs": predictor.runs}
        quality |= {"methods": predictor.methods, "correlation": _by_pair(unknowns.paths, correlation)}
        quality |= evidence(fitter, fit, healthy, indices, table, data) if indices else {}
        warnings = list(fit_warnings(fitter, fit, widths, correlation))
        if not quality.get("tumour_found", True):
            warnings = [NO_TUMOUR, *(warning for warning in warnings if warning.startswith("The misfit"))]
        warnings += [*unsettled, *solved.summary["warnings"]]
        summary = {"estimate": by_given_path(list(table.unknowns), unknowns.paths, columns), "fit": quality}
        return Findings(summary, rows_of(data, data.temperatures + fit.residuals), solved.summary["accuracy"], warnings)

    return work
