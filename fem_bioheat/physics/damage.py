"""Thermal damage as a field over the body, and which law each tissue follows. The laws are in `damage_laws`."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import Case, Damage
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.regional_field import RegionalField
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.mesh.earlier_run import EarlierRun
from fem_bioheat.physics.damage_base import UNKNOWN_PEAK, Law
from fem_bioheat.physics.damage_laws import LAWS
from fem_bioheat.physics.damage_levels import NO_DAMAGE


def laws_of(case: Case, model: str | None = None) -> dict[str, Law]:
    """The law of each tissue: the one that defines its lesion, or else `model` wherever it has its constants."""
    living = {name: t for name, t in case.regions.items() if case.time and not t.flowing}
    if model is None:
        return {name: LAWS[t.damage.model](t.damage) for name, t in living.items() if t.damage}
    tables = {name: t.damage or Damage(model="cem43") for name, t in living.items() if t.damage or not t.inert}
    return {
        name: LAWS[model](table) for name, table in tables.items() if table.frequency_factor or model != "arrhenius"
    }


def injury_laws(case: Case) -> dict[str, Law]:
    """The law of injury of each tissue, which is its lesion's if it has none. Empty, unless some tissue has one."""
    lesion = laws_of(case)
    own = {name: LAWS[table.model](table, "injury") for name in lesion if (table := case.tissues[name].injury)}
    return lesion | own if own else {}


def stasis_laws(case: Case) -> dict[str, Law]:
    """The law by which blood flow stops, for each tissue that has one."""
    tables = {name: t.stasis for name, t in case.regions.items() if t.stasis and not t.flowing}
    return {name: LAWS["arrhenius"](table.as_damage, "stasis") for name, table in tables.items()}


def ice_laws(case: Case) -> dict[str, Law]:
    """For each tissue that freezes, a law whose zone is all that has been below its freezing temperature."""
    starts = {name: tissue.freezing.temperature for name, tissue in case.regions.items() if tissue.freezing}
    return {
        name: LAWS["cold"](Damage.model_construct(model="cold", threshold=start), "freezing")
        for name, start in starts.items()
    }


def peak_laws(case: Case) -> dict[str, Law]:
    """For each solid tissue, a law that keeps its highest temperature. Empty, unless microwaves need that."""
    if not (case.time and any(source.reads_peaks for source in case.sources.values())):
        return {}
    law = LAWS["threshold"](Damage.model_construct(model="threshold"), "microwave")
    return {name: law for name, tissue in case.regions.items() if not tissue.flowing}


