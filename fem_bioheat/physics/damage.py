"""Arrhenius damage, Ω = ∫ A exp(−E / RT) dt, kept at the nodes of each tissue that has it."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Damage, Tissue
from fem_bioheat.case.units import ZERO_CELSIUS
from fem_bioheat.physics.domain import Domain

GAS_CONSTANT = 8.314462618  # J/mol/K


def log_rate(model: Damage, temperature: Floats | float) -> Floats:
    kelvin = np.maximum(temperature + ZERO_CELSIUS, 1.0)
    return math.log(model.frequency_factor) - model.activation_energy / (GAS_CONSTANT * kelvin)


def accrued(model: Damage, start: Floats, end: Floats, duration: float) -> Floats:
    """Damage while the temperature moves steadily from `start` to `end`.

    The rate is all but exponential in time then, so its mean is the logarithmic mean of its ends.
    """
    low, high = np.minimum(start, end), np.maximum(start, end)
    share: Floats | float = 1.0
    if model.onset is not None:
        share = np.clip((high - model.onset) / np.maximum(high - low, 1e-12), 0, 1)
        low = np.clip(model.onset, low, high)
    top = log_rate(model, high)
    drop = np.maximum(top - log_rate(model, low), 1e-12)
    return duration * share * np.exp(top) * -np.expm1(-drop) / drop


def _offset(model: Damage, duration: float) -> float:
    return 1e-30 + (0 if model.onset is None else min(math.exp(log_rate(model, model.onset)) * duration, 1e3))


class DamageField:
    """`omega` has a value for each node of each tissue, so a node between two tissues has two.

    Between nodes, Ω spans many decades, so what is interpolated is level = ln((Ω + c) / (1 + c)), which is smooth
    and is zero at the lesion's edge. With an onset Ω drops to zero, and c is the damage that the onset leaves out.
    """

    def __init__(self, domain: Domain, tissues: Mapping[str, Tissue], duration: float | None) -> None:
        self.models = {name: t.damage for name, t in tissues.items() if t.damage and duration and not t.flowing}
        self.level = fem.Function(fem.functionspace(domain.mesh, ("DG", domain.simplex.degree)))
        self.cells = np.flatnonzero(domain.in_regions(list(self.models)))
        self._size = len(domain.points)
        self._spans: dict[str, slice] = {}
        slots = np.zeros(domain.cells.shape, dtype=np.int32)
        offset = fem.Function(domain.cellwise)
        nodes, offsets = [np.empty(0, dtype=np.int32)], [np.empty(0)]
        for name, model in self.models.items():
            inside, start = domain.in_regions([name]), sum(map(len, nodes))
            own, places = np.unique(domain.cells[inside], return_inverse=True)
            slots[inside], self._spans[name] = start + places, slice(start, start + len(own))
            c = _offset(model, duration or 0.0)
            offset.x.array[domain.cellwise.dofmap.list[inside, 0]] = c
            nodes.append(own.astype(np.int32))
            offsets.append(np.full(len(own), c))
        self.nodes, self._offsets = np.concat(nodes), np.concat(offsets)
        self._slots, self._dofs = slots[self.cells], self.level.function_space.dofmap.list[self.cells]
        self.integral = ufl.max_value(ufl.exp(self.level) * (1 + offset) - offset, 0.0)
        self.level.x.array[:] = math.log(1e-30)
        self.set(np.zeros(len(self.nodes)))

    def set(self, omega: Floats) -> None:
        self.omega = omega
        self.levels = np.log((omega + self._offsets) / (1 + self._offsets))
        self.level.x.array[self._dofs] = self.by_cell(self.levels)

    def by_cell(self, values: Floats) -> Floats:
        """`omega` or `levels` at the nodes of each of `cells`."""
        return values[self._slots]

    def in_region(self, name: str) -> Floats:
        return self.omega[self._spans[name]]

    def gained(self, temperatures: Sequence[Floats], duration: float) -> Floats:
        """Over a time step, from the temperature at evenly spaced times that include its ends."""
        gain = np.zeros(len(self.nodes))
        for name, span in self._spans.items():
            for start, end in pairwise(temperature[self.nodes[span]] for temperature in temperatures):
                gain[span] += accrued(self.models[name], start, end, duration / (len(temperatures) - 1))
        return gain
