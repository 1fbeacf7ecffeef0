"""The table [plan]."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from fem_bioheat.case.fields import Count, Direction, Distance, Duration, Names, Point3, Temperature, number
from fem_bioheat.case.overrides import ByPath
from fem_bioheat.case.section import Mistake, Section, Tree, one_of
from fem_bioheat.case.units import MM, Kind

CLEARANCE = 2 * MM  # the default of plan.clearance; a convention
MAX_BURNS = 12  # a convention, since each burn is a run of its own in each try


class Range(Section):
    """The bounds of a value."""

    min: Any = None
    """The lower bound."""
    max: Any = None
    """The upper bound."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if not given:
            yield (), "needs a min or a max."


class Entry(Section):
    """Where an applicator may come from: some `candidates`, a box from `min` to `max`, or a cone of directions."""

    candidates: Annotated[tuple[Point3, ...], Field(min_length=1)] | None = None
    """Points that the shaft may pass through, as on the skin."""
    min: Point3 | None = None
    """The lowest corner of a box of such points, which may be flat."""
    max: Point3 | None = None
    """The highest corner of that box."""
    direction: Direction | None = None
    """The axis of a cone of directions, from the tip toward the handle."""
    angle: Annotated[float, number(Kind("an angle", "rad", low=0))] | None = None
    """The most by which the shaft may be turned from that axis, as in "30 deg"."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        for pair in (("min", "max"), ("direction", "angle")):
            for key, other in (pair, pair[::-1]):
                if key in given and other not in given:
                    yield (other,), f"is missing, and {key} needs it. Add it."
        yield from one_of(given, "candidates", "min", "direction")

    def conflicts(self) -> Iterator[Mistake]:
        if self.min and self.max and any(low > high for low, high in zip(self.min, self.max, strict=True)):
            yield ("min",), "is above max in some coordinate. Give the box's lowest corner and its highest."
        if (self.angle or 0) > math.pi * (1 + 1e-9):
            yield (
                ("angle",),
                f'= {self.angle:g} is read in radians. Did you mean "{self.angle:g} deg"? It is 180° at most.',
            )


class Hold(Section):
    """A range of temperature to bring a region into, as in hyperthermia."""

    region: str
    """The region to warm."""
    min: Temperature = 40.0
    """All of the region must end above this temperature."""
    max: Temperature = 45.0
    """None of the region may ever pass this temperature."""

    def conflicts(self) -> Iterator[Mistake]:
        if self.min >= self.max:
            yield ("min",), "must be below max."

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {"min": (self.min, math.inf), "max": (-math.inf, self.max)}


class Plan(Section):
    """A search for a treatment that ablates tumours or warms a region, within limits."""

    vary: ByPath[Range] = {}  # noqa: RUF012
    """The values that the search may change, with bounds for each dotted path."""
    entry: Entry | None = None
    """The window from which the plan chooses the applicator's entry or direction."""
    max_burns: Count | None = None
    """Lets the plan place up to this many burns, and take the fewest that give the margin. It needs no `vary`."""
    clearance: Distance | None = None
    """The least gap between a track and a vessel, or a region in `protect` or `avoid`. By default 2 mm."""
    avoid: Names | None = None
    """More regions that a track must keep clear of, though they may be heated."""
    tumours: Names | None = None
    """The tumours to ablate, or pieces of them, as in "tumour.pieces.0". By default all."""
    margin: Distance = 0.0
    """The margin to ablate around the tumours."""
    hold: Hold | None = None
    """Warms a region, in place of ablating."""
    protect: Names | None = None
    """Regions that must take no lesion and no injury."""
    cool_down: Duration | None = None
    """How long each try goes on after the heating. By default until the damage has stopped growing."""
    limits: ByPath[Range] = {}  # noqa: RUF012
    """Bounds for responses."""
    tries: Count | None = None
    """The number of tries in the search. By default 2, and 6 more for each value but the duration; or max_burns + 2."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if not given.get("vary") and not given.keys() & {"entry", "max_burns"}:
            yield ("vary",), "is missing or empty. Give the values to search over, or else entry or max_burns."
        if given.get("vary") and "max_burns" in given:
            yield (
                ("max_burns",),
                "does not go with vary: each burn has the case's own power and time. Remove one of them.",
            )
        for key in given.keys() & {"entry", "max_burns"} if "hold" in given else ():
            yield (key,), "is for ablating tumours, and does not go with hold. Remove one of them."

    def conflicts(self) -> Iterator[Mistake]:
        if (self.max_burns or 0) > MAX_BURNS:
            yield ("max_burns",), f"may be {MAX_BURNS} at most. Lower it."
        for path in self.vary if self.entry else ():
            if path.startswith("geometry.") and path.split(".")[3:4] != ["tip"]:
                yield ("vary",), f'holds "{path}", but beside entry only the tip can vary in the geometry. Remove it.'

    @property
    def least_clearance(self) -> float | None:
        """The clearance that every track must keep. None for a plan that says nothing of tracks."""
        if self.clearance is None and (self.entry or self.max_burns or self.avoid):
            return CLEARANCE
        return self.clearance
