"""The fixed-point iteration between the heat equation and the sources' own equations, at one time.

Each pass solves the sources' equations, such as that of the electric potential, at the present temperature, and then
takes one Newton step of the heat equation.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem_bioheat.case.units import ZERO_CELSIUS
from fem_bioheat.errors import SolveError
from fem_bioheat.fem.equation import Equation
from fem_bioheat.parallel import largest
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.linear.krylov import NotConverged
from fem_bioheat.solver.linear.sparsity import Pattern
from fem_bioheat.solver.system import JACOBIAN_DECAY, Miss, System
from fem_bioheat.solver.thermostats import ThermostatSolver

# Relative tolerances of linear solves.
TIGHT = 1e-10  # for one that nothing will correct: near the rounding of a well-conditioned system
LOOSE = 1e-2  # for one that corrects an extrapolated guess, which is itself within about the step's tolerance
# Of the change of temperature, by which any one point among fronts may miss its curve of enthalpy. A sum of joules
# hardly sees the smallest cells, and the next short step would show what they have missed as a spike.
POINT_MISS, FLICKERING_MISS = 1.0, 20.0  # times the root of the tolerance


@dataclass(frozen=True)
class IterationTolerance:
    """When the iteration within a time step may stop."""

    relative: float  # the error that it may leave, as a share of `scale` or of its own change if that is more
    scale: float  # K
    passes: int  # the most that it may take
    joules: float = 0.0  # the heat that it may leave out of place, where tissues have curves of enthalpy
    has_fronts: bool = False  # of latent heat. The error is then judged by `joules`, and by the worst node


class Coupling:
    """A model's assembled equations, `heat` and the sources' `auxiliary` ones. All methods are collective."""

    def __init__(self, model: Model) -> None:
        self.model, self._pattern = model, Pattern(model.domain)
        self.heat = self._system(model.heat)
        equations = (equation for source in model.sources.values() for equation in source.equations)
        self.auxiliary = {equation: self._system(equation) for equation in equations}
        self.thermostats = ThermostatSolver(model, self.heat)
        self._solved: dict[Equation, Hashable] = {}  # the revision at which each was last solved from scratch
        self._contraction = 1.0  # by how much one pass last reduced the error

    def _system(self, equation: Equation) -> System:
        return System(self.model.domain, equation, getattr(self.model.case.solver, equation.name), self._pattern)

    @property
    def systems(self) -> list[System]:
        return [self.heat, *self.auxiliary.values()]

    def has_solved(self, equation: Equation) -> bool:
        """Whether a source's equation has been solved yet."""
        return equation in self._solved

    def update_sources(self, tolerance: float = TIGHT, skip_check: bool = False, afresh: bool = False) -> None:
        """Solves the sources' equations at the present temperature, and brings their heating up to date.

        A new or changed equation is solved tightly. One that only follows the temperature is corrected to `tolerance`.
        `skip_check` and `afresh` are as for `System.correct`.
        """
        for name, source in self.model.sources.items():
            for equation in source.equations_to_solve() if self.model.is_on(name) else ():
                system, revision = self.auxiliary[equation], (equation.revision(),)
                if self._solved.get(equation) != revision:
                    system.correct(TIGHT, afresh=True)
                    self._solved[equation] = revision
                elif system.changes:
                    system.correct(tolerance, afresh=afresh or tolerance < LOOSE, skip_check=skip_check)
                    if tolerance == LOOSE and not afresh and system.residual_ratio > 2 * JACOBIAN_DECAY:
                        system.correct(tolerance)
                else:
                    continue
                source.solved(system.work)
            source.update(self.model.is_on(name))

    def step(self, update_dependents: Callable[[bool], None], shift: float, allowed: IterationTolerance) -> None:
        """Corrects a predicted state until it is close enough to the time step's solution.

        `update_dependents` brings the rate and the damage in line with the temperature, and is told if that is final.
        The error that is left is the last change times ρ / (1 − ρ), where ρ is the contraction of a pass. So one pass
        is enough when earlier steps have shown ρ to be small. It is raised by a fifth at each step, so that a second
        pass measures it again every few steps.
        """
        self._contraction = min(1.2 * max(self._contraction, 0.05), 1.0)
        # With one pass a step, as is usual for these, only the residual can show that the Jacobian is stale.
        last, skip_check = None, not (self.model.is_linear or allowed.has_fronts)
        adjust_powers = partial(self.thermostats.adjust_powers, LOOSE**2)
        miss = self._miss(allowed)
        for _ in range(allowed.passes):
            update_dependents(False)
            # Among fronts, drying moves the current at every step.
            self.update_sources(LOOSE, skip_check, afresh=allowed.has_fronts)
            change = self.heat.correct(LOOSE, shift, miss=miss, then=adjust_powers, skip_check=skip_check)
            size = largest(self.model.comm, np.abs(change))
            if last is not None:
                self._contraction = size / last
            contraction = max(self.heat.residual_ratio, 0.0 if self.model.is_linear else self._contraction)
            left = size * contraction / max(1 - contraction, 0.1)
            is_near = left <= allowed.relative * max(allowed.scale, size)
            if allowed.has_fronts:
                is_near = self.heat.unbalanced <= 2 * allowed.joules and self.heat.worst_node <= 2 * miss.at_a_point
            if is_near and allowed.has_fronts and self.model.content and self.model.content.flickers:
                self.heat.keep_jacobian()  # what is left is the change of the heating, which no Jacobian has
            if is_near and self.heat.is_on_curves:
                update_dependents(True)
                self._look_for_events()
                return
            if not (self._contraction < 2 or self.model.content):
                break
            last = size
        self._contraction = 1.0
        raise NotConverged("The iteration between heat, sources and damage does not converge.")

    def _miss(self, allowed: IterationTolerance) -> Miss:
        """How far a step may end from the curves of enthalpy."""
        relative = max(allowed.relative, 1e-7)
        if not (allowed.has_fronts and self.model.content):
            return Miss(allowed.joules, relative, relative / 100 * allowed.scale)  # far within the step's own error
        root = math.sqrt(relative)
        if self.model.content.flickers:
            return Miss(allowed.joules, relative, min(FLICKERING_MISS * root, 0.25) * allowed.scale)
        return Miss(allowed.joules / 10, relative, POINT_MISS * root * allowed.scale)

    def _look_for_events(self) -> None:
        """Tells each source that waits for an event what its equation gives once unresolved layers are counted."""
        waiting = [source for source in self.model.sources.values() if source.event_function() > -math.inf]
        if not (waiting and self.model.content):
            return
        with self.model.content.unresolved_state() as is_there:
            for source in waiting if is_there else ():
                for equation in source.equations_to_solve():
                    system, kept = self.auxiliary[equation], equation.unknown.x.array.copy()
                    system.correct(3 * LOOSE, afresh=True)
                    source.solved_with_thin_layers(system.work)
                    equation.unknown.x.array[:] = kept

    def require_possible(self) -> None:
        """Raises a SolveError if the present temperature, or a value that depends on it, cannot be."""
        model = self.model
        if problems := model.values.range_errors():
            raise SolveError("\n".join(problems))
        if not largest(model.comm, -model.temperature.x.array) < ZERO_CELSIUS:
            raise SolveError("The temperature has fallen below absolute zero. Check the signs and units of the fluxes.")

    def close(self) -> None:
        """Frees PETSc's objects."""
        for system in self.systems:
            system.close()
