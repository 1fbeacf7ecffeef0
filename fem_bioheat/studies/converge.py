"""The error of a run's mesh and steps, by the grid convergence index (Celik and others 2008)."""

from collections.abc import Sequence
from typing import Any

from scipy.optimize import brentq

from fem_bioheat.case import Case, responses
from fem_bioheat.case.responses import Name
from fem_bioheat.case.stages import stages_of
from fem_bioheat.case.studies import Converge
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import cache, scripts
from fem_bioheat.parallel import Comm, on_all, on_root
from fem_bioheat.solver.time.stepper import tolerance_of
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.runs import Run, SolvedRun
from fem_bioheat.studies.core.study import Findings, StudyContext, Work
from fem_bioheat.studies.core.treatments import require_in_summary, solve_treatment

type Row = dict[str, Any]  # of converge.csv
type Summary = dict[str, Any]

# The usual factors of safety of the grid convergence index: where three meshes show an order, and where they do not.
SAFETY, SAFETY_WITH_NO_ORDER = 1.25, 3.0
TIGHTER = 8  # the tolerance of a step goes as its cube, so this halves the steps


def observed_order(sizes: Sequence[float], values: Sequence[float]) -> float | None:
    """The p for which value = limit + C size^p on three meshes, coarsest first. None if there is none up to 12."""
    coarse, fine = values[1] - values[0], values[2] - values[1]

    def misfit(p: float) -> float:
        a, b, c = ((size / sizes[0]) ** p for size in sizes)
        return (c - b) / (b - a) - fine / coarse

    return brentq(misfit, 0.01, 12) if coarse * fine > 0 and misfit(0.01) * misfit(12) < 0 else None


def assess(sizes: Sequence[float], values: Sequence[float], from_steps: float, degree: int) -> dict[str, Any]:
    """The order, extrapolated value and interval of one response, from its values on three meshes, coarsest first.

    `from_steps` is what still finer time steps would add to each value, and `degree` is that of the elements.
    """
    order, change, spread = observed_order(sizes, values), values[2] - values[1], max(values) - min(values)
    is_exact = spread <= 1e-9 * abs(values[2])
    is_asymptotic = is_exact or (order is not None and 0.5 <= order <= 2 * degree + 1)
    best, error = values[2] + from_steps, SAFETY_WITH_NO_ORDER * spread
    if order and is_asymptotic:
        best += change / ((sizes[1] / sizes[2]) ** order - 1)
        error = SAFETY * abs(change) / ((sizes[1] / sizes[2]) ** min(order, degree + 1) - 1)
    width = error + 2 * abs(from_steps)
    return {
        "asymptotic": is_asymptotic,
        "order": None if is_exact else order,
        "extrapolated": best if is_asymptotic else None,
        "gci": error / abs(values[2]) if is_asymptotic and values[2] else None,
        "time_error": -from_steps,
        "low": best - width,
        "high": best + width,
    }


def _sizes(cells: Sequence[int], dim: int) -> list[float]:
    """The mean size of the cells of three meshes, coarsest first, from their numbers. They must differ."""
    sizes = [count ** (-1 / dim) for count in cells]
    if not sizes[0] > 1.05 * sizes[1] > 1.05**2 * sizes[2]:
        raise CaseError("mesh.scale hardly changes this mesh, as where a .geo fixes its cell counts. Give it sizes.")
    return sizes


def _row(case: Case, values: dict[str, float | None], summary: Summary) -> Row:
    return {"scale": case.mesh.scale, "cells": summary["mesh"]["cells"], "steps": summary["solver"]["steps"], **values}


def _unrefined(comm: Comm, case: Case, names: Sequence[Name]) -> Row:
    """The row of a run that is not refined afterward. A treatment's is that of its last mesh."""
    if case.steps:
        return _row(case, *solve_treatment(comm, case.with_values({"mesh.max_unknowns": 1}), names))
    solved = Runner(comm).solve(case, names)
    return _row(case, solved.values, solved.summary)


def _adapted(runner: Runner, case: Case, names: Sequence[Name], tolerance: float) -> tuple[Row, Row, Summary]:
    """Solves the case as `run` does. Returns the rows of its first run and of its last, and that one's summary.

    The first is not yet refined, and its time steps have this `tolerance`.
    """
    if case.steps:
        values, summary = solve_treatment(runner.comm, case, names)
        own = {} if case.time and case.time.step else {"time.tolerance": tolerance}
        last, is_refined = _row(case, values, summary), summary["accuracy"]["earlier_runs"]
        return _unrefined(runner.comm, case.with_values(own), names) if is_refined else last, last, summary
    rows = []

    def solve(run: Run) -> SolvedRun:
        solved = run.solve()
        rows.append(_row(case, solved.values, solved.summary))
        return solved

    summary = runner.adapt(case, names, solve).summary
    return rows[0], rows[-1], summary


def prepare(case: Case, table: Converge, comm: Comm) -> Work:
    """Checks the case, and returns the work: runs on a coarser mesh, its own and a finer one, with halved steps.

    None of the three is adapted after its run, which would make them alike. Only the run that gives `value` is.
    """
    names = responses.read(case, table.responses, "converge.responses")
    require_in_summary(case, names)
    case = responses.prepared(case, names)
    if case.geometry.kind == "mesh":
        raise CaseError("geometry.file is meshed already, so converge cannot refine it. Sweep mesh.refine instead.")
    runner = Runner(comm)
    model = runner.model(on_all(comm, lambda: stages_of(case, scripts.resolved))[0].case if case.steps else case)
    tolerance, dim = tolerance_of(model), model.domain.info.dim
    tighter = {"time.tolerance": max(tolerance / TIGHTER, 1e-9)} if case.time else {}
    tighter = {"time.step": case.time.step / 2} if case.time and case.time.step else tighter
    cases = [case.with_values(tighter | {"mesh.scale": case.mesh.scale * table.ratio**power}) for power in (1, 0, -1)]
    if case.geometry.kind == "geo":  # the cells that the physics adds would hide that the others stay as they are
        _sizes(on_root(comm, lambda: [len(cache.mesh_of(each.geometry, each.mesh).cells) for each in cases]), dim)

    def work(context: StudyContext) -> Findings:
        context.progress("the case as it is")
        first, last, own = _adapted(runner, case, names, tolerance)
        rows, warnings = [], list(own["warnings"])
        for index, each in enumerate(cases, 1):
            context.progress(f"mesh {index} of {len(cases)}")
            rows.append(_unrefined(comm, each, names) if case.time or index != 2 else first)
        sizes = _sizes([row["cells"] for row in rows], dim)
        rows += [first] if case.time else []  # with the case's own steps, it shows their error
        rows += [last] if own["accuracy"]["earlier_runs"] else []
        summary = {}
        for name in (name.text for name in names):
            values = [each[name] for each in rows]
            if None in values:
                warnings.append(f"{name} does not exist in every run, so its error is not known.")
                continue
            from_steps = (values[1] - first[name]) / 3
            summary[name] = {"value": last[name], **assess(sizes, values[:3], from_steps, case.mesh.degree)}
            if not summary[name]["asymptotic"]:
                warnings.append(
                    f"{name} is not yet asymptotic, so its interval is three times the spread of the runs. If that is "
                    "too wide, lower mesh.scale or raise converge.ratio."
                )
        runs = [row | {"size": row["cells"] ** (-1 / dim) / sizes[1]} for row in rows]
        return Findings({"converge": summary, "runs": runs}, runs, own["accuracy"], warnings)

    return work
