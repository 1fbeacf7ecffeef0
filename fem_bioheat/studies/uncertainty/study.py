"""From distributions of parameters to intervals of responses."""

import base64
import zlib
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from fem_bioheat.api.loading import checked_stages
from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case, responses
from fem_bioheat.case.responses import Name
from fem_bioheat.case.studies import Uncertainty
from fem_bioheat.errors import CaseError, SolveError
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.fields import FieldWriter
from fem_bioheat.studies.core import batch
from fem_bioheat.studies.core.central import Central
from fem_bioheat.studies.core.derivatives import differentiate
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.runs import Run, SolvedRun
from fem_bioheat.studies.core.study import Findings, StudyContext, Work, finite_or_none, parameters_of
from fem_bioheat.studies.core.treatments import require_in_summary, solve_treatment
from fem_bioheat.studies.uncertainty.distributions import distribution_of


class _Solved(NamedTuple):
    """The responses and the summary of the case at the means, and the `outcomes` of the samples."""

    nominal: dict[str, float | None]
    summary: dict[str, Any]
    outcomes: list[batch.Outcome]
    shifts: dict[str, Floats]  # of each response, under one sd of each parameter. A treatment in steps has none
    warnings: list[str]


def saltelli_design(distributions: Sequence[Any], table: Uncertainty) -> Floats:
    """Each run's parameters, in Saltelli's design: the samples A, then B, then A with each column in turn from B."""
    shares = stats.qmc.Sobol(2 * len(distributions), seed=table.seed).random(table.samples).clip(1e-9, 1 - 1e-9)
    a, b = (
        np.column_stack([distribution.ppf(column) for distribution, column in zip(distributions, half.T, strict=True)])
        for half in np.hsplit(shares, 2)
    )
    crossed = [np.where(np.arange(len(distributions)) == column, b, a) for column in range(len(distributions))]
    return np.concat([a, b, *(crossed if table.sobol and len(distributions) > 1 else [])])


def _sobol(values: Floats, count: int, paths: list[str], seed: int) -> dict[str, Any]:
    """The first-order and total Sobol indices of one response, with their 95 % errors by the bootstrap."""
    a, b, *crossed = values.reshape(-1, count)
    if not crossed or not np.ptp(values):
        return {}

    def indices(rows: np.ndarray) -> Floats:
        runs = {"f_A": a[None, rows], "f_B": b[None, rows], "f_AB": np.array(crossed)[:, None, rows]}
        found = stats.sobol_indices(func=runs, n=count)
        return np.array([found.first_order, found.total_order]).reshape(2, -1)

    resampled = [indices(rows) for rows in np.random.default_rng(seed).integers(count, size=(200, count))]
    columns = zip(paths, indices(np.arange(count)).T, 1.96 * np.std(resampled, axis=0).T, strict=True)
    keys = ("first", "total", "first_error", "total_error")
    return {path: dict(zip(keys, map(finite_or_none, (*index, *error)), strict=True)) for path, index, error in columns}


def _ablated(points: Floats, solved: SolvedRun) -> dict[str, Any]:
    """Whether the node nearest to each of the points is dead, packed small."""
    model, domain = solved.model, solved.model.domain
    if not model.damage.laws:
        return {}
    is_dead = model.damage.at_nodes(model.damage.levels.clip(-10), -10) >= 0
    nodes, marks = (np.concat(model.comm.allgather(part)) for part in (domain.points[: domain.owned], is_dead))
    return {
        "ablated": base64.b64encode(
            zlib.compress(np.packbits(marks[KDTree(nodes).query(points)[1]]).tobytes())
        ).decode()
    }


def _save_probability(
    context: StudyContext, runner: Runner, case: Case, points: Floats, outcomes: list[batch.Outcome]
) -> None:
    """Writes the fields of the central case, with the share of the runs in which each node was ablated."""
    unpacked = (np.frombuffer(zlib.decompress(base64.b64decode(outcome["ablated"])), np.uint8) for outcome in outcomes)
    probability = sum(np.unpackbits(bits, count=len(points)) / len(outcomes) for bits in unpacked)
    with closing(Run(runner.job(case), [])) as run:
        run.solve(also=[fields := FieldWriter(run.model, context.path, None, ["ablation_probability"])])
        fields.add(
            "ablation_probability", np.asarray(probability)[KDTree(points).query(run.model.domain.points)[1]], -1
        )
        fields.finish()


