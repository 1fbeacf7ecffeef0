"""Estimating how one value of a case went over time, and where it may have acted."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.measurements import Measurements
from fem_bioheat.case.section import as_typed, dotted, lookup
from fem_bioheat.case.studies import Estimate, History
from fem_bioheat.errors import CaseError, SolveError
from fem_bioheat.studies.core.runner import MESHED_ANEW, Runner
from fem_bioheat.studies.core.runs import SolvedRun
from fem_bioheat.studies.core.study import Findings, StudyContext, Work, finite_or_none, levels_of, parameters_of
from fem_bioheat.studies.estimate import deconvolution
from fem_bioheat.studies.estimate.predictions import Predictor

MAX_INTERVALS = 1500  # of time. Tikhonov's method factorises a dense matrix with a column for each
# The temperature is linear in these, and they act at once.
DRIVES = ("metabolism", "power", "power_density", "intensity", "factor", "heat_flux", "evaporation", "temperature")


@dataclass(frozen=True)
class Candidate:
    """The history that was estimated for one value of the scan, and the readings that it gives."""

    drive: Floats
    magnitude: float  # its median
    correlation: float
    fitted: Floats


def _resampled(data: Measurements) -> Measurements:
    """The readings at the ends of equal intervals from time 0, as close together as they usually are."""
    if data.times is None or not data.probes or len(times := np.unique(data.times)) < 10:
        raise CaseError("estimate.history needs ten or more times in estimate.data, with a column for each probe.")
    count = min(round(times[-1] / np.median(np.diff(times))), MAX_INTERVALS)
    even, sensors = times[-1] * np.arange(1, count + 1) / count, np.arange(len(data.probes))
    orders = [
        np.flatnonzero(data.places == sensor)[np.argsort(data.times[data.places == sensor])] for sensor in sensors
    ]
    readings = np.concat([np.interp(even, data.times[rows], data.temperatures[rows]) for rows in orders])
    return replace(data, places=np.repeat(sensors, count), times=np.tile(even, len(sensors)), temperatures=readings)


def _estimate(case: Case, table: Estimate, given: History, predictor: Predictor, data: Measurements) -> Candidate:
    """Deconvolves the readings of one case, with their derivative in the drive for the response to a unit step."""
    parameter = parameters_of(case, [given.of], "estimate.history.of")
    parameter = parameters_of(parameter.with_values([parameter[0].value or 1.0]), [given.of], "estimate.history.of")
    found = predictor.with_jacobian(parameter, np.array([1e3 * parameter[0].typical]))
    step = found.jacobian.reshape(len(data.probes), -1).T
    without = (found.temperatures - parameter[0].value * found.jacobian[:, 0]).reshape(len(data.probes), -1).T
    rise = data.temperatures.reshape(len(data.probes), -1).T - without
    if given.method == "sequential":
        drive = deconvolution.sequential(step, rise, given.future_steps or max(len(step) // 6, 1))
    else:
        drive = deconvolution.regularised(step, rise, table.noise)
    known = drive[~np.isnan(drive)]
    magnitude = float(np.median(known)) if len(known) else np.nan
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(np.sign(magnitude) * step.ravel(), rise.ravel())[0, 1]
        held = np.concat([known, np.full(len(drive) - len(known), known[-1] if len(known) else np.nan)])
        return Candidate(
            drive, magnitude, float(correlation), (without + deconvolution.convolved(step, held)).T.ravel()
        )


def _scan(
    context: StudyContext, runner: Runner, cases: Sequence[Case], estimate: Callable[[Runner, Case], Candidate]
) -> list[Candidate]:
    """Collective. The estimate of each case, on the runner's mesh if that serves it and else on its own."""
    comm, is_spread = context.comm, runner.comm.size < context.comm.size
    mine: dict[int, Candidate | Exception] = {}
    for index in range(comm.rank, len(cases), comm.size) if is_spread else range(len(cases)):
        context.progress(f"candidate {index + 1} of {len(cases)}")
        try:
            (own := runner.copy()).renew(cases[index])
            mine[index] = estimate(own, cases[index])
        except (CaseError, SolveError) as error:  # every rank must hear of it
            mine[index] = error
    found = {index: each for theirs in comm.allgather(mine) for index, each in theirs.items()}
    if failure := next((each for each in found.values() if isinstance(each, Exception)), None):
        raise failure
    return [found[index] for index in range(len(cases))]


def _ranked(found: Sequence[Candidate]) -> list[int]:
    return sorted(range(len(found)), key=lambda index: -np.nan_to_num(found[index].correlation, nan=-2))


def _adapted(runner: Runner, case: Case, path: str, drive: Floats) -> SolvedRun:
    """Collective. Adapts the runner to the case with the drive at its strongest, or as typed if that cannot be run."""
    with suppress(CaseError, SolveError):
        strongest = parameters_of(case, [path], "").with_values([drive[np.abs(np.nan_to_num(drive)).argmax()]])
        runner.renew(strongest)
        return runner.adapt(strongest, [])
    runner.renew(case)
    return runner.adapt(case, [])


