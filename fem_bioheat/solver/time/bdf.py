"""The backward differentiation formula of order 2 (BDF2) with uneven steps, or of order 1 to start.

∂T/∂t at the end of a step is the slope of the polynomial through the new temperature and the last two. The step's
error is estimated from the distance between the solution and its prediction by extrapolation (Milne's device).
"""

import math
from collections.abc import Sequence

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import largest, smallest
from fem_bioheat.solver.coupling import Coupling, IterationTolerance
from fem_bioheat.solver.linear.krylov import NotConverged
from fem_bioheat.solver.time.state import Solution, capture

DAMAGE_SUBSTEPS = 3  # in a step, since the rate of damage changes far faster than the temperature
MAX_DIP = 10.0  # K below the coldest node of the last step; a sum over the body does not see a single node


def restore(coupling: Coupling, state: Solution, past: Sequence[Solution]) -> None:
    """Collective. Puts the model back at a solution, with no solve. The `past` ones give its rate."""
    model = coupling.model
    model.conditions = state.conditions
    for system, values in zip(coupling.systems, state.fields, strict=True):
        system.equation.unknown.x.array[:] = values
    for damage, own in zip(model.damages, state.damages, strict=True):
        damage.set(own)
    if model.boiling and state.log_drop is not None:
        model.boiling.recall(state.temperature, state.enthalpies, state.log_drop)
    weights = rate_weights([earlier.time for earlier in past], state.time)
    model.rate.x.array[:] = sum(w * (state.temperature - s.temperature) for w, s in zip(weights, past, strict=True))
    for name, source in model.sources.items():
        if is_on := model.is_on(name) and state.origin != "given":
            source.equations_to_solve()
        source.update(is_on)


def polynomial(times: Sequence[float], values: Sequence[Floats], at: float) -> Floats:
    """The polynomial through the values. It keeps a constant exactly."""
    weights = [math.prod((at - other) / (time - other) for other in times if other != time) for time in times]
    return values[-1] + sum(w * (value - values[-1]) for w, value in zip(weights[:-1], values[:-1], strict=True))


def rate_weights(past: Sequence[float], time: float) -> list[float]:
    """∂T/∂t at `time` is the sum of each weight times (T − T at that past time)."""
    return [math.prod((time - o) / (t - o) for o in past if o != t) / (time - t) for t in past]


def path(times: Sequence[float], temperatures: Sequence[Floats]) -> list[Floats]:
    """The temperature at evenly spaced times over the last step, along which its damage is integrated."""
    inner = np.linspace(times[-2], times[-1], DAMAGE_SUBSTEPS + 1)[1:-1].tolist()
    return [temperatures[-2], *(polynomial(times, temperatures, at) for at in inner), temperatures[-1]]


def _extrapolate(history: Sequence[Solution], time: float) -> tuple[list[Floats], list[Floats]]:
    """The fields and the heat of boiling, as the history predicts them."""
    times = [state.time for state in history]
    fields, enthalpies = zip(*((state.fields, state.enthalpies) for state in history), strict=True)
    return tuple(
        [polynomial(times, values, time) for values in zip(*part, strict=True)] for part in (fields, enthalpies)
    )  # type: ignore[return-value]


def advance(
    coupling: Coupling, history: list[Solution], time: float, tolerance: IterationTolerance
) -> tuple[Solution, float]:
    """Collective. Leaves the model at `time`, and returns its state and the estimated error of the step.

    `history` has up to three states, oldest first. The estimate compares the solution with their extrapolation. It is
    the most at any node in kelvin, or the sum over the body in joules if the tolerance `has_boiled`.
    """
    model, times, past = coupling.model, [state.time for state in history], history[-2:]
    fields, enthalpies = predicted = _extrapolate(history, time)
    # A parabola through the sources' fields would enlarge what their loose solves leave, sevenfold at each step.
    fields = [fields[0], *_extrapolate(past, time)[0][1:]]
    if tolerance.has_boiled:
        (guess, *_), enthalpies = _extrapolate(past, time)
        lowest = smallest(model.comm, past[-1].temperature)
        fields = [np.maximum(guess, lowest), *past[-1].fields[1:]]
    for system, values in zip(coupling.systems, fields, strict=True):
        system.equation.unknown.x.array[:] = values
    temperature = model.temperature.x.array
    model.set_time(math.nextafter(time, 0))  # a switch at the step's end belongs to the next step
    weights = rate_weights(times[-2:], time)
    coupling.thermostats.recall(past[-1].thermostats)
    if model.boiling:
        model.boiling.update_conductivity(
            (past[-1].temperature, past[-1].enthalpies), (temperature, enthalpies), after=past[-1].log_drop
        )
        model.boiling.defer_correction(
            max(1 - (time - times[-1]) / tolerance.correction_time, 0), past[-1].temperature, past[-1].enthalpies
        )
        model.boiling.set_iterate(temperature, enthalpies)
        model.boiling.begin_step(weights, [state.enthalpies for state in past])

    def update_dependents(is_final: bool) -> None:
        model.rate.x.array[:] = sum(w * (temperature - s.temperature) for w, s in zip(weights, past, strict=True))
        if due := model.damages if is_final else model.coupled_damages:
            between = path([*times[-2:], time], [*(state.temperature for state in past), temperature])
            for damage, state in zip(model.damages, past[-1].damages, strict=True):
                if damage in due:
                    damage.advance(state, between, time - times[-1])

    coupling.step(update_dependents, sum(weights), tolerance)
    state, miss = capture(coupling, time, "step", len(past)), temperature - predicted[0][0]
    if model.boiling and tolerance.has_boiled:
        if smallest(model.comm, temperature[~model.heat.fixed]) < lowest - MAX_DIP and len(history) > 1:
            raise NotConverged("The temperature rings beside the boiling tissue.")
        error = model.boiling.error(miss, state.enthalpies[0] - predicted[1][0])
    else:
        error = largest(model.comm, np.abs(miss))
    error /= 1 + sum(weights) * (time - times[0])  # the corrector's share of the distance from the predictor
    return state, max(error, model.boiling.miss) if model.boiling and tolerance.has_boiled else error
