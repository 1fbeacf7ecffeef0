"""Trying one time step to a given end, and accepting it. Which end to try is for `step_size` and `restart` to say."""

import math
from collections.abc import Callable
from dataclasses import replace

from fem_bioheat.case import Case, Time
from fem_bioheat.case.tissues import any_boils, any_freezes
from fem_bioheat.errors import SolveError
from fem_bioheat.parallel import largest
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.time import bdf
from fem_bioheat.solver.time.error_norm import ErrorNorm
from fem_bioheat.solver.time.events import EventLocator
from fem_bioheat.solver.time.schedule import Schedule, Stop
from fem_bioheat.solver.time.state import LoopState, Solution

# The default of time.tolerance, by dimension. A mesh in 3D is itself less accurate, and each step costs more.
TOLERANCE = {1: 1e-5, 2: 2e-4, 3: 4e-3}
LATENT_TOLERANCE = 5e-4  # at most, where tissue boils or freezes
LOOSEST = 0.02  # beyond it, the saved times set the steps

type OnSolution = Callable[[Solution], None]


def step_tolerance(case: Case, dim: int) -> float:
    """The case's time.tolerance, or its default. That is looser where mesh.tolerance is."""
    has_latent_heat = any_boils(case.tissues) or any_freezes(case.tissues)
    latent = min([LATENT_TOLERANCE, *(source.latent_tolerance for source in case.sources.values())])
    default = min(TOLERANCE[dim], latent if has_latent_heat else 1)
    looser = max(case.mesh.looseness, 1) ** 1.5  # a run's error goes as its power 2/3
    return (case.time and case.time.tolerance) or min(default * looser, LOOSEST)


def tolerance_of(model: Model) -> float:
    return step_tolerance(model.case, model.domain.info.dim)


class Stepper:
    """Owns the loop's state and the parts that work on it. All methods are collective.

    `on_solution` is called with every solution that later ones are made from.
    """

    def __init__(self, coupling: Coupling, settings: Time, on_solution: OnSolution) -> None:
        self.coupling, self.model, self.settings, self.on_solution = coupling, coupling.model, settings, on_solution
        self.tolerance = tolerance_of(self.model)
        self.state = LoopState(self.model.temperature.x.array.copy())
        self.schedule = Schedule(self.model, settings)
        self.norm = ErrorNorm(coupling, self.state)
        self.events = EventLocator(self.model.sources.values(), self.tolerance, self.state)

    def stop_after(self, time: float) -> Stop:
        """The next time that a step must land on, which may be the end of a source's pause."""
        return self.schedule.after(time, [source.paused_until for source in self.model.sources.values()])

    def end_toward(self, stop: Stop, size: float) -> float:
        """The end of the next of the equal steps, each no longer than `size`, that reach the stop."""
        now = self.state.time
        count = math.ceil((stop.time - now) / size - 1e-9)
        return stop.time if count <= 1 else now + (stop.time - now) / count

    def solve(self, end: float, relative: float, passes: int) -> Solution:
        """One step with no regard to its error, iterated to a `relative` tolerance in at most so many `passes`."""
        return bdf.advance(self.coupling, self.state.history, end, self.norm.iteration_tolerance(relative, passes))[0]

    def attempt(self, end: float, tolerance: float, passes: int = 6) -> tuple[list[Solution], float]:
        """One step with an estimate of its error. Returns the history with it, and its error over what is allowed."""
        history, iteration = self.state.history, self.norm.iteration_tolerance(0.5 * tolerance, passes)
        misplaced, is_staged = 0.0, self.state.is_first_step and self.model.content is not None
        if self.state.is_first_step:  # a part of it gives something to extrapolate from
            share, start = bdf.FIRST_STAGE if is_staged else 0.5, history[0].time
            part, error = bdf.advance(self.coupling, history, (1 - share) * start + share * end, iteration)
            powers = {name: source.readings()["power"] for name, source in self.model.sources.items()}
            history, misplaced = [*history, replace(part, powers=powers)], error.misplaced
        solution, error = bdf.advance(self.coupling, history, end, iteration, is_staged)
        error = replace(error, misplaced=error.misplaced + misplaced)
        if self.state.is_first_step:  # even too long a step shows how large the change is
            self.norm.widen(solution)
        return [*history, solution], self.norm.ratio(error, tolerance, solution)

    def accept(self, history: list[Solution]) -> None:
        """Moves the loop on to the last of these solutions."""
        for solution in history:
            if solution.time > self.state.time:
                self.on_solution(solution)
        self.state.history = history[-3:]
        self.norm.include(history[-1])

    def failure(self, reason: str) -> SolveError:
        """The error of a run for which no step works."""
        peak = largest(self.model.comm, self.state.history[-1].temperature)
        opening = f"The run cannot go on from {self.state.time:.6g} s, where the peak is {peak:.4g} °C. {reason}"
        return SolveError("\n".join([opening, *self.model.values.range_errors()]))
