"""One try at a plan: a run that stops as soon as it has done the job."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from fem_bioheat.case.responses import Name
from fem_bioheat.physics.model import Model
from fem_bioheat.results.lesion import Lesion
from fem_bioheat.results.probes import Probes
from fem_bioheat.results.sources import Sources
from fem_bioheat.results.summary import merge
from fem_bioheat.results.temperatures import Temperatures
from fem_bioheat.solver import stepping
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.studies.runs import looked_up

NO_LESION = -0.05  # m, as a margin
ALL_DEAD = 1.0
SEEN = ("probes", "regions", "tumours", "lesion", "max_temperature", "min_temperature")  # groups of responses


@dataclass(frozen=True)
class Goal:
    tumours: Sequence[str]
    margin: float
    limited: Sequence[Name]
    earliest: float | None  # the shortest duration, if the run may stop early


def outcome_of(summary: dict[str, Any], goal: Goal) -> dict[str, float]:
    """The `margin`, the `healthy` volume that is ablated, and each limited response."""
    found = {name.text: looked_up(summary, name) or 0.0 for name in goal.limited}
    if goal.tumours:
        margins = [summary["tumours"][name]["margin"] for name in goal.tumours]
        found["margin"] = min(
            (ALL_DEAD if summary["lesion"]["volume"] else NO_LESION) if m is None else m for m in margins
        )
        regions = (region for name, region in summary["regions"].items() if name not in summary["tumours"])
        found["healthy"] = sum(region["volume"] * region.get("ablated_fraction", 0.0) for region in regions)
    return found


def attempt(model: Model, goal: Goal) -> dict[str, float]:
    """Collective. The outcome with its `duration`: at the end, or between two steps where the margin is reached."""
    lesion = Lesion(model) if model.damage.laws else None
    observers, before = [Probes(model), Sources(model), Temperatures(model), *filter(None, [lesion])], None
    end = model.case.time.duration if model.case.time else 0.0
    with closing(Coupling(model)) as coupling:
        for step in stepping.solve(coupling):
            for observer in observers:
                observer.observe(step)
            may_stop = lesion and goal.earliest is not None and min(map(lesion.fraction, goal.tumours)) > 0.5
            if not (may_stop or step.time == end):
                continue
            summary: dict[str, Any] = {}
            for observer in observers:
                merge(summary, observer.summary())
            now = outcome_of(summary, goal) | {"duration": step.time}
            if may_stop and now["margin"] >= goal.margin and step.time >= (goal.earliest or 0):
                return _between(before, now, goal) if before else now
            before = now
    return now


def _between(before: dict[str, float], now: dict[str, float], goal: Goal) -> dict[str, float]:
    wanted = {"margin": goal.margin, "duration": goal.earliest or 0.0}
    shares = [(level - before[key]) / (now[key] - before[key]) for key, level in wanted.items() if before[key] < level]
    share = 1.0 if now["margin"] == ALL_DEAD else max(shares, default=0.0)
    return {key: before[key] + share * (now[key] - before[key]) for key in now}
