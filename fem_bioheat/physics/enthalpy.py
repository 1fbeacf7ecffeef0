"""A tissue's curve of enthalpy, which covers a varying specific heat, boiling and freezing."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Tissue
from fem_bioheat.case.values import Table, evaluate, variables_of

REFERENCE = 37.0  # °C, at which the excess is zero
ENDS = (-1e7, -300.0, 1e7)  # °C: beyond any iterate, and a knot that keeps the far one from costing digits
SPACING, FINELY_UP_TO = 0.01, 400.0  # K and °C, of the knots for a capacity that varies
LATENT_ABOVE = 3.0  # times the usual capacity: a slope so steep that it makes a front; a convention
LEAST_SHARE = 0.1  # of the reference capacity, for `least_capacity`


@dataclass(frozen=True, eq=False)
class EnthalpyCurve:
    """The heat content H(T) = `capacity` × T + E(T) in J/m³, where `capacity` is ρc at 37 °C.

    The excess E is linear between the `temperatures`, at which it has the values `excesses`.
    """

    capacity: float
    temperatures: Floats
    excesses: Floats

    @classmethod
    def of(cls, tissue: Tissue) -> Self:
        knots = _knots(tissue)
        capacity = float(_capacities(tissue, np.array([REFERENCE]), phases=False)[0])
        slopes = _capacities(tissue, (knots[:-1] + knots[1:]) / 2) - capacity
        is_kept = np.concat([[True, True], np.diff(slopes)[1:] != 0])
        knots, slopes = np.append(knots[:-1][is_kept], knots[-1]), slopes[is_kept]
        # Summed outward from the reference, so that the far ends cost no digits.
        below, above = (np.diff(clip(knots, REFERENCE)) * slopes for clip in (np.minimum, np.maximum))
        return cls(capacity, knots, np.append(0, np.cumsum(above)) - np.append(np.cumsum(below[::-1])[::-1], 0))

    @property
    def digest(self) -> str:
        """The same for any two curves that are alike to rounding."""
        totals = self.total(np.linspace(-200, 300, 5001)) / self.capacity
        return hashlib.sha256((totals + np.pi).astype(np.float32).tobytes()).hexdigest()[:16]

    @cached_property
    def slopes(self) -> Floats:
        """dE/dT in each segment."""
        return np.diff(self.excesses) / np.diff(self.temperatures)

    @cached_property
    def _totals(self) -> Floats:
        return self.capacity * self.temperatures + self.excesses

    @cached_property
    def is_latent(self) -> Mask:
        """Whether each segment is so steep that it holds the temperature, as in a change of phase."""
        capacities = self.capacity + self.slopes
        usual = np.median(capacities[self.segment_of(self.total(np.linspace(-50, 150, 200)))])
        return capacities > LATENT_ABOVE * max(usual, min(self.capacity, 5e6))

    @property
    def least_capacity(self) -> float:
        """The smallest dH/dT, but for one that all but vanishes."""
        return float(np.clip(self.capacity + self.slopes.min(), LEAST_SHARE * self.capacity, self.capacity))

    def excess(self, temperature: Floats) -> Floats:
        return np.interp(temperature, self.temperatures, self.excesses)

    def total(self, temperature: Floats) -> Floats:
        return self.capacity * temperature + self.excess(temperature)

    def segment_of(self, total: Floats) -> Indices:
        return np.searchsorted(self._totals[1:-1], total)

    def temperature(self, total: Floats) -> Floats:
        """The inverse of `total`."""
        return np.interp(total, self._totals, self.temperatures)


def _knots(tissue: Tissue) -> Floats:
    """Temperatures between which the capacity is constant, or nearly so."""
    knots = [np.array([*ENDS, REFERENCE])]
    for change in (change for change in (tissue.boiling, tissue.freezing) if change):
        knots.append(np.array([change.temperature - change.range, change.temperature]))
    for value in (value for value in (tissue.density, tissue.specific_heat) if variables_of(value)):
        knots += [np.arange(-273, FINELY_UP_TO, SPACING), np.geomspace(FINELY_UP_TO, 1e4, 5000)]
        if isinstance(value, Table):
            knots.append(np.array(value.table)[:, 0])
    return np.unique(np.concat(knots).round(9))


def _capacities(tissue: Tissue, temperatures: Floats, phases: bool = True) -> Floats:
    """dH/dT, with the latent heat of any `phases`. Where a formula is impossible it is a small positive number.

    A run that gets there is stopped by the check of its values.
    """
    at = {"T": temperatures.clip(-273, 1e4)}
    density, specific_heat = (evaluate(value or 0.0, at) for value in (tissue.density, tissue.specific_heat))
    own = np.nan_to_num(density * specific_heat + 0 * temperatures, posinf=0).clip(1e-3, 1e14)
    if phases and (freezing := tissue.freezing):
        frozen = np.nan_to_num(density * freezing.frozen_specific_heat, posinf=0).clip(1e-3, 1e14)
        mushy = (own + frozen) / 2 + freezing.latent_heat / freezing.range
        depths = freezing.temperature - temperatures
        own = np.select([depths > freezing.range, depths > 0], [frozen, mushy], own)
    if phases and (boiling := tissue.boiling):
        drying, depths = own + boiling.water * boiling.latent_heat / boiling.range, boiling.temperature - temperatures
        own = np.select(
            [depths < 0, depths < boiling.range], [boiling.dry_density * boiling.dry_specific_heat, drying], own
        )
    return own