class DamageField(RegionalField):
    """The damage Ω at the nodes of each tissue that has a law. A node between two tissues has two values.

    `state` is what the laws keep, and `omega` and `levels` follow from it. Between nodes, Ω spans many decades, so it
    is never interpolated itself. A zone is where the interpolated `levels` are zero or more. The equations see Ω
    through the function `level` = ln((Ω + c) / (1 + c)), with the law's offset c. The two differ only with an onset.
    """

    def __init__(self, domain: Domain, laws: Mapping[str, Law]) -> None:
        super().__init__(domain, list(laws))
        self.laws = laws
        self.level = fem.Function(self.space)
        self.offsets, cell_offsets = np.empty(len(self.nodes)), np.zeros(len(domain.cells))  # c
        for name, law in laws.items():
            self.offsets[self.spans[name]] = cell_offsets[domain.in_regions([name])] = law.offset
        offset = domain.cell_function(cell_offsets)
        self.integral = ufl.max_value(ufl.exp(self.level) * (1 + offset) - offset, 0.0)  # Ω, in UFL
        rows = max((law.rows for law in laws.values()), default=2)
        self.set(np.zeros((rows, len(self.nodes))))

    def set(self, state: Floats) -> None:
        """Takes a state of the laws, and brings `omega`, `levels` and the function `level` in line with it."""
        self.state = state
        self.omega = self._omega(self.laws, state)
        self._levels: Floats | None = None
        logs = np.log((self.omega + self.offsets) / (1 + self.offsets))
        self.assign(self.level, logs, elsewhere=math.log(NO_DAMAGE))

    @property
    def levels(self) -> Floats:
        """The level at each node, as in `damage_levels`."""
        if self._levels is None:
            self._levels = self.levels_of(self.laws, self.state)
        return self._levels

    def levels_of(self, laws: Mapping[str, Law], state: Floats) -> Floats:
        """What `levels` would be with these laws and this state."""
        return np.concat([[], *(law.levels(state[:, self.spans[name]]) for name, law in laws.items())])

    def _omega(self, laws: Mapping[str, Law], state: Floats) -> Floats:
        return np.concat([[], *(law.omega(state[:, self.spans[name]]) for name, law in laws.items())])

    @property
    def models(self) -> dict[str, str]:
        """The name of each tissue's law, as a case gives it."""
        return {name: next(key for key, kind in LAWS.items() if type(law) is kind) for name, law in self.laws.items()}

    def of_region(self, name: str) -> tuple[Indices, Floats]:
        """A tissue's nodes, and the state at them."""
        return self.nodes[self.spans[name]], self.state[:, self.spans[name]]

    def serialized(self, serializer: Serializer, state: Floats) -> Floats:
        """Collective. A state of this field, as saved to a checkpoint or loaded from it."""
        found = np.zeros_like(state) if serializer.is_loading else state
        has_peaks = serializer.optional("has_peaks", not serializer.is_loading)
        for place, (name, span) in enumerate(self.spans.items()):
            for row in range(len(state)) if has_peaks else (0, 1):
                found[row, span] = serializer.nodal(f"{place}.{row}", state[row, span], self.nodes[span])
            if not has_peaks and (peak_row := self.laws[name].peak_row):
                found[peak_row, span] = UNKNOWN_PEAK
        return found

    def continue_from(self, earlier: EarlierRun, case: Case, points: Floats) -> None:
        """Takes the damage that an earlier run ended with, interpolated to the nodes at `points`."""
        state = np.zeros_like(self.state)
        for (name, span), model in zip(self.spans.items(), self.models.values(), strict=True):
            law = self.laws[name]
            if (entry := earlier.damage_for(case, name, law.table, model)) and span.stop > span.start:
                around, weights = earlier.damage(entry, points[self.nodes[span]])
                around = np.concat([around, np.zeros_like(around)])[: len(state)]  # it may have had other rows
                state[:, span] = law.interpolated(around, weights)
        self.set(state)

    def in_region(self, name: str) -> Floats:
        """Ω at a tissue's nodes."""
        return self.omega[self.spans[name]]

    @property
    def measure(self) -> Floats:
        """The damage in each law's usual quantity, such as minutes for CEM43."""
        return np.concat([[], *(law.measure(self.state[:, self.spans[name]]) for name, law in self.laws.items())])

    def advance(self, state: Floats, temperatures: Sequence[Floats], duration: float) -> None:
        """Advances from `state` over a time step, given the temperature at evenly spaced times from end to end."""
        self.set(self._advanced(self.laws, state.copy(), temperatures, duration))

    def gained(self, laws: Mapping[str, Law], temperatures: Sequence[Floats], duration: float) -> Floats:
        """The Ω that a step as in `advance` adds, under laws that are all additive."""
        return self._omega(laws, self.after_one_step(laws, temperatures, duration))

    def after_one_step(self, laws: Mapping[str, Law], temperatures: Sequence[Floats], duration: float) -> Floats:
        """The state of unharmed tissue after a step as in `advance`."""
        return self._advanced(laws, np.zeros_like(self.state), temperatures, duration)

    def levels_after(self, temperatures: Sequence[Floats], duration: float) -> Floats:
        """What `levels` would be after one more step as in `advance`."""
        return self.levels_of(self.laws, self._advanced(self.laws, self.state.copy(), temperatures, duration))

    def _advanced(
        self, laws: Mapping[str, Law], state: Floats, temperatures: Sequence[Floats], duration: float
    ) -> Floats:
        for name, span in self.spans.items():
            for start, end in pairwise(temperature[self.nodes[span]] for temperature in temperatures):
                laws[name].advance(state[:, span], start, end, duration / (len(temperatures) - 1))
        return state
