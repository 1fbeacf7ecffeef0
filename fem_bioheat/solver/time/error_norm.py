"""How the error of a time step is measured, and against what.

That is the most at any node, against the largest change of temperature so far. But once there are fronts of latent
heat, the temperature has a kink at each point that one reaches or leaves, and following them all would take thousands
of steps. From then on the error is the heat that is out of place, summed over the body. It is measured against the heat
that has moved since the last switch, or between earlier ones, so that late pulses are followed as closely as the first.

The heat that the sources put amiss, where a step changes their conductance by more than was foreseen, counts too.
"""

import math

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.solver.coupling import Coupling, IterationTolerance
from fem_bioheat.solver.time.state import LocalError, LoopState, Solution

# These were chosen by trial, on pulsed ablations and ice balls.
HEAT_SHARE = 2.0  # of the heat that has moved, this times the root of the tolerance may be out of place
NODE_SHARE = 1.5  # the same, of the change at any one node just after a switch, which keeps a wall from overshooting
ENTHALPY_MISS = 0.2  # of the heat that may be out of place, by which a step may miss the curve of enthalpy
ROUNDING, LEAST_MOVED = 1e-10, 1e-6  # K all over the body: the least heat that is followed, and that counts as moved
SHORTEST = 1e-4  # of the time from a switch to the next stop
FADING = 0.7  # of the heat that moved earlier, at each switch
SOURCE_SHARE = 0.1  # as HEAT_SHARE, of all the heat that has been gained, for what the sources put amiss


class ErrorNorm:
    """Keeps the scales of the error in the loop's state. All methods are collective."""

    def __init__(self, coupling: Coupling, state: LoopState) -> None:
        self._heat, self._state = coupling.heat, state
        self._domain, self._content = coupling.model.domain, coupling.model.content

    def ratio(self, error: LocalError, tolerance: float, solution: Solution) -> float:
        """The error of the step that gave `solution`, over what is allowed."""
        state, root = self._state, math.sqrt(tolerance)
        at_a_node = self._domain.largest(np.abs(error.temperature)) / self._largest_change(solution)
        if state.has_fronts:
            moved = max(self._heat_moved(solution), state.heat_moved_earlier)
            ratio = self._out_of_place(error) / (HEAT_SHARE * root * moved)
            if self._may_overshoot(solution):
                ratio = max(ratio, at_a_node / (NODE_SHARE * root))
        else:
            ratio = at_a_node / tolerance
        if not error.misplaced:
            return ratio
        gained = self._sensible_heat(solution.temperature - state.initial_temperature)
        return max(
            ratio, error.misplaced / (SOURCE_SHARE * root * max(gained, state.heat_moved, state.heat_moved_earlier))
        )

    def _may_overshoot(self, solution: Solution) -> bool:
        """Whether a step is among the first after a switch, and long enough to show more than the iteration's slack."""
        start, stop = self._state.first_interval
        is_early = self._state.history[0].time == start and solution.time - start > SHORTEST * (stop - start)
        return is_early and not (self._content and self._content.flickers)

    def _sensible_heat(self, change: Floats) -> float:
        """The L¹ norm of the heat that a change of temperature takes, in joules."""
        return self._domain.total(np.abs(self._capacities * change[: self._domain.owned]))

    def _out_of_place(self, error: LocalError) -> float:
        """The L¹ norm of the sensible heat, plus the net error of all heat, in joules.

        It does not depend on which of two neighbouring points holds the latent heat.
        """
        assert self._content
        sensible = self._capacities * error.temperature[: self._domain.owned]
        net = self._domain.total(sensible) + self._content.integral(error.excess)
        return self._domain.total(np.abs(sensible)) + abs(net)

    @property
    def _capacity(self) -> float:
        """That of the whole body, if it has curves of enthalpy."""
        return self._domain.total(self._capacities) if self._content else 0.0

    @property
    def _capacities(self) -> Floats:
        """The heat capacity of each owned node, in J/K."""
        return self._heat.mass_product(np.ones(self._domain.owned))

    def iteration_tolerance(self, relative: float, passes: int) -> IterationTolerance:
        """For the iteration within a step."""
        state = self._state
        share = ENTHALPY_MISS * HEAT_SHARE * math.sqrt(relative) if state.has_fronts else relative
        joules = max(share * max(state.heat_moved, state.heat_moved_earlier), ROUNDING * self._capacity)
        return IterationTolerance(relative, state.largest_change, passes, joules, state.has_fronts)

    def widen(self, solution: Solution) -> None:
        """Widens the scales to take in a solution."""
        self._state.largest_change, self._state.heat_moved = self._largest_change(solution), self._heat_moved(solution)

    def include(self, solution: Solution) -> None:
        """As `widen`, for an accepted solution, which the model must hold."""
        state = self._state
        self.widen(solution)
        state.has_fronts = state.has_fronts or bool(self._content and self._content.has_fronts)

    def restart(self, solution: Solution) -> None:
        """At a switch, from which the heat that moves is counted afresh."""
        state = self._state
        state.heat_moved_earlier, state.heat_moved = max(state.heat_moved, FADING * state.heat_moved_earlier), 0.0
        if self._content:
            state.heat_at_switch = solution.temperature, solution.excess
            state.heat_moved_earlier = max(state.heat_moved_earlier, LEAST_MOVED * self._capacity)
            state.has_fronts = state.has_fronts or self._content.has_fronts

    def _largest_change(self, solution: Solution) -> float:
        change = np.abs(solution.temperature - self._state.initial_temperature)
        return max(self._state.largest_change, self._domain.largest(change))

    def _heat_moved(self, solution: Solution) -> float:
        """The L¹ norm of the change of enthalpy since the last switch, at its largest so far."""
        if not (self._content and self._state.heat_at_switch):
            return 0.0
        temperature, excess = self._state.heat_at_switch
        moved = self._sensible_heat(solution.temperature - temperature) + self._content.integral(
            np.abs(solution.excess - excess)
        )
        return max(self._state.heat_moved, moved)
