"""Microwave heating by coaxial antennas: Q = σ|E|² / 2. The wave itself is in `physics.microwave`."""

import math
from collections.abc import Sequence

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case, MicrowaveSource
from fem_bioheat.case.sources.base import POWER, whose_turn
from fem_bioheat.case.values import evaluate
from fem_bioheat.fem import deposits
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.equation import live
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.physics.control import thermostat_of
from fem_bioheat.physics.microwave.materials import Materials
from fem_bioheat.physics.microwave.radiator import Radiator
from fem_bioheat.physics.sources.base import Controllable

# The share by which the tissue may change before the wave is solved again: by default, at most, and in a steady case.
# It follows time.tolerance, since the error control would take a larger jump of the heating for an error of its own.
USUAL_CHANGE, MAX_CHANGE, STEADY_CHANGE = 2e-4, 2e-3, 1e-9


class MicrowaveGenerator(Controllable):
    """A generator that feeds each of its antennas with `power`, less the cable's loss. Their heats add up."""

    is_smooth, peaks_as_it_dries = False, True
    strengths = ("power",)

    def __init__(self, name: str, given: MicrowaveSource, case: Case, values: Coefficients) -> None:
        domain = values.domain
        self._given, self._case, self._values = given, case, values
        values.watch(f"sources.{name}.power", given.power, POWER, domain.everywhere)
        self._materials = materials = Materials(case, values, given.frequency)
        self._radiators = [Radiator(antenna, given.frequency, case, values, materials) for antenna in given.antenna]
        self._live: Sequence[Radiator] = ()
        self._heating, self._gain = deposits.density_function(domain), values.constant(0.0)
        self.per_watt = live(self._heating)
        self.density = live(self._gain) * self.per_watt
        self.is_differentiable = not (materials.follow_heat or given.in_turn)
        self._tolerance = min(case.time.tolerance or USUAL_CHANGE, MAX_CHANGE) if case.time else STEADY_CHANGE
        if given.control:
            wall = domain.nodes(*(domain.boundaries[antenna] for antenna in given.antenna))
            self.thermostat = thermostat_of(name, given.control, case, values, wall)
        self.axis = domain.info.applicators[given.antenna[0]]["axis"]

    def update(self, is_on: bool) -> None:
        given, time, was_live = self._given, self._values.time, self._live
        turn = whose_turn(given.in_turn, len(self._radiators), time)
        self._live = () if not is_on else self._radiators[turn : turn + 1] if given.in_turn else self._radiators
        solved = [radiator for radiator in self._live if radiator.follow(self._tolerance)]
        if solved or (is_on and self._live != was_live):
            self._heating.x.array[:] = 0
            for radiator in self._live:
                nodes = self._heating.function_space.dofmap.list[radiator.rule.cells]
                self._heating.x.array[nodes] += (1 - given.cable_loss) * radiator.heating
        for radiator in solved:
            radiator.note_doubts()
        self.ceiling = is_on * max(float(evaluate(given.power, {"t": np.float64(time)})), 0.0)
        self.deliver(min(self.power, self.ceiling) if self.thermostat else self.ceiling)

    def deliver(self, power: float) -> None:
        self.power = self._gain.value = power

    def serialize(self, serializer: Serializer) -> None:
        for place, radiator in enumerate(self._radiators):
            radiator.serialize(serializer.under(place))
        self.deliver(serializer.value("power", self.power))
        if self.thermostat:
            self.thermostat.gain = serializer.value("gain", self.thermostat.gain)

    def readings(self) -> dict[str, float]:
        forward, budgets = self.power * (1 - self._given.cable_loss), [radiator.budget for radiator in self._live]
        readings = {
            "power": forward * sum(budget.absorbed for budget in budgets),
            "forward_power": forward * len(budgets),
            "reflected_power": forward * sum(budget.reflected for budget in budgets),
            "escaped_power": forward * sum(budget.escaped for budget in budgets),
            "reflection": math.sqrt(np.mean([budget.reflected for budget in budgets])) if budgets else math.nan,
        }
        readings |= {"output_power": self.power * len(budgets)} if self._given.cable_loss else {}
        return readings | ({"sensor": self.thermostat.sensor.read(self._values.temperature)} if self.thermostat else {})

    def fields(self) -> dict[str, Floats]:
        """The specific absorption rate in W/kg, if every tissue has a density."""
        domain, case = self._values.domain, self._case
        tissues = [case.tissues[name] for name in domain.info.regions]
        densities = [tissue.density or tissue.flowing * case.blood.density for tissue in tissues]
        if not all(densities):
            return {}
        rates = np.zeros(domain.cells.shape)
        for radiator in self._live:
            rates[radiator.rule.cells] += self.power * (1 - self._given.cable_loss) * radiator.heating_at_nodes()
        for region, density in enumerate(densities):
            at_rest = {"T": case.blood.temperature, "t": 0.0, "damage": 0.0}
            inside = domain.cell_regions == region
            rates[inside] /= evaluate(density, at_rest | domain.place_of(domain.cells[inside]))
        return {"sar": domain.mean_at_nodes(domain.cells.ravel(), rates.ravel())}

    def warnings(self) -> list[str]:
        return [*self._materials.warnings(), *(text for radiator in self._radiators for text in radiator.warnings())]
