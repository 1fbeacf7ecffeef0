"""Locating events: times that the solution decides, such as a generator's pause when its impedance has risen.

As in an ODE solver, each source has an event function, and its event is where that rises through zero. A step that
goes past the zero is tried again, shortened by the secant method.
"""

import math
from collections.abc import Iterable

from fem_bioheat.physics.sources.base import Source
from fem_bioheat.solver.time.state import LoopState

# Both were chosen by trial, on pulsed ablations.
MAX_TRIES = 8  # at shortening one step
LEAST_PROGRESS = 0.6  # a try that leaves more of the last one's overshoot shows that shortening does not help


class EventLocator:
    """All methods are collective."""

    def __init__(self, sources: Iterable[Source], tolerance: float, state: LoopState) -> None:
        self._sources, self._state = list(sources), state
        self._leeway = min(100 * tolerance, 0.05)  # how near to zero the event function must come
        self._overshoots: list[float] = []  # of each try at the present step

    @property
    def _level(self) -> float:
        return max((source.event_function() for source in self._sources), default=-math.inf)

    def fire(self, time: float) -> bool:
        """After a step or a switch, tells each source whose event has come. Returns whether there was one."""
        self._state.event_levels, self._overshoots = (self._state.event_levels[1], self._level), []
        due = [source for source in self._sources if source.event_function() >= -self._leeway]
        for source in due:
            source.on_event(time)
        return bool(due)

    def expected_at(self) -> float:
        """A time just after the next event, if its function goes on rising as it did in the last step."""
        state, (before, level) = self._state, self._state.event_levels
        if state.is_first_step or not level > before > -math.inf:
            return math.inf
        return state.time + (state.time - state.history[-2].time) * (self._leeway / 2 - level) / (level - before)

    def shortened(self, end: float) -> float:
        """`end`, or an earlier one to try if the step that was just solved has gone past an event.

        Where shortening does not help, the last step has already caused the event. Once tissue has boiled, a pulse may
        also end late by the leeway's share of its length.
        """
        state, level, tried = self._state, self._level, self._overshoots
        if level <= self._leeway or len(tried) >= MAX_TRIES or (tried and level > LEAST_PROGRESS * tried[-1]):
            return end
        tried.append(level)
        at_start = state.event_levels[1]
        sooner = state.time + (end - state.time) * max(at_start / (at_start - level), 0.1)
        is_near_enough = state.has_fronts and end - sooner < self._leeway * (end - state.first_interval[0])
        return end if is_near_enough else sooner
