"""The course of a run: a steady state, or time steps under error control."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Time
from fem_bioheat.case.settings import MAX_STEPS
from fem_bioheat.errors import SolveError
from fem_bioheat.parallel import largest
from fem_bioheat.physics.model import Model
from fem_bioheat.solver import bdf
from fem_bioheat.solver.coupling import Accuracy, Coupling
from fem_bioheat.solver.krylov import NotConverged
from fem_bioheat.solver.schedule import Schedule, Stop

# A mesh in 3D is itself less accurate, and each step costs more.
TOLERANCE = {1: 1e-5, 2: 2e-4, 3: 2e-3}
MAX_GROWTH = 2.0  # the formula is stable up to 1 + √2
MAX_EASING = 16
RUNGS = 4  # step sizes in each octave; rounding to them keeps the steps the same on any number of ranks


@dataclass(frozen=True)
class Step:
    """The model holds the state at `time` until the next step is asked for."""

    time: float
    is_frame: bool
    reactions: dict[str, float]  # watts in through each fixed boundary
    restart: Floats | None = None  # if the step began at a switch, the temperature just after that
    is_leap: bool = False  # the steps after it start afresh


def tolerance_of(model: Model) -> float:
    return (model.case.time and model.case.time.tolerance) or TOLERANCE[model.domain.outline.dim]


def solve(coupling: Coupling, replay: Sequence[Step] = ()) -> Iterator[Step]:
    """Collective. A run over time starts with a step of no length, for the initial state.

    With the steps of a similar run to `replay`, the two have nearly the same error, and their difference has little.
    """
    if time := coupling.model.case.time:
        yield from _March(coupling, time, replay).steps()
    else:
        _settle(coupling, 0.0)
        yield Step(0.0, True, coupling.heat.reactions)


def _settle(coupling: Coupling, time: float) -> None:
    coupling.model.set_time(time)
    try:
        coupling.steady()
    except SolveError as error:
        raise SolveError("\n".join([str(error), *coupling.model.values.impossible()])) from None
    _check(coupling)


def _check(coupling: Coupling) -> None:
    model = coupling.model
    if problems := model.values.impossible():
        raise SolveError("\n".join(problems))
    if not largest(model.comm, -model.temperature.x.array) < 273.15:
        raise SolveError("The temperature has fallen below absolute zero. Check the signs and units of the fluxes.")


class _March:
    def __init__(self, coupling: Coupling, time: Time, replay: Sequence[Step]) -> None:
        self._replay = iter(replay[1:])
        self._coupling, self._model, self._settings = coupling, coupling.model, time
        self._schedule = Schedule(self._model, time)
        self._tolerance = tolerance_of(self._model)
        self._change = 1.0  # the largest so far in kelvin, but at least this
        self._history: list[bdf.State] = []
        self._step = self._opening = math.inf  # the size to try next, and the one that worked after the last switch
        self._leap = 0.0  # one step without error control, over the time that the mesh cannot resolve

    def steps(self) -> Iterator[Step]:
        model = self._model
        if self._settings.initial == "steady":
            model.is_resting = True
            _settle(self._coupling, math.nextafter(0, -1) if self._schedule.jumps_at_start else 0.0)
            model.is_resting = False
        self._initial = model.temperature.x.array.copy()
        restart: Floats | None = self._restart(0.0)
        model.temperature.x.array[:] = self._initial
        yield Step(0.0, True, {})
        count = 0
        for stop in self._schedule.stops:
            while self._history[-1].time < stop.time:
                if (count := count + 1) > MAX_STEPS:
                    raise SolveError(f"The run has taken {MAX_STEPS:,} steps. Raise time.tolerance, or shorten it.")
                time = self._next(stop)
                _check(self._coupling)
                yield Step(
                    time,
                    stop.is_frame and time == stop.time,
                    self._coupling.heat.reactions,
                    restart,
                    len(self._history) == 1,
                )
                restart = None
            if stop.is_switch and stop is not self._schedule.stops[-1]:
                restart = self._restart(stop.time)

    def _restart(self, time: float) -> Floats:
        self._first_leg = time, next(stop.time for stop in self._schedule.stops if stop.time > time)
        short = (self._first_leg[1] - time) / 100
        earlier = self._model.values.time if time > 0 or self._settings.initial == "steady" else None
        self._leap = self._model.switch(math.nextafter(time, math.inf), earlier, 0.0 if self._settings.step else short)
        self._coupling.update_sources()
        self._history = [bdf.capture(self._coupling, time)]
        self._step = min(4 * self._opening, self._leap / 2 or short)
        return self._history[0].temperature

    def _next(self, stop: Stop) -> float:
        """Takes a step, and returns its end."""
        if self._settings.step:
            return self._fixed(stop)
        now, leap, self._leap = self._history[-1].time, self._leap, 0.0
        if step := next(self._replay, None):
            if step.is_leap:
                return self._leap_to(step.time)
            self._keep(self._attempt(step.time, self._tolerance / 10, passes=50)[0])
            return step.time
        if leap and (end := now + self._schedule.limit(now, leap)) > now:
            with suppress(NotConverged):
                return self._leap_to(end)
        return self._controlled(stop)

    def _leap_to(self, end: float) -> float:
        accuracy = Accuracy(self._tolerance, self._change, passes=20)
        self._keep([bdf.advance(self._coupling, self._history, end, accuracy)[0]])
        return end

    def _toward(self, stop: Stop, step: float) -> float:
        """The end of the next of the equal steps, each no longer than `step`, that reach the stop."""
        now = self._history[-1].time
        count = math.ceil((stop.time - now) / step - 1e-9)
        return stop.time if count <= 1 else now + (stop.time - now) / count

    def _fixed(self, stop: Stop) -> float:
        end = self._toward(stop, self._settings.step or math.inf)
        try:
            state, _ = bdf.advance(self._coupling, self._history, end, Accuracy(1e-7, self._change, passes=50))
        except NotConverged as error:
            raise self._stuck(f"{error} Shorten time.step, or leave it out.") from None
        self._keep([*self._history, state])
        return end

    def _controlled(self, stop: Stop) -> float:
        now, is_opening = self._history[-1].time, len(self._history) == 1
        while True:
            wanted = min(self._step, self._settings.max_step or self._settings.duration / 10)
            end = self._toward(stop, self._schedule.limit(now, wanted))
            try:
                history, error = self._attempt(end, self._tolerance * self._easing(end))
                reason = "The error of a step does not fall as it is shortened."
            except NotConverged as failure:
                error, reason = math.inf, str(failure)
            # Until a first step is short enough, it spans whole boundary layers, and its error falls slowly.
            growth = 0.9 * max(error, 1e-9) ** (-1 / 3 if not is_opening else -1 / 2 if error <= 1 else -1)
            self._step = _rung((end - now) * max(growth, 0.03 if is_opening else 0.1))
            if error <= 1:
                self._step = min(self._step, MAX_GROWTH * (end - history[-2].time))
                self._opening = end - now if is_opening else self._opening
                self._keep(history)
                return end
            if self._step < 1e-12 * max(now, 1e-3 * self._settings.duration):
                raise self._stuck(f"{reason} The heating may have run away, or a value may be far off.")

    def _easing(self, time: float) -> float:
        """A switch starts boundary layers in the smallest cells, and their errors die out long before the next stop.

        Following them at the full tolerance would take half of all the steps.
        """
        start, stop = self._first_leg
        return min(max((stop - start) / (10 * (time - start)), 1), MAX_EASING)

    def _attempt(self, end: float, tolerance: float, passes: int = 6) -> tuple[list[bdf.State], float]:
        """The history with the step in it, and the step's error over what is allowed."""
        history, accuracy = self._history, Accuracy(0.5 * tolerance, self._change, passes)
        if len(history) == 1:  # half of the first step gives something to extrapolate from
            history = [*history, bdf.advance(self._coupling, history, (history[0].time + end) / 2, accuracy)[0]]
        state, error = bdf.advance(self._coupling, history, end, accuracy)
        if len(self._history) == 1:  # even a first step that is too long shows how large the change will be
            self._change = self._change_at(state)
        return [*history, state], error / (tolerance * self._change_at(state))

    def _change_at(self, state: bdf.State) -> float:
        return max(self._change, largest(self._model.comm, np.abs(state.temperature - self._initial)))

    def _keep(self, history: list[bdf.State]) -> None:
        self._history, self._change = history[-3:], self._change_at(history[-1])

    def _stuck(self, reason: str) -> SolveError:
        last = self._history[-1]
        peak = largest(self._model.comm, last.temperature)
        opening = f"The run cannot go on from {last.time:.6g} s, where the peak is {peak:.4g} °C. {reason}"
        return SolveError("\n".join([opening, *self._model.values.impossible()]))


def _rung(step: float) -> float:
    return 2 ** (math.floor(RUNGS * math.log2(step)) / RUNGS)