def _linearising_values(case: Case) -> dict[str, Any]:
    """Values, by path, that turn off the nonlinear responses to heat which presets have brought."""
    values: dict[str, Any] = {}
    is_electric = any(source.kind == "rf" for source in case.sources.values())
    for name, tissue in case.regions.items():
        typed, key = as_typed(tissue), dotted(("tissues", name))
        if tissue.damage and tissue.damage.stops_perfusion and not lookup(typed, "damage.stops_perfusion"):
            values[f"{key}.damage.stops_perfusion"] = False
        rise = "electrical_temperature_coefficient"
        if is_electric and getattr(tissue, rise) and rise not in typed:
            values[f"{key}.{rise}"] = 0.0
    return values


def prepare(
    case: Case,
    table: Estimate,
    predictor: Predictor,
    measured: Measurements,
    rows_of: Callable[..., list[dict[str, Any]]],
) -> Work:
    """Checks that the case is linear in the drive, and returns the work of [estimate.history]."""
    given, data = table.history, _resampled(measured)
    assert given is not None and data.times is not None
    case = case.with_values(frozen := _linearising_values(case))
    model, times = predictor.runner.model(case), np.unique(data.times)
    parameter, *more = parameters_of(case, [given.of], "estimate.history.of")
    source = case.sources.get(given.of.split(".")[1]) if given.of.startswith("sources.") else None
    if (
        more
        or given.of.rpartition(".")[2] not in DRIVES
        or parameter.is_factor
        or (source and source.switches(times[-1]))
    ):
        raise CaseError(
            f"estimate.history.of must be a constant {', '.join(DRIVES[:-1])} or temperature, with no switching."
        )
    is_timed = any(
        "t" in w.value.variables for w in model.values.watched if w.key.startswith("tissues.") or w.key.endswith(".h")
    )
    if not model.is_linear or model.content or model.controlled or is_timed:
        raise CaseError("estimate.history needs a case that is linear in the temperature, with constant properties.")
    if case.time and case.time.initial == "steady" and not source:
        raise CaseError("estimate.history.of would change the resting state too. Give time.initial a temperature.")
    if (given.future_steps or 0) > len(times) // 2:
        raise CaseError(f"estimate.history.future_steps must be at most half of the {len(times)} readings. Lower it.")
    ((path, levels),) = given.scan.items() if given.scan else [("", [None])]
    scanned = levels_of(case, path, levels, "estimate.history.scan") if path else levels
    cases = [
        parameters_of(case, [path], "estimate.history.scan").assign({path: at}) if path else case for at in scanned
    ]

    def estimate(runner: Runner, case: Case) -> Candidate:
        return _estimate(case, table, given, Predictor(runner, data), data)

    def work(context: StudyContext) -> Findings:
        runner = predictor.runner
        found, resolution = _scan(context, runner, cases, estimate), runner.resolution
        ranked = _ranked(found)
        solved = _adapted(runner, cases[ranked[0]], given.of, found[ranked[0]].drive)
        if path.startswith(MESHED_ANEW):  # no other candidate can have the best one's mesh
            found[ranked[0]] = estimate(runner, cases[ranked[0]])
        elif runner.resolution is not resolution:
            ranked = _ranked(found := _scan(context, runner, cases, estimate))
        best = found[ranked[0]]
        rms = float(np.sqrt(np.mean((best.fitted - data.temperatures) ** 2)))
        if not rms < max(np.ptp(data.temperatures), 1e-3):
            raise SolveError("The estimate has blown up. Raise estimate.history.future_steps, or use a nearer sensor.")
        history = {
            "of": given.of,
            "method": given.method,
            "magnitude": best.magnitude,
            "correlation": finite_or_none(best.correlation),
        }
        if path:
            values = [parameters_of(each, [path], "").values.tolist() for each in cases]
            history |= {"scanned": path, "at": values[ranked[0]][0] if len(values[0]) == 1 else values[ranked[0]]}
            history["candidates"] = [
                {
                    "at": values[p][0] if len(values[p]) == 1 else values[p],
                    "magnitude": finite_or_none(found[p].magnitude),
                    "correlation": finite_or_none(found[p].correlation),
                }
                for p in ranked
            ]
        drive = np.tile(best.drive, len(data.probes))
        rows = [
            row | {given.of: finite_or_none(value)}
            for row, value in zip(rows_of(data, best.fitted), drive, strict=True)
        ]
        warnings = list(solved.accuracy_warnings)
        if table.noise and rms > 1.5 * table.noise:
            warnings.append(f"The misfit, {rms:.3g} K, is larger than the noise explains.")
        if frozen:
            warnings.append(
                f"This estimate is linear, so it leaves out {' and '.join(frozen)}. It holds only for mild heating."
            )
        if path and len(cases) > 2 and ranked[0] in (0, len(cases) - 1):
            warnings.append(f"The best candidate is at an end of the scan, so a better {path} may lie beyond it.")
        summary = {"history": history, "fit": {"rms": rms, "readings": len(rows)}}
        return Findings(summary, rows, solved.summary["accuracy"], warnings)

    return work
