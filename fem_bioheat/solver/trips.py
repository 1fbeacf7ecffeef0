"""Finding the moment at which a source trips."""

import math
from collections.abc import Iterable

from fem_bioheat.physics.ledger import Ledger
from fem_bioheat.physics.sources.base import Source

MAX_TRIES = 8


class Trips:
    """Collective. A source trips where its `tripping` rises through zero, give or take a leeway."""

    def __init__(self, sources: Iterable[Source], tolerance: float) -> None:
        self._sources, self._leeway = list(sources), min(100 * tolerance, 0.05)
        self._before = self._level = -math.inf  # after each of the last two steps
        self._tried: list[float] = []  # by how much each try at this step has gone too far

    @property
    def _now(self) -> float:
        return max((source.tripping() for source in self._sources), default=-math.inf)

    def keep(self, ledger: Ledger) -> None:
        self._before, self._level = ledger.value("levels", (self._before, self._level))

    def fire(self, time: float) -> bool:
        """After a step or a switch. Returns whether any tripped."""
        self._before, self._level, self._tried = self._level, self._now, []
        tripped = [source for source in self._sources if source.tripping() >= -self._leeway]
        for source in tripped:
            source.trip(time)
        return bool(tripped)

    def expected_in(self, last_step: float) -> float:
        """At the pace of the last step, and a little later."""
        if not last_step or not self._level > self._before > -math.inf:
            return math.inf
        return last_step * (self._leeway / 2 - self._level) / (self._level - self._before)

    def shortened(self, start: float, end: float, since: float | None) -> float:
        """`end`, or an earlier one to try if the step that was just solved has gone past a trip.

        Where shortening does not help, the last step has already caused the trip. A pulse that has lasted `since`
        some time may also end late by the leeway's share of that.
        """
        level = self._now
        if level <= self._leeway or len(self._tried) >= MAX_TRIES or (self._tried and level > 0.6 * self._tried[-1]):
            return end
        self._tried.append(level)
        sooner = start + (end - start) * max(self._level / (self._level - level), 0.1)
        return end if since is not None and end - sooner < self._leeway * (end - since) else sooner
