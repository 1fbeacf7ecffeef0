"""Finding a treatment that does a job within limits."""

import math
import warnings
from typing import Any

import numpy as np

from fem_bioheat.api import run
from fem_bioheat.api.result import Result
from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case, responses
from fem_bioheat.case.studies import Plan
from fem_bioheat.errors import BioheatWarning, CaseError, SolveError, suggest
from fem_bioheat.meshing.hosts import tumours_of
from fem_bioheat.parallel import Comm
from fem_bioheat.solver.stepping import tolerance_of
from fem_bioheat.studies.attempts import SEEN, Goal, attempt, outcome_of
from fem_bioheat.studies.frame import Findings, Progress, Setting, Work, bounded
from fem_bioheat.studies.runs import Runner
from fem_bioheat.studies.searching import Limits, Outcome, Search, slacks
from fem_bioheat.studies.sensitivities import number

DURATION = "time.duration"
ROUNDS = 3  # of searching on a coarse mesh, and then correcting that by the case's own
COARSER = 1.8
HOPELESS = 5  # scales by which a limit is broken, which no finer mesh will mend


def _limits(case: Case, table: Plan, tumours: list[str]) -> tuple[Limits, list[responses.Name]]:
    limits: Limits = {}
    if hold := table.hold:
        limits |= {f"regions.{hold.region}.{end}_temperature": ends for end, ends in hold.limits.items()}
    for region in table.protect or ():
        limits[f"regions.{region}.ablated_fraction"] = -math.inf, 0.0
    names = responses.read(case, [*limits, *table.limits], "plan")
    for name in names:
        if name.path[0] not in SEEN or name.time is not None or not responses.is_in_summary(name):
            raise CaseError(f'plan.limits cannot hold "{name.text}". Limit a probe, a region, the lesion or the peak.')
        if given := table.limits.get(name.text):
            ends = name.read_range(given.min, given.max, f'plan.limits."{name.text}"')
            limits[name.text] = (
                max(ends[0], limits.get(name.text, ends)[0]),
                min(ends[1], limits.get(name.text, ends)[1]),
            )
    return limits | ({"margin": (table.margin, math.inf)} if tumours else {}), names


def _tumours(case: Case, table: Plan, runner: Runner) -> list[str]:
    if table.hold and not table.tumours:
        return []
    model = runner.model(case)
    known = [name for name in tumours_of(case, model.domain.outline) if name in model.damage.laws]
    for name in (name for name in table.tumours or () if name not in known):
        raise CaseError(f'plan.tumours holds "{name}", which is not a tumour with damage. {suggest(name, known)}')
    if not known:
        raise CaseError("plan has nothing to do. It needs a tumour with damage in a run over time, or else plan.hold.")
    return list(table.tumours or known)


class Space:
    """The values that a plan may vary. The duration is not searched over where each run can stop by itself."""

    def __init__(self, case: Case, table: Plan, can_stop: bool) -> None:
        case = case.with_values({"output.times": []}) if DURATION in table.vary else case
        self._all, self._bounds = bounded(case, table.vary, "plan.vary")
        self.paths = self._all.paths
        self._timed = np.array([can_stop and path == DURATION for path in self.paths])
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


def _roughening(case: Case, runner: Runner) -> dict[str, float]:
    """What makes the search quick. A section is quick as it is."""
    if runner.domain(case).outline.dim < 3 or case.geometry.kind == "mesh":
        return {}
    is_controlled = case.time and not case.time.step
    steps = {"time.tolerance": min(3 * tolerance_of(runner.model(case)), 0.1)} if is_controlled else {}
    return {"mesh.scale": COARSER * case.mesh.scale, **steps}


class Planner:
    """Collective."""

    def __init__(self, case: Case, table: Plan, comm: Comm) -> None:
        self._table, self._fine, self._coarse = table, Runner(comm), Runner(comm)
        tumours = _tumours(case, table, self._fine)
        self._limits, names = _limits(case, table, tumours)
        self._space, self._rough = Space(case, table, can_stop=bool(tumours)), _roughening(case, self._fine)
        self._goal = Goal(tumours, table.margin, names, min(self._space.durations, default=None))

    def _cost(self, outcome: Outcome) -> float:
        if self._goal.tumours or not (hold := self._table.hold):
            return outcome["healthy"]
        return (
            sum(outcome[f"regions.{hold.region}.{end}_temperature"] - getattr(hold, end) for end in ("min", "max")) ** 2
        )

    def _try(self, shares: Floats) -> Outcome:
        return attempt(self._coarse.model(self._space.case(shares).with_values(self._rough)), self._goal)

    def _find(self, search: Search, tell: Progress) -> tuple[Floats, float]:
        """The shares and the duration."""
        shares = self._space.start
        tries, radius = self._table.tries or 2 + 6 * len(shares), 0.25
        for _ in range(ROUNDS):
            shares, tries, radius = search.best(shares, tries, radius), 3 + 2 * len(shares), 0.05
            if (outcome := search.outcome(shares)) is None:
                raise SolveError(f"No try could be solved. {search.failure}")
            if not self._rough or min(slacks(outcome, self._limits).values()) < -HOPELESS:
                break
            tell("the same on the case's own mesh")
            found = attempt(self._fine.model(self._space.case(shares)), self._goal)
            search.offsets = {key: search.offsets.get(key, 0.0) + found[key] - outcome[key] for key in self._limits}
            if min(slacks(outcome := found, self._limits).values()) > -1e-6:
                break
        assert outcome
        return shares, outcome["duration"]

    def _check(self, setting: Setting, shares: Floats, duration: float) -> tuple[float, Result, list[str]]:
        """The duration that was run, the run, and the limits that it breaks."""
        longest = max(self._space.durations, default=duration)
        for longer in (1.005, 1.04, 1.1):
            setting.tell("the full run")
            duration = min(float(f"{longer * duration:.3g}"), longest)
            with warnings.catch_warnings(action="ignore", category=BioheatWarning):
                case, folder = self._space.case(shares, duration), setting.path / "run"
                result = run(case, folder, force=True, report=False, comm=setting.comm)
            broken = [
                key for key, slack in slacks(outcome_of(result.summary, self._goal), self._limits).items() if slack < 0
            ]
            if broken != ["margin"] or duration == longest:
                break
        return duration, result, broken

    def work(self, setting: Setting) -> Findings:
        search = Search(self._try, self._limits, self._cost, setting.tell)
        shares, duration = self._find(search, setting.tell)
        duration, result, broken = self._check(setting, shares, duration)
        outcome, rows = outcome_of(result.summary, self._goal), []
        for key, tried in search.tried.items():
            row: dict[str, Any] = self._space.values(np.array(key), tried["duration"] if tried else None)
            row |= {name: tried[name] if tried else None for name in outcome}
            rows.append(row | {"meets_limits": int(bool(tried and min(slacks(tried, self._limits).values()) > -1e-6))})
        limits = {key: {"min": number(low), "max": number(high)} for key, (low, high) in self._limits.items()}
        summary = {"feasible": not broken, "values": self._space.values(shares, duration), "outcome": outcome}
        misses = "; ".join(f"{key} is {outcome[key]:.4g}" for key in broken)
        refusal = f"No plan was found that meets the limits. In the nearest, {misses}. Widen plan.vary, or ease them."
        notes = [*[refusal] * bool(broken), *result.summary["warnings"]]
        return Findings({"plan": summary | {"limits": limits, "tries": len(rows)}}, rows, notes)


def prepare(case: Case, table: Plan, comm: Comm) -> Work:
    return Planner(case, table, comm).work
