"""Choosing the size of each time step: by error control, as the case fixes it, or as an earlier run did.

Each rule has one method, `take_step`, which moves the loop toward the next stop. All methods are collective.
"""

import math
from collections.abc import Sequence

from fem_bioheat.solver.linear.krylov import NotConverged
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time.restart import Restart
from fem_bioheat.solver.time.schedule import Stop
from fem_bioheat.solver.time.stepper import Stepper

SAFETY = 0.9  # the usual factor on the size that would just meet the tolerance
MAX_GROWTH = 2.0  # from one step to the next. BDF2 with uneven steps is stable up to 1 + √2
SIZES_PER_OCTAVE = 4  # sizes are rounded down to these, which keeps the steps the same on any number of ranks


def next_size(size: float, error: float, is_first_step: bool) -> float:
    """The size to try after a step of `size` whose error was `error` times what is allowed.

    The local error of BDF2 goes as the cube of the size. A first step is of first order. Until it is short enough it
    also spans whole boundary layers, so that its error falls only as its size does.
    """
    exponent = -1 / 3 if not is_first_step else -1 / 2 if error <= 1 else -1
    factor = max(SAFETY * max(error, 1e-9) ** exponent, 0.03 if is_first_step else 0.1)
    return 2 ** (math.floor(SIZES_PER_OCTAVE * math.log2(size * factor)) / SIZES_PER_OCTAVE)


class AdaptiveSteps:
    """Tries a step, and shortens it until its error is within time.tolerance and it has passed no event."""

    def __init__(self, stepper: Stepper, restart: Restart) -> None:
        self._stepper, self._restart, self._state = stepper, restart, stepper.state
        by_sources = (source.max_step for source in stepper.model.sources.values())
        self._max_size = min([stepper.settings.max_step or stepper.settings.duration / 10, *by_sources])

    def take_step(self, stop: Stop) -> None:
        if self._restart.take_special_step(stop):
            return
        state, stepper = self._state, self._stepper
        event = stepper.events.expected_at()
        while True:
            size = stepper.schedule.limit(state.time, min(state.step_size, self._max_size))
            end = min(stepper.end_toward(stop, size), event)
            try:
                history, error = stepper.attempt(end, self._restart.eased_tolerance(end))
            except NotConverged as failure:
                self._reject(end, math.inf, str(failure))
                continue
            if (sooner := stepper.events.shortened(end)) < end:
                event = sooner
            elif not error <= 1:
                self._reject(end, error, "The error of a step does not fall as it is shortened.")
            else:
                size = next_size(end - state.time, error, state.is_first_step)
                state.step_size = min(size, MAX_GROWTH * (end - history[-2].time))
                self._restart.remember(history, size)
                stepper.accept(history)
                return

    def _reject(self, end: float, error: float, reason: str) -> None:
        """Shortens the step. One that is lost in the rounding of the time ends the run."""
        state = self._state
        state.step_size = next_size(end - state.time, error, state.is_first_step)
        if state.step_size < 1e-12 * max(state.time, 1e-3 * self._stepper.settings.duration):
            raise self._stepper.failure(f"{reason} The heating may have run away, or a value may be far off.")


class ReplayedSteps(AdaptiveSteps):
    """Takes the `steps` of a similar run, so that the two have nearly the same error. Any further ones are adaptive."""

    def __init__(self, stepper: Stepper, restart: Restart, steps: Sequence[Step]) -> None:
        super().__init__(stepper, restart)
        self._steps = iter(steps[1:])  # the first is the initial state

    def take_step(self, stop: Stop) -> None:
        if (step := next(self._steps, None)) is None:
            super().take_step(stop)
            return
        self._state.damping_step = 0.0
        if step.is_damping_step:
            self._restart.take_damping_step(step.time)
        else:
            self._stepper.accept(self._stepper.attempt(step.time, self._stepper.tolerance / 10, passes=50)[0])


class FixedSteps:
    """Takes steps of time.step, shortened only to land on stops and events. Each is iterated to convergence."""

    def __init__(self, stepper: Stepper, size: float) -> None:
        self._stepper, self._size = stepper, size

    def take_step(self, stop: Stop) -> None:
        stepper = self._stepper
        end = stepper.end_toward(stop, self._size)
        while True:
            try:
                solution = stepper.solve(end, 1e-9, passes=50)
            except NotConverged as error:
                raise stepper.failure(f"{error} Shorten time.step, or leave it out.") from None
            if (sooner := stepper.events.shortened(end)) == end:
                break
            end = sooner
        stepper.accept([*stepper.state.history, solution])


def step_rule(stepper: Stepper, restart: Restart, replay: Sequence[Step]) -> AdaptiveSteps | FixedSteps:
    """The rule that the case asks for. A run with events cannot replay another's steps, since its events differ."""
    if size := stepper.settings.step:
        return FixedSteps(stepper, size)
    if replay and not any(source.has_events for source in stepper.model.sources.values()):
        return ReplayedSteps(stepper, restart, replay)
    return AdaptiveSteps(stepper, restart)
