"""Finding a treatment that does a job within limits."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from fem_bioheat.api import run
from fem_bioheat.api.result import Result
from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.plans import Plan
from fem_bioheat.errors import BioheatWarning, SolveError
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import Findings, Progress, StudyContext, Work, bounded_parameters
from fem_bioheat.studies.plan import verdicts
from fem_bioheat.studies.plan.attempts import NO_LESION, TOO_LARGE, Attempts, coarsening_of
from fem_bioheat.studies.plan.burns import BurnPlanner
from fem_bioheat.studies.plan.durations import Durations
from fem_bioheat.studies.plan.entries import Access
from fem_bioheat.studies.plan.goals import goal_of
from fem_bioheat.studies.plan.searching import CLEARANCE, Outcome, Search, slacks
from fem_bioheat.studies.plan.tracks import Obstacles, Track, avoided_regions
from fem_bioheat.studies.plan.verdicts import Final

DURATION = "time.duration"
ROUNDS = 3  # of searching on a coarse mesh, and then correcting that by the case's own
HOPELESS = 5  # scales by which a limit is violated, which no finer mesh will mend; a convention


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


class Planner:
    """Searches for a plan on a coarse mesh, corrects that by the case's own, and runs the plan in full. Collective."""

    def __init__(self, case: Case, table: Plan, comm: Comm) -> None:
        self._table, self._fine, self._coarse = table, Runner(comm), Runner(comm)
        self._goal, self._limits = goal_of(case, table, self._fine)
        if table.least_clearance is not None:
            case = self._fine.domain(case).on_whole_mesh(partial(self._survey, case))
        self._case = case
        self._space, self._coarsening = (
            SearchSpace(case, table, bool(self._goal.targets)),
            coarsening_of(case, self._fine),
        )
        self._attempts = Attempts(self._goal, table.cool_down)
        self._attempts.with_cool_down(case)  # this refuses heating that cannot be ended
        self._durations = Durations(*self._space.durations) if self._space.durations else None

    def _survey(self, case: Case, mesh: MeshData) -> Case:
        """Finds what the tracks must keep clear of, which only rank 0 knows. Returns the case with its entry chosen.

        That is the clearest to the middle of the first target.
        """
        if not self._table.entry:
            self._obstacles = Obstacles(case, mesh, avoided_regions(case, self._table))
            return case
        access = Access(case, self._table, mesh)
        self._obstacles = access.obstacles
        return access.placed(case, access.shortlist(np.round([self._goal.targets[0].centre], 4))[0][1])

    def _clearance(self, applicators: Mapping[str, Any]) -> Outcome:
        is_limited = "clearance" in self._limits
        return on_root(self._fine.comm, lambda: self._obstacles.outcome(applicators)) if is_limited else {}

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
            outcome = self._attempts.attempt(runner, case, next(adapts, False))
            return outcome | self._clearance(runner.applicators)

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
        context.progress(
            f"the full run, with {self._attempts.heating(case):g} s of heating" if case.time else "the full run"
        )
        with warnings.catch_warnings(action="ignore", category=BioheatWarning):
            result = run(
                self._attempts.with_cool_down(case), context.path / "run", force=True, report=False, comm=context.comm
            )
        if self._attempts.lengthen(result.summary):
            return self._run(context, case)
        at_end_of_heating = self._attempts.attempt(self._fine, case, True) if self._goal.at_end_of_heating else {}
        outcome = self._goal.outcome(result.summary) | self._clearance(result.summary["applicators"])
        return result, outcome | {name.text: at_end_of_heating[name.text] for name in self._goal.at_end_of_heating}

    def _check(self, context: StudyContext, shares: Floats, duration: float) -> tuple[float, Result, Final]:
        """Runs the plan in full, and again a little longer while only its margin falls short.

        Returns the duration that was run, the run, and its outcome.
        """
        longest = max(self._space.durations, default=duration)
        for longer in (1.005, 1.02, 1.04, 1.1):
            duration = min(float(f"{longer * duration:.3g}"), longest)
            result, outcome = self._run(context, self._space.case(shares, duration))
            if verdicts.violated(outcome, self._limits) != ["margin"] or duration == longest:
                break
        return duration, result, outcome

    def _rows(self, search: Search, names: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        for key, tried in search.tried.items():
            row: dict[str, Any] = self._space.values(np.array(key), tried["duration"] if tried else None)
            row |= {name: tried[name] if tried else None for name in names}
            row |= {"margin": None} if row.get("margin") in (NO_LESION, TOO_LARGE) else {}
            yield row | {"meets_limits": int(bool(tried and self._meets(tried)))}

    def _infeasibility_warnings(self, outcome: Final) -> Iterator[str]:
        yield from verdicts.warnings(outcome, self._limits, "Widen plan.vary, or ease them.")
        if verdicts.violated(outcome, self._limits):
            for name, source in self._case.sources.items() if self._space.durations else ():
                longest = self._space.durations[1]
                is_endless = source.repeat and not (source.repeat.count or source.repeat.until)
                if source.on and not is_endless and (end := max(b for _, b in source.spans(0, longest))) < longest:
                    yield f"sources.{name}.on ends at {end:g} s, so no plan heats for longer. Remove it to allow that."

    def work(self, context: StudyContext) -> Findings:
        search = Search(self._try, self._limits, self._cost, context.progress)
        shares, duration = self._find(search, context.progress)
        duration, result, outcome = self._check(context, shares, duration)
        rows, heating = list(self._rows(search, outcome)), self._attempts.heating(self._space.case(shares, duration))
        cool_down = float(f"{result.times[-1] - heating:.9g}") if heating else 0.0
        values = self._space.values(shares, heating)
        summary = verdicts.summary(outcome, self._limits, values, heating, cool_down, len(rows))
        if self._table.least_clearance is not None:
            tracks = [Track.of(own) for own in result.summary["applicators"].values()]
            summary["burns"] = on_root(context.comm, lambda: [self._obstacles.summary(track) for track in tracks])
        on_root(context.comm, lambda: verdicts.copy_markups(result.folder))
        notes = [*self._infeasibility_warnings(outcome), *result.summary["warnings"]]
        return Findings({"plan": summary}, rows, result.summary["accuracy"], notes)


def prepare(case: Case, table: Plan, comm: Comm) -> Work:
    """Checks the goal and the ranges, and returns the work of finding a plan."""
    return (Planner if table.vary else BurnPlanner)(case, table, comm).work
