"""One try at a plan: a run through the heating and its cool-down, and what it has achieved."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.cooling import end_of_heating, with_cool_down
from fem_bioheat.case.responses import Name
from fem_bioheat.measures.ice import Ice
from fem_bioheat.measures.lesion import Lesion
from fem_bioheat.measures.observer import Observer
from fem_bioheat.measures.probes import Probes
from fem_bioheat.measures.temperatures import Temperatures
from fem_bioheat.physics.model import Model
from fem_bioheat.results.summary import merged_summary
from fem_bioheat.solver import driver
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time.stepper import tolerance_of
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.runs import Run, SolvedRun, summary_value

# The parts of the summary that a try measures, and so in which a plan can limit a response.
LIMITABLE = ("probes", "regions", "tumours", "lesion", "injury", "ice", "max_temperature", "min_temperature")
FINAL_QUANTITIES = ("temperature", "mean_temperature", "min_temperature")  # of a probe or a region
FIRST_COOL_DOWN = 240.0  # s, or the time of heating if that is less. It is only a first guess
DOUBLINGS = 6  # of a cool-down that proves too short
# Margins in m that a search takes where there is no lesion, and where all the tissue is dead. They are conventions,
# beyond any real margin.
NO_LESION, TOO_LARGE = -0.05, 0.05

COARSER = 1.8  # the factor on mesh.scale for the search, which leaves about a sixth of the cells

type Summary = dict[str, Any]


@dataclass(frozen=True)
class Target:
    """A tumour, or the piece of it nearest to a `centre`. The pieces' order by size may differ on another mesh."""

    tumour: str
    piece: int | None
    centre: Sequence[float]
    points: Floats  # that fill it, in the mesh's axes

    def of(self, summary: Summary) -> Summary:
        """This target's part of a run's summary."""
        whole = summary["tumours"][self.tumour]
        if self.piece is None:
            return whole
        misses = [
            (round(math.dist(p["centre"], self.centre), 4), n != self.piece) for n, p in enumerate(whole["pieces"])
        ]
        return whole["pieces"][misses.index(min(misses))]


@dataclass(frozen=True)
class Goal:
    """What a plan is judged by: the tumours to ablate, and the responses that have limits.

    With `follows_cooling`, each run goes on through a cool-down, since damage still grows then.
    """

    targets: Sequence[Target]
    limited: Sequence[Name]
    follows_cooling: bool

    @property
    def at_end_of_heating(self) -> list[Name]:
        """The final temperatures that the plan limits. They are read when the heating ends, before the cool-down."""
        return [
            name for name in self.limited if name.item and name.quantity in FINAL_QUANTITIES and self.follows_cooling
        ]

    def outcome(self, summary: Summary) -> dict[str, float | None]:
        """Each limited response; the least `margin` and `coverage`; and the `healthy` volume that is ablated."""
        found = {name.text: summary_value(summary, name) for name in self.limited}
        if tumours := [target.of(summary) for target in self.targets]:
            margins = [tumour["margin"] for tumour in tumours]
            found["margin"] = None if None in margins else min(margins)
            found["coverage"] = min(tumour["ablated_fraction"] for tumour in tumours)
            regions = (region for name, region in summary["regions"].items() if name not in summary["tumours"])
            found["healthy"] = sum(region["volume"] * region.get("ablated_fraction", 0.0) for region in regions)
        return found

    def for_search(self, summary: Summary) -> dict[str, float]:
        """As `outcome`, with a number in place of each null that shows a search which way to go. No plan reports it."""
        found = {key: value or 0.0 for key, value in self.outcome(summary).items()}
        margins = [_margin_for_search(target.of(summary), summary) for target in self.targets]
        return found | ({"margin": min(margins)} if margins else {})


def _margin_for_search(tumour: Summary, summary: Summary) -> float:
    if tumour["margin"] is not None:
        return tumour["margin"]
    if bound := tumour["margin_bound"]:  # it reaches tissue whose fate is not known
        return bound["distance"]
    return TOO_LARGE if summary["lesion"]["volume"] else NO_LESION