def _linearised(value: float | None, shifts: Floats, paths: list[str]) -> dict[str, Any]:
    """A response's sd and 95 % interval to first order, from its `shifts` under one sd of each parameter."""
    value, sd = np.nan if value is None else value, float(np.linalg.norm(shifts))
    shares = {path: finite_or_none(shift**2 / sd**2) if sd else None for path, shift in zip(paths, shifts, strict=True)}
    return {
        "sd": finite_or_none(sd),
        "low": finite_or_none(value - 1.96 * sd),
        "high": finite_or_none(value + 1.96 * sd),
        "shares": shares,
    }


def _sampled(values: Floats) -> dict[str, Any]:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
    found = {"mean": values.mean(), "sd": values.std(ddof=1), "low": low, "median": median, "high": high}
    return {key: finite_or_none(value) for key, value in found.items()}


def prepare(case: Case, table: Uncertainty, comm: Comm) -> Work:
    """Checks the distributions, draws the samples, and returns the work of running them."""
    names: list[Name] = responses.read(case, table.responses, "uncertainty.responses")
    given = parameters_of(responses.prepared(case, names), table.parameters, "uncertainty.parameters")
    if lists := table.parameters.keys() - set(given.paths):
        raise CaseError(f'uncertainty.parameters holds the list "{min(lists)}". Give its items, as "{min(lists)}.0".')
    distributions = [distribution_of(given, index, each) for index, each in enumerate(table.parameters.values())]
    means, samples, runner = (
        [float(distribution.mean()) for distribution in distributions],
        saltelli_design(distributions, table),
        Runner(comm),
    )
    central = parameters_of(given.with_values(means), given.paths, "uncertainty.parameters")
    sds = np.array(
        [
            distribution.std() / (mean if p.is_factor else 1)
            for distribution, mean, p in zip(distributions, means, given, strict=True)
        ]
    )
    if case.steps:
        require_in_summary(case, names)
        on_root(comm, lambda: checked_stages(central.case))
    else:
        runner.model(central.case)

    def sampled(context: StudyContext, *sharing: Any) -> list[batch.Outcome]:
        """The outcome of each sample. `sharing` has the central case of `run_all`, and what more it is to keep."""
        cases = [partial(given.with_values, row) for row in samples]
        outcomes = batch.run_all(context, cases, lambda _: names, table.ranks_per_run, *sharing)
        for row, outcome in zip(samples, outcomes, strict=True):
            if "error" in outcome:  # leaving it out would bias the rest
                where = ", ".join(f"{path} = {value:.4g}" for path, value in zip(given.paths, row, strict=True))
                raise SolveError(f"The run with {where} failed: {outcome['error']} Narrow the distributions.")
        return outcomes

    def of_one_run(context: StudyContext) -> _Solved:
        derivatives = differentiate(runner, central, names, 1, context.progress)
        base = derivatives.base
        points = base.model.domain.on_whole_mesh(lambda mesh: mesh.points)
        adapted = Central(central.case, names, comm.bcast(runner.resolution))
        outcomes = sampled(context, adapted, partial(_ablated, points))
        if "ablated" in outcomes[0]:
            _save_probability(context, runner, central.case, points, outcomes)
        shifts = {name.text: gradient * sds for name, gradient in zip(names, derivatives.first, strict=True)}
        return _Solved(base.values, base.summary, outcomes, shifts, base.accuracy_warnings)

    def work(context: StudyContext) -> Findings:
        if case.steps:
            solved = _Solved(*solve_treatment(comm, central.case, names), sampled(context, None), {}, [])
        else:
            solved = of_one_run(context)
        outcomes, found = solved.outcomes, dict[str, dict[str, Any]]()
        warnings = [*batch.warnings_of(outcomes), *solved.warnings]
        for name in (name.text for name in names):
            values = np.array([o["values"][name] for o in outcomes], dtype=float)
            found[name] = {"nominal": (nominal := solved.nominal[name])}
            if name in solved.shifts:
                found[name]["linear"] = _linearised(nominal, solved.shifts[name], given.paths)
            if np.isnan(values).any():
                warnings.append(f"{name} does not exist in {np.isnan(values).sum()} runs, so it has no interval.")
                continue
            found[name] |= {
                "sampled": _sampled(values),
                "sobol": _sobol(values, table.samples, given.paths, table.seed),
            }
        rows = [
            dict(zip(given.paths, row.tolist(), strict=True)) | o["values"]
            for row, o in zip(samples, outcomes, strict=True)
        ]
        described = {
            path: {"mean": mean, "sd": float(distribution.std())}
            for path, mean, distribution in zip(given.paths, means, distributions, strict=True)
        }
        summary = {
            "uncertainty": found,
            "parameters": described,
            "runs": len(rows),
            "mesh": solved.summary["mesh"],
        }
        return Findings(summary, rows, batch.worst_accuracy([*outcomes, solved.summary]), warnings)

    return work
