"""A proportional-integral controller of temperature, in continuous time."""

import math
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case, Control
from fem_bioheat.case.units import TEMPERATURE
from fem_bioheat.case.values import evaluate
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.domain import Domain

DIFFUSIVITY = 1.4e-7  # m²/s, a round k / ρc of soft tissue, for estimates only
MIN_RESPONSE_TIME = 1.0  # s; a convention, for a sensor on the electrode itself


@dataclass(frozen=True)
class Sensor:
    """A thermometer that reads the hottest of some points. Each point is a row of nodes, with their weights."""

    domain: Domain
    nodes: Indices
    weights: Floats
    distance: float = 0.0  # m, from the heat's source

    def at_points(self, nodal: Floats) -> Floats:
        """A nodal field's value at each point."""
        return (nodal[self.nodes] * self.weights).sum(axis=1)

    def read(self, nodal: Floats) -> float:
        """Collective. The largest value of a nodal field at the points."""
        return self.domain.largest(self.at_points(nodal))


@dataclass(frozen=True)
class ThermostatState:
    """What a controller remembers at one time. The order of the fields is part of the format of checkpoints."""

    time: float = 0.0
    power: float = 0.0  # W
    integral: float = 0.0  # W, the term I


class Thermostat:
    """A PI controller: P = K e + I, kept between 0 and a ceiling, with τ dI/dt = P − I.

    Here e is the target less the sensor's reading, K the `gain` and τ the `integral_time`. Between the limits that is
    dI/dt = K e / τ. At a limit I follows what was applied, so it cannot wind up. All methods are collective.
    """

    def __init__(self, given: Control, sensor: Sensor) -> None:
        self._given, self.sensor = given, sensor
        # The default tuning is a rule of thumb: a response in 1 % of the time that heat takes to diffuse to the sensor,
        # and an integral time of four times that.
        self.response_time = max(MIN_RESPONSE_TIME, sensor.distance**2 / DIFFUSIVITY / 100)  # s
        self.gain, self.integral_time = given.gain, given.integral_time or 4 * self.response_time
        self.previous_state = ThermostatState()  # at the start of the step

    def tune(self, response: Floats) -> None:
        """Sets the gain, from the temperature's rise for each watt over one backward Euler step of `response_time`."""
        self.gain = 2 / max(self.sensor.read(response), 1e-12)

    def target(self, time: float) -> float:
        """The set temperature at a time, in °C."""
        return float(evaluate(self._given.temperature, {"t": np.float64(time)}))

    def after(self, time: float, power: float) -> ThermostatState:
        """The state after a step that ends at this time and power. It is exact if the power is linear in time."""
        earlier, x = self.previous_state, max((time - self.previous_state.time) / self.integral_time, 1e-12)
        kept, mean = math.exp(-x), -math.expm1(-x) / x
        return ThermostatState(
            time, power, earlier.integral * kept + earlier.power * (mean - kept) + power * (1 - mean)
        )

    def power(self, time: float | None, cold: Floats, response: Floats, ceiling: float) -> float:
        """The power to apply, where the temperature at `time` is `cold` + power × `response`.

        No time means the steady state, in which the target is met if the ceiling allows.
        """
        from scipy.optimize import brentq

        start, slope = self.sensor.at_points(cold), self.sensor.at_points(response)

        def residual(power: float) -> float:
            error = self.target(time or 0.0) - self.sensor.domain.largest(start + power * slope)
            return error if time is None else (self.gain or 0) * error + self.after(time, power).integral - power

        if residual(0.0) <= 0:
            return 0.0
        return ceiling if residual(ceiling) >= 0 else brentq(residual, 0.0, ceiling, xtol=1e-12 * ceiling)


def thermostat_of(source: str, given: Control, case: Case, values: Coefficients, wall: Mask) -> Thermostat:
    """Collective. A source's thermostat. `wall` marks the nodes of its applicators.

    Its sensor is at a probe, or else is the hottest node of that wall or of the tissue.
    """
    domain = values.domain
    values.watch(f"sources.{source}.control.temperature", given.temperature, TEMPERATURE, domain.solid)
    if given.sensor not in case.probes:
        nodes = np.flatnonzero(domain.nodes(domain.solid) if given.sensor == "tissue" else wall)
        return Thermostat(given, Sensor(domain, nodes[:, None], np.ones((len(nodes), 1))))
    point = domain.in_mesh_coordinates(case.probes[given.sensor])
    distance = domain.smallest(np.linalg.norm(domain.points[wall] - point, axis=1))
    return Thermostat(given, Sensor(domain, *domain.locate(point), distance))