def coarsening_of(case: Case, runner: Runner) -> dict[str, float]:
    """The values, by path, that make the search's runs quick. A section is quick as it is."""
    if runner.domain(case).info.dim < 3 or case.geometry.kind == "mesh":
        return {}
    is_controlled = case.time and not case.time.step
    steps = {"time.tolerance": min(3 * tolerance_of(runner.model(case)), 0.1)} if is_controlled else {}
    return {"mesh.scale": COARSER * case.mesh.scale, **steps}


class _Thermometers(Observer):
    """Follows the probes and the regions, and keeps the `readings` of some responses at one time."""

    def __init__(self, model: Model, names: Sequence[Name], time: float) -> None:
        self.parts, self._names, self._time = [Probes(model), Temperatures(model)], names, time
        self.readings: dict[str, float] = {}

    def observe(self, step: Step) -> dict[str, float]:
        for observer in self.parts:
            observer.observe(step)
        if self._names and math.isclose(step.time, self._time):
            summary = merged_summary(self.parts)
            self.readings = {name.text: summary_value(summary, name) or 0.0 for name in self._names}
        return {}


class Attempts:
    """Solves the tries of a plan, and learns how long their cool-down must be, unless that is `given`. Collective."""

    def __init__(self, goal: Goal, given: float | None) -> None:
        self._goal, self._given, self._doubled = goal, given, 0

    def heating(self, case: Case) -> float:
        """How long a try lasts before its cool-down."""
        if not case.time:
            return 0.0
        return end_of_heating(case) if self._goal.follows_cooling else case.time.duration

    def with_cool_down(self, case: Case) -> Case:
        """The case with its cool-down."""
        if not (self._goal.follows_cooling and case.time):
            return case
        return with_cool_down(case, self._given or min(self.heating(case), FIRST_COOL_DOWN) * 2**self._doubled)

    def lengthen(self, summary: Summary) -> bool:
        """Doubles the cool-down if a run ended too soon, and returns whether the run must be made again."""
        is_growing = any(summary.get(zone, {}).get("is_growing") for zone in ("lesion", "injury"))
        is_short = is_growing and self._goal.follows_cooling and not self._given and self._doubled < DOUBLINGS
        self._doubled += is_short
        return is_short

    def attempt(self, runner: Runner, case: Case, adapts: bool = False) -> dict[str, float]:
        """Solves one try, and returns its outcome for a search, with the case's `duration`.

        It is on the runner's mesh if that serves it. If it `adapts`, it refines that as a full run would.
        """
        duration, solve = case.time.duration if case.time else 0.0, self._adapt if adapts else self._solve
        runner.renew(self.with_cool_down(case))
        summary, at_end_of_heating = solve(runner, case)
        while self.lengthen(summary):
            summary, at_end_of_heating = solve(runner, case)
        return self._goal.for_search(summary) | at_end_of_heating | {"duration": duration}

    def _solve(self, runner: Runner, case: Case) -> tuple[Summary, dict[str, float]]:
        """The summary at the end, and the temperatures at the end of the heating."""
        model = runner.model(self.with_cool_down(case))
        thermometers = _Thermometers(model, self._goal.at_end_of_heating, self.heating(case))
        with closing(Coupling(model)) as coupling:
            for step in driver.solve(coupling):
                thermometers.observe(step)
        lesion = [Lesion(model)] if model.damage.laws else []
        return merged_summary([*thermometers.parts, *lesion, Ice(model)]), thermometers.readings

    def _adapt(self, runner: Runner, case: Case) -> tuple[Summary, dict[str, float]]:
        """As `_solve`, to the case's tolerance."""
        readings: dict[str, float] = {}

        def solve(run: Run) -> SolvedRun:
            thermometers = _Thermometers(run.model, self._goal.at_end_of_heating, self.heating(case))
            solved = run.solve(also=[thermometers])
            readings.update(thermometers.readings)
            return solved

        return runner.adapt(self.with_cool_down(case), [], solve).summary, readings
