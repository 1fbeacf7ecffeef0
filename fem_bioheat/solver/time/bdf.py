"""The backward differentiation formula of order 2 (BDF2) with uneven steps, or of order 1 to start.

∂T/∂t at the end of a step is the slope of the polynomial through the new temperature and the last two. The step's
error is estimated from the distance between the solution and its prediction by extrapolation (Milne's device).
"""

import math
from collections.abc import Sequence

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import smallest
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.coupling import Coupling, IterationTolerance
from fem_bioheat.solver.time.state import LocalError, Solution, capture

FIRST_STAGE = 1 - 0.5**0.5  # of the first step after a switch, in a run with curves of enthalpy
DAMAGE_SUBSTEPS = 3  # in a step, since the rate of damage changes far faster than the temperature


def restore(coupling: Coupling, state: Solution, past: Sequence[Solution]) -> None:
    """Collective. Puts the model back at a solution, with no solve. The `past` ones give its rate."""
    model = coupling.model
    model.conditions = state.conditions
    for system, values in zip(coupling.systems, state.fields, strict=True):
        system.equation.unknown.x.array[:] = values
    for damage, own in zip(model.damages, state.damages, strict=True):
        damage.set(own)
    if model.content and state.content:
        model.content.recall(state.temperature, state.content)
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


def _second_stage_weights(length: float) -> list[float]:
    """As `rate_weights`, for the end of a first step whose `FIRST_STAGE` was a backward Euler step.

    They cancel that stage's error. The two make Alexander's L-stable Runge-Kutta method of order 2.
    """
    of_stage = (1 - FIRST_STAGE) / (FIRST_STAGE**2 * length)
    return [1 / (FIRST_STAGE * length) - of_stage, of_stage]


def path(times: Sequence[float], temperatures: Sequence[Floats]) -> list[Floats]:
    """The temperature at evenly spaced times over the last step, along which its damage is integrated."""
    inner = np.linspace(times[-2], times[-1], DAMAGE_SUBSTEPS + 1)[1:-1].tolist()
    return [temperatures[-2], *(polynomial(times, temperatures, at) for at in inner), temperatures[-1]]


def _extrapolate(history: Sequence[Solution], time: float) -> tuple[list[Floats], Floats]:
    """The fields and the heat content's excess, as the history predicts them."""
    times, excesses = [state.time for state in history], [state.excess for state in history]
    fields = zip(*(state.fields for state in history), strict=True)
    return [polynomial(times, values, time) for values in fields], polynomial(times, excesses, time)


def _guess(model: Model, history: Sequence[Solution], time: float, has_fronts: bool) -> tuple[list[Floats], Floats]:
    """The fields and the excess from which the iteration of a step starts.

    The sources' fields follow a line, since a parabola would enlarge what their loose solves leave sevenfold at each
    step. Among fronts the temperature has kinks, so it follows a line too, and gets no colder than its minimum would.
    """
    past = history[-2:]
    (temperature, *others), excess = _extrapolate(past, time)
    if not has_fronts:
        (temperature, *_), excess = _extrapolate(history, time)
        return [temperature, *others], excess
    minima = [np.array(smallest(model.comm, state.temperature)) for state in past]
    lowest = min(float(minima[-1]), float(polynomial([state.time for state in past], minima, time)))
    return [np.maximum(temperature, lowest), *past[-1].fields[1:]], excess


def advance(
    coupling: Coupling,
    history: list[Solution],
    time: float,
    tolerance: IterationTolerance,
    is_second_stage: bool = False,
) -> tuple[Solution, LocalError]:
    """Collective. Leaves the model at `time`, and returns its state and the estimated error of the step.

    `history` has up to three states, oldest first. The estimate compares the solution with their extrapolation.
    """
    model, times, past = coupling.model, [state.time for state in history], history[-2:]
    fields, excess = _guess(model, history, time, tolerance.has_fronts)
    for system, values in zip(coupling.systems, fields, strict=True):
        system.equation.unknown.x.array[:] = values
    temperature = model.temperature.x.array
    model.set_time(math.nextafter(time, 0))  # a switch at the step's end belongs to the next step
    weights = rate_weights(times[-2:], time)
    if is_second_stage:
        weights = _second_stage_weights(time - times[0])
    coupling.thermostats.recall(past[-1].thermostats)
    if model.content and (content := past[-1].content):
        model.content.begin_step(weights, [state.excess for state in past])
        model.content.expect((past[-1].temperature, content), temperature, excess)

    def update_dependents(is_final: bool) -> None:
        model.rate.x.array[:] = sum(w * (temperature - s.temperature) for w, s in zip(weights, past, strict=True))
        if due := model.damages if is_final else model.coupled_damages:
            known = [*(state.temperature for state in past), temperature]
            between = known[-2:] if tolerance.has_fronts else path([*times[-2:], time], known)
            for damage, state in zip(model.damages, past[-1].damages, strict=True):
                if damage in due:
                    damage.advance(state, between, time - times[-1])

    coupling.step(update_dependents, sum(weights), tolerance)
    state = capture(coupling, time, "step", len(past))
    share = 1 / (1 + sum(weights) * (time - times[0]))  # the corrector's, of the distance from the predictor
    return state, LocalError(
        share * (temperature - polynomial(times, [earlier.temperature for earlier in history], time)),
        share * (state.excess - polynomial(times, [earlier.excess for earlier in history], time)),
        model.content.misplaced_power() / sum(weights) if model.content else 0.0,
    )
