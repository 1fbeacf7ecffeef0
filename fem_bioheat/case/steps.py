"""The list [[steps]], which makes a case a treatment of several steps."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from fem_bioheat.case.context import reading
from fem_bioheat.case.fields import Count, Duration, Flag, Length, Names, number
from fem_bioheat.case.overrides import ByPath, flattened
from fem_bioheat.case.section import Mistake, Section, Tree, lookup, one_of
from fem_bioheat.case.units import positive
from fem_bioheat.errors import CaseError

MAX_RUNS = 200  # of one treatment, in steps and dwells. A convention, which catches a slip in a unit
FASTEST = 0.1  # m/s, of a withdrawal; likewise
_CHANGEABLE = re.compile(r"(sources|boundaries|geometry\.(needles|antennas))\..+|tissues\..+\.perfusion(\.\w+)?")


class TreatmentStep(Section):
    """One step of a treatment. It starts from the heat and damage that the step before it left."""

    name: str | None = None
    """The step's name in the results."""
    duration: Duration | None = None
    """The length of the step. A source's `on`, and `t` in a formula, count from the step's start."""
    set: ByPath[Any] = {}  # noqa: RUF012
    """New values by dotted path, from this step on: of sources, boundaries, needles, antennas and perfusion."""
    remove: Names | None = None
    """The dotted paths of keys or tables that are removed from this step on, as "boundaries.needle"."""
    pull_back: Length | None = None
    """How far every needle and antenna is drawn back along its shaft, at the step's start or else at a `speed`."""
    speed: Annotated[float, number(positive("speed", "m/s"))] | None = None
    """Makes the pull-back a steady withdrawal that burns the track, in place of a `duration`."""
    dwells: Count | None = None
    """The number of stops that stand for a withdrawal. By default they are half an active length apart, or less."""
    pause: Flag = False
    """Whether all that heats or freezes is off during this step. Other coolants go on."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of(given, "duration", "speed")
        for key, needed in (("speed", "pull_back"), ("dwells", "speed")):
            if key in given and needed not in given:
                yield (key,), f"goes with {needed}. Add that, or remove this."
        if "speed" in given and given.get("pause") is True:
            yield ("pause",), "leaves the withdrawal nothing to burn with. Give a duration in place of the speed."
        removed = given.get("remove")
        paths = {"set": flattened(given.get("set")), "remove": [removed] if isinstance(removed, str) else removed}
        for key, each in paths.items():
            for path in each if isinstance(each, list | dict) else ():
                if not _CHANGEABLE.fullmatch(str(path)):
                    yield (
                        (key,),
                        f'holds "{path}", which a step cannot change. Give a whole path into sources, boundaries, '
                        "geometry.needles or geometry.antennas, or that of a tissue's perfusion.",
                    )

    def conflicts(self) -> Iterator[Mistake]:
        if (self.dwells or 0) > MAX_RUNS:
            yield ("dwells",), f"may be {MAX_RUNS} at most. Lower it."
        if (self.speed or 0) > FASTEST:
            yield ("speed",), f'= {self.speed:g} is read as m/s, too fast to burn a track. Write it as in "2 mm/s".'

    @property
    def seconds(self) -> float:
        """How long the step lasts."""
        return self.duration or (self.pull_back or 0.0) / (self.speed or 1.0)


def with_total_duration(tree: Tree) -> Tree:
    """A case's tree with time.duration as the sum of its steps. One with no steps is as it was."""
    if not tree.get("steps") or not isinstance(time := tree.get("time", {}), dict):
        return tree
    seconds = 1.0  # in place of steps that are wrong, which have their own messages
    with suppress(CaseError, ValueError, TypeError), reading(nested=False):
        seconds = sum(TreatmentStep.model_validate(step).seconds for step in tree["steps"])
    return tree | {"time": {"duration": seconds} | time}


def conflicts_with_steps(typed: Tree) -> Iterator[Mistake]:
    """The keys of a case, as it was typed, that do not go with its steps."""
    if lookup(typed, "time.duration") is not None:
        yield ("time", "duration"), "does not go with steps, which have their own durations. Remove it."
    if "thermography" in typed:
        yield ("thermography",), "does not go with steps. Remove one of them."
    if len(typed["steps"]) > MAX_RUNS:
        yield ("steps",), f"may be {MAX_RUNS} at most. Join some."


def with_files(value: Any) -> Any:
    """A value of `set` in which each absolute path of a file is a Path, as it is in the rest of a case."""
    if isinstance(value, dict):
        return {key: with_files(item) for key, item in value.items()}
    with suppress(OSError, ValueError):
        if isinstance(value, str) and (path := Path(value)).is_absolute() and path.is_file():
            return path
    return value
