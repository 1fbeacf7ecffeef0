"""Starting the formula afresh: at the start of a run, and after each switch. Checkpoints are in `results`.

The solutions from before a jump of an input say nothing of those after it. So the history is cut to one solution, with
the sources as they are just after the jump, and the first step is a short one.
"""

import math
from contextlib import suppress
from pathlib import Path

from fem_bioheat.arrays import Floats
from fem_bioheat.solver.coupling import LOOSE, TIGHT
from fem_bioheat.solver.linear.krylov import NotConverged
from fem_bioheat.solver.steady.solving import solve_steady
from fem_bioheat.solver.time.schedule import Stop
from fem_bioheat.solver.time.state import Solution, capture
from fem_bioheat.solver.time.stepper import Stepper

# These were chosen by trial.
FIRST_STEPS = 100  # with nothing else to go by, this many first steps would reach the next stop
MAX_DAMPING = 75  # of those, times the root of the tolerance: a first-order step errs by the square of its size
FIRST_STEP_GROWTH = 4  # from one switch to the next of its kind
MAX_EASING = 16  # of the tolerance


class Restart:
    """All methods are collective."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._coupling = stepper, stepper.coupling
        self._model, self._state = stepper.model, stepper.state

    def begin(self) -> Floats:
        """Starts the run, and leaves the model at its initial temperature. Returns that of `at_switch` for time 0."""
        model, stepper = self._model, self._stepper
        if stepper.settings.initial == "steady":
            model.is_resting = True
            solve_steady(self._coupling, math.nextafter(0, -1) if stepper.schedule.jumps_at_start else 0.0)
            if model.content:
                model.content.start(model.temperature.x.array, model.heat.fixed)
        stepper.on_solution(capture(self._coupling, 0.0, "steady" if model.is_resting else "given"))
        model.is_resting = False
        self._state.initial_temperature = model.temperature.x.array.copy()
        content = model.content.state if model.content else None
        switched = self.at_switch(0.0)
        model.temperature.x.array[:] = self._state.initial_temperature
        if model.content and content:
            model.content.recall(self._state.initial_temperature, content)
        return switched

    def at_switch(self, time: float) -> Floats:
        """Puts in the inputs of just after `time`. Returns the temperature then, in which fixed values have jumped."""
        state, stepper = self._state, self._stepper
        short_step = (stepper.stop_after(time).time - time) / FIRST_STEPS
        self._switch_inputs(time, short_step)
        self._coupling.thermostats.begin(state.history[-1].thermostats if state.history else None)
        solution = capture(self._coupling, time, "switch")
        state.history, state.first_interval = [solution], (time, stepper.stop_after(time).time)
        stepper.on_solution(solution)
        stepper.norm.restart(solution)
        state.step_size = self._first_step_size(state.damping_step / 2 or short_step)
        return solution.temperature

    def _switch_inputs(self, time: float, short_step: float) -> None:
        model, stepper = self._model, self._stepper
        before = model.values.time if time > 0 or stepper.settings.initial == "steady" else None
        spare = 0.0 if stepper.settings.step else short_step * max(MAX_DAMPING * math.sqrt(stepper.tolerance), 1)
        self._state.damping_step = model.switch(math.nextafter(time, math.inf), before, spare)
        if not time and model.content and isinstance(stepper.settings.initial, Path) and not stepper.settings.step:
            # Heat from another mesh is off its curves. However short, a step would mend that at once.
            self._state.damping_step = self._state.damping_step or short_step / FIRST_STEPS
        self._coupling.update_sources(LOOSE**3 if self._state.has_fronts else TIGHT)
        while stepper.events.fire(time):  # a pause was too short, or the next electrode is dry too
            self._coupling.update_sources()

    @property
    def _kind_of_switch(self) -> tuple[bool, ...]:
        """Pulse follows pulse, and switches that turn on the same sources need about the same first step."""
        model = self._model
        return (self._state.has_fronts, *(model.is_on(name) and not model.is_paused(name) for name in model.sources))

    def _first_step_size(self, guess: float) -> float:
        state = self._state
        if state.has_fronts:
            return state.first_steps.get(self._kind_of_switch, min(guess, state.step_size / 2))
        return min(FIRST_STEP_GROWTH * state.first_steps.get(self._kind_of_switch, math.inf), guess)

    def remember(self, history: list[Solution], suited: float) -> None:
        """Notes the size of the first controlled step since the switch, if this history ends in that one.

        `suited` is the size that its error would have allowed.
        """
        state = self._state
        if len(history) == 3 and history[0].time == state.first_interval[0]:
            size = history[-1].time - state.time
            state.first_steps[self._kind_of_switch] = (
                min(suited, FIRST_STEP_GROWTH * size) if state.has_fronts else size
            )

    def eased_tolerance(self, end: float) -> float:
        """The tolerance of a step, which is looser in the first third of the time from a switch to the next stop.

        A switch starts boundary layers in the smallest cells, and their errors die out long before that stop. Following
        them at the full tolerance would take half of all the steps. Among fronts the norm hardly sees them.
        """
        start, stop = self._state.first_interval
        most = MAX_EASING * (8 if self._model.content else 1)  # such a run starts with a far tighter one in 3D
        easing = 1 if self._state.has_fronts else min(max((stop - start) / (3 * (end - start)), 1), most)
        return self._stepper.tolerance * easing

    def take_special_step(self, stop: Stop) -> bool:
        """Takes the first step after a switch, if it is one without error control. Returns whether it did."""
        state, stepper = self._state, self._stepper
        size, state.damping_step = state.damping_step, 0.0
        if size and (end := state.time + stepper.schedule.limit(state.time, size)) > state.time:
            with suppress(NotConverged):
                self.take_damping_step(end)
                return True
        return False

    def take_damping_step(self, end: float) -> None:
        """One backward Euler step over the time that the mesh cannot resolve, after which the formula starts afresh.

        It damps the ripples that a jump at a boundary would start: see `physics.boundary_layers`.
        """
        self._stepper.accept([self._stepper.solve(end, self.eased_tolerance(end), passes=20)])
