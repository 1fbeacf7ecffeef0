"""Finding a treatment that does a job within limits."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fem_bioheat.api import run
from fem_bioheat.api.result import Result
from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.studies import Plan
from fem_bioheat.errors import BioheatWarning, SolveError
from fem_bioheat.parallel import Comm
from fem_bioheat.report.quantities import Quantity
from fem_bioheat.solver.time.stepper import tolerance_of
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import Findings, Progress, StudyContext, Work, bounded_parameters, finite_or_none
from fem_bioheat.studies.plan.attempts import NO_LESION, TOO_LARGE, Attempts
from fem_bioheat.studies.plan.durations import Durations
from fem_bioheat.studies.plan.goals import goal_of
from fem_bioheat.studies.plan.searching import CLEARANCE, Outcome, Search, slacks

DURATION = "time.duration"
ROUNDS = 3  # of searching on a coarse mesh, and then correcting that by the case's own
COARSER = 1.8  # the factor on mesh.scale for the search, which leaves about a sixth of the cells
HOPELESS = 5  # scales by which a limit is violated, which no finer mesh will mend; a convention

type Final = dict[str, float | None]


class SearchSpace:
    """The values that a plan may vary, as shares of their ranges.

    The duration is not searched over where the margin sets it.
    """

    def __init__(self, case: Case, table: Plan, has_margin: bool) -> None:
        case = case.with_values({"output.times": []}) if DURATION in table.vary else case
        self._all, self._bounds = bounded_parameters(case, table.vary, "plan.vary")
        self.paths = self._all.paths
        self._timed = np.array([has_margin and path == DURATION for path in self.paths])
        self.durations = self._bounds[:, self._timed].ravel().tolist()  # the least and the most, or nothing
        self.start = ((self._all.values - self._bounds[0]) / np.ptp(self._bounds, axis=0))[~self._timed].clip(
            0.25, 0.75
        )

    def values(self, shares: Floats, duration: float | None = None) -> dict[str, float]:
        (low, high), values = self._bounds[:, ~self._timed], self._bounds[1].copy()
        values[~self._timed] = np.clip([float(f"{value:.4g}") for value in low + shares * (high - low)], low, high)
        values[self._timed] = duration or values[self._timed]
        return dict(zip(self.paths, values.tolist(), strict=True))

    def case(self, shares: Floats, duration: float | None = None) -> Case:
        return self._all.with_values(list(self.values(shares, duration).values()))


def _coarsening_of(case: Case, runner: Runner) -> dict[str, float]:
    """The values, by path, that make the search's runs quick. A section is quick as it is."""
    if runner.domain(case).info.dim < 3 or case.geometry.kind == "mesh":
        return {}
    is_controlled = case.time and not case.time.step
    steps = {"time.tolerance": min(3 * tolerance_of(runner.model(case)), 0.1)} if is_controlled else {}
    return {"mesh.scale": COARSER * case.mesh.scale, **steps}


