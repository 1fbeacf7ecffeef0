"""One step of the backward differentiation formula of order 2 with uneven steps, or of order 1 to start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import largest
from fem_bioheat.solver.coupling import Accuracy, Coupling

DAMAGE_SUBSTEPS = 3


@dataclass(frozen=True)
class State:
    time: float
    fields: list[Floats]  # the unknown of each system; the temperature is first
    damage: Floats

    @property
    def temperature(self) -> Floats:
        return self.fields[0]


def capture(coupling: Coupling, time: float) -> State:
    fields = [system.equation.unknown.x.array.copy() for system in coupling.systems]
    return State(time, fields, coupling.model.damage.omega)


def polynomial(times: Sequence[float], values: Sequence[Floats], at: float) -> Floats:
    """The polynomial through the values. It keeps a constant exactly."""
    weights = [math.prod((at - other) / (time - other) for other in times if other != time) for time in times]
    return values[-1] + sum(w * (value - values[-1]) for w, value in zip(weights[:-1], values[:-1], strict=True))


def rate_weights(past: Sequence[float], time: float) -> list[float]:
    """∂T/∂t at `time` is the sum of each weight times (T − T at that past time)."""
    return [math.prod((time - o) / (t - o) for o in past if o != t) / (time - t) for t in past]


def advance(coupling: Coupling, history: list[State], time: float, accuracy: Accuracy) -> tuple[State, float]:
    """Collective. Leaves the model at `time`, and returns its state and the estimated error of the step in kelvin.

    `history` has up to three states, oldest first. The estimate compares the solution with their extrapolation.
    """
    model, times, past = coupling.model, [state.time for state in history], history[-2:]
    for index, system in enumerate(coupling.systems):
        system.equation.unknown.x.array[:] = polynomial(times, [state.fields[index] for state in history], time)
    temperature = model.temperature.x.array
    predicted = temperature.copy()
    model.set_time(math.nextafter(time, 0))  # a switch at the step's end belongs to the next step
    weights = rate_weights(times[-2:], time)

    def follow() -> None:
        model.rate.x.array[:] = sum(w * (temperature - s.temperature) for w, s in zip(weights, past, strict=True))
        if model.damage.models:
            knots, values = [*times[-2:], time], [*(state.temperature for state in past), temperature]
            path = [polynomial(knots, values, at) for at in np.linspace(times[-1], time, DAMAGE_SUBSTEPS + 1)]
            model.damage.set(past[-1].damage + model.damage.gained(path, time - times[-1]))

    coupling.step(follow, sum(weights), accuracy)
    share = 1 / (1 + sum(weights) * (time - times[0]))
    return capture(coupling, time), share * largest(model.comm, np.abs(temperature - predicted))
