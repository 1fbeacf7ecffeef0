"""`Source`, the base class of the tables of all kinds of source."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

from fem_bioheat.case.fields import Count, Duration, Moment, varying
from fem_bioheat.case.section import Mistake, Section, Tree, lookup
from fem_bioheat.case.units import Kind
from fem_bioheat.case.values import Value

POWER = Kind("power", "W", low=0)
MAX_SWITCHES = 100_000  # of one source in a run. A convention, which catches a slip in the unit of a time

Power = Annotated[Value, varying(POWER, "t")]


def names(given: Tree, key: str) -> list[str]:
    """The names under a dotted key of a table that has not been checked yet."""
    value = lookup(given, key)
    return [name for name in (value if isinstance(value, list) else [value]) if isinstance(name, str)]


def changes_of_turn(in_turn: float | None, duration: float) -> set[float]:
    """The times at which applicators change over, if they take turns of so many seconds."""
    return {n * in_turn for n in range(1, min(math.ceil(duration / in_turn), MAX_SWITCHES + 2))} if in_turn else set()


def whose_turn(in_turn: float | None, count: int, time: float) -> int:
    """The index of the one of `count` applicators that is live at a time. It is 0 if they take no turns."""
    if not in_turn:
        return 0
    ended = round(time / in_turn)  # compared as a product, which rounds as `changes_of_turn` does
    return max(ended - (time <= ended * in_turn), 0) % count


class Repeat(Section):
    """Makes a train of pulses from the spans in `on`, which come again `every` so long."""

    every: Duration
    """The period."""
    count: Count | None = None
    """How many times the spans come in all. By default until the run ends."""
    until: Moment | None = None
    """The time at which the train is cut off."""


class Source(Section):
    """What every source has: its kind, and when it is on. The class variables tell the checks about its keys."""

    boundary_keys: ClassVar[tuple[str, ...]] = ()  # keys that list boundaries
    region_keys: ClassVar[tuple[str, ...]] = ()  # keys that list regions
    timed_keys: ClassVar[tuple[str, ...]] = ("on",)  # keys that a steady case cannot have
    reads_peaks: ClassVar[bool] = False  # whether it needs the highest temperature so far, at each place
    latent_tolerance: ClassVar[float] = math.inf  # the most that time.tolerance is by default, where tissue boils
    summary_keys: ClassVar[tuple[str, ...]] = ()  # that it may have in summary.json, besides its energy or power

    kind: str
    """The kind of source."""
    on: tuple[tuple[Moment, Moment], ...] | None = None
    """When the source is on, as [[start, end], ...]. By default always."""
    repeat: Repeat | None = None
    """Repeats the spans in `on`."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        given.setdefault("kind", cls.model_fields["kind"].default)  # in place: a typed source keeps its kind as a tree
        return given

    @classmethod
    def needs(cls, given: Tree) -> tuple[str, ...]:
        """The properties that every tissue must have for this source."""
        return ()

    def conflicts(self) -> Iterator[Mistake]:
        for index, (start, end) in enumerate(self.on or ()):
            if end <= start:
                yield ("on", index), f"ends at {end:g} s, which is not after its start. Write [start, end]."
        if self.repeat and not self.on:
            yield ("repeat",), 'has nothing to repeat. Add the first pulse, as in on = [[0, "10 ms"]].'
        elif self.repeat and self.on and (extent := max(e for _, e in self.on) - min(self.on)[0]) > self.repeat.every:
            yield ("repeat", "every"), f"is shorter than the {extent:g} s that the spans in on cover. Lengthen it."

    def spans(self, start: float, end: float) -> list[tuple[float, float]]:
        """The spans in which the source is on, with their repeats: all that meet these times, and a few more."""
        if not (self.on and (repeat := self.repeat)):
            return [(-math.inf, math.inf)] if self.on is None else list(self.on)
        until, offset = math.inf if repeat.until is None else repeat.until, min(self.on)[0]
        first = max(math.floor((start - offset) / repeat.every) - 1, 0)
        last = min(
            math.floor((min(end, until) - offset) / repeat.every) + 2, repeat.count or math.inf, first + MAX_SWITCHES
        )
        shifts = [turn * repeat.every for turn in range(first, int(last))]
        return [(a + shift, min(b + shift, until)) for shift in shifts for a, b in self.on if a + shift < until]

    def on_since(self, time: float) -> float | None:
        """When the span began that a time is in, if it is in one. At a switch it is as it was just before."""
        return min((max(start, 0.0) for start, end in self.spans(time, time) if start < time <= end), default=None)

    def is_on(self, time: float) -> bool:
        """Whether the source is on at a time."""
        return self.on_since(time) is not None

    def switches(self, duration: float) -> set[float]:
        """The times, known beforehand, at which the source's heat jumps."""
        return {moment for span in self.spans(0, duration) for moment in span} if self.on else set()