class Planner:
    """Searches for a plan on a coarse mesh, corrects that by the case's own, and runs the plan in full. Collective."""

    def __init__(self, case: Case, table: Plan, comm: Comm) -> None:
        self._case, self._table, self._fine, self._coarse = case, table, Runner(comm), Runner(comm)
        self._goal, self._limits = goal_of(case, table, self._fine)
        self._space, self._coarsening = (
            SearchSpace(case, table, bool(self._goal.targets)),
            _coarsening_of(case, self._fine),
        )
        self._attempts = Attempts(self._goal, table.cool_down)
        self._attempts.with_cool_down(case)  # this refuses heating that cannot be ended
        self._durations = Durations(*self._space.durations) if self._space.durations else None

    def _cost(self, outcome: Outcome) -> float:
        """What the search minimises: the healthy volume that is ablated, or how far off centre a held region is."""
        if self._goal.targets or not (hold := self._table.hold):
            return outcome["healthy"]
        return (
            sum(outcome[f"regions.{hold.region}.{end}_temperature"] - getattr(hold, end) for end in ("min", "max")) ** 2
        )

    def _try(self, shares: Floats, is_coarse: bool = True) -> Outcome:
        """The outcome at one point of the search, with the shortest duration that gives the margin if that varies.

        One that is not coarse has the mesh that its full run would have, adapted at the first duration that it tries.
        """
        self._fine = self._fine if is_coarse else Runner(self._fine.comm)
        runner, coarsening = (self._coarse, self._coarsening) if is_coarse else (self._fine, {})
        adapts = iter([not is_coarse])

        def solve(duration: float | None) -> Outcome:
            case = self._space.case(shares, duration).with_values(coarsening)
            return self._attempts.attempt(runner, case, next(adapts, False))

        return self._durations.shortest(shares, solve, self._table.margin) if self._durations else solve(None)

    def _meets(self, outcome: Outcome) -> bool:
        return min(slacks(outcome, self._limits).values()) > -1e-6

    def _agree(self, first: Outcome, second: Outcome) -> bool:
        """Whether two outcomes are too alike for one to correct the other."""
        slack, other = (slacks(outcome, self._limits) for outcome in (first, second))
        return all(abs(slack[key] - other[key]) < CLEARANCE / 2 for key in slack)

    def _find(self, search: Search, progress: Progress) -> tuple[Floats, float]:
        """Searches, and returns the shares and the duration of the best plan."""
        shares = self._space.start
        tries, radius = self._table.tries or 2 + 6 * len(shares), 0.25
        for _ in range(ROUNDS):
            shares, tries, radius = search.best(shares, tries, radius), 3 + 2 * len(shares), 0.05
            if (outcome := search.outcome(shares)) is None:
                raise SolveError(f"No try could be solved. {search.failure}")
            if min(slacks(outcome, self._limits).values()) < -HOPELESS:
                break
            progress("the same on the case's own mesh")
            found = self._try(shares, is_coarse=False)
            search.offsets = {key: search.offsets.get(key, 0.0) + found[key] - outcome[key] for key in self._limits}
            is_same = not self._coarsening and self._agree(found, outcome)
            if self._meets(outcome := found) or is_same:
                break
        assert outcome
        return shares, outcome["duration"]

    def _run(self, context: StudyContext, case: Case) -> tuple[Result, Final]:
        """Runs a plan in full, into the folder "run", and returns its result and its outcome."""
        context.progress("the full run")
        with warnings.catch_warnings(action="ignore", category=BioheatWarning):
            result = run(
                self._attempts.with_cool_down(case), context.path / "run", force=True, report=False, comm=context.comm
            )
        if self._attempts.lengthen(result.summary):
            return self._run(context, case)
        at_end_of_heating = self._attempts.attempt(self._fine, case, True) if self._goal.at_end_of_heating else {}
        return result, self._goal.outcome(result.summary) | {
            name.text: at_end_of_heating[name.text] for name in self._goal.at_end_of_heating
        }

    def _violated(self, outcome: Final) -> list[str]:
        """The keys of the limits that an outcome does not meet. A limit on what is not known is not met."""
        return [
            key
            for key, ends in self._limits.items()
            if (value := outcome[key]) is None or not ends[0] <= value <= ends[1]
        ]

    def _check(self, context: StudyContext, shares: Floats, duration: float) -> tuple[float, Result, Final]:
        """Runs the plan in full, and again a little longer while only its margin falls short.

        Returns the duration that was run, the run, and its outcome.
        """
        longest = max(self._space.durations, default=duration)
        for longer in (1.005, 1.02, 1.04, 1.1):
            duration = min(float(f"{longer * duration:.3g}"), longest)
            result, outcome = self._run(context, self._space.case(shares, duration))
            if self._violated(outcome) != ["margin"] or duration == longest:
                break
        return duration, result, outcome

    def _rows(self, search: Search, names: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        for key, tried in search.tried.items():
            row: dict[str, Any] = self._space.values(np.array(key), tried["duration"] if tried else None)
            row |= {name: tried[name] if tried else None for name in names}
            row |= {"margin": None} if row.get("margin") in (NO_LESION, TOO_LARGE) else {}
            yield row | {"meets_limits": int(bool(tried and self._meets(tried)))}

    def _infeasibility_warnings(self, outcome: Final) -> Iterator[str]:
        if violated := self._violated(outcome):
            values = {key: outcome[key] for key in ([*violated, "coverage"] if "margin" in violated else violated)}
            words = {key: "not known" if v is None else Quantity.of_response(key).words(v) for key, v in values.items()}
            misses = "; ".join(f"{key} is {value}" for key, value in words.items())
            yield f"No plan was found that meets the limits. In the nearest, {misses}. Widen plan.vary, or ease them."
            for name, source in self._case.sources.items() if self._space.durations else ():
                longest = self._space.durations[1]
                is_endless = source.repeat and not (source.repeat.count or source.repeat.until)
                if source.on and not is_endless and (end := max(b for _, b in source.spans(0, longest))) < longest:
                    yield f"sources.{name}.on ends at {end:g} s, so no plan heats for longer. Remove it to allow that."

    def work(self, context: StudyContext) -> Findings:
        search = Search(self._try, self._limits, self._cost, context.progress)
        shares, duration = self._find(search, context.progress)
        duration, result, outcome = self._check(context, shares, duration)
        rows, time = list(self._rows(search, outcome)), self._space.case(shares, duration).time
        summary = {
            "feasible": not self._violated(outcome),
            "values": self._space.values(shares, duration),
            "cool_down": float(f"{result.times[-1] - time.duration:.9g}") if time else 0.0,
            "outcome": outcome,
            "limits": {
                key: {"min": finite_or_none(low), "max": finite_or_none(high)}
                for key, (low, high) in self._limits.items()
            },
            "tries": len(rows),
        }
        notes = [*self._infeasibility_warnings(outcome), *result.summary["warnings"]]
        return Findings({"plan": summary}, rows, result.summary["accuracy"], notes)


def prepare(case: Case, table: Plan, comm: Comm) -> Work:
    """Checks the goal and the ranges, and returns the work of finding a plan."""
    return Planner(case, table, comm).work
