"""The changes of phase of a tissue's water: its tables `boiling` and `freezing`."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import PlainValidator

from fem_bioheat.case import units
from fem_bioheat.case.damage import Span
from fem_bioheat.case.fields import Temperature, number
from fem_bioheat.case.properties import PROPERTIES
from fem_bioheat.case.section import Section, Tree
from fem_bioheat.case.units import Kind, positive

WATER_DENSITY = 958.0  # kg/m³, at 100 °C
_FUSION = Kind("energy per volume of tissue", "J/m^3", low=0)


def _heat_of_vaporisation(given: Any) -> float:
    return units.read(given, Kind("energy per volume of water", "J/m^3", low=1e3), {"J/kg": WATER_DENSITY})


def _heat_of_fusion(given: Any) -> float:
    reason = "is given per mass, which needs a constant density in the same tissue. Add one, or give this per volume"
    return units.read(given, _FUSION, {"J/kg": reason})


def with_latent_heat_per_volume(freezing: Tree, density: Any) -> Tree:
    """A table `freezing` whose latent heat, if it was typed per mass, is converted by the tissue's density."""
    with suppress(KeyError, ValueError):  # a wrong value has its own message
        if units.measures(units.split(freezing["latent_heat"])[1], Kind("energy per mass", "J/kg")):
            per_mass = {"J/kg": units.read(density, PROPERTIES["density"])}
            return freezing | {"latent_heat": units.read(freezing["latent_heat"], _FUSION, per_mass)}
    return freezing


class Boiling(Section):
    """The tissue dries, and then its RF conductivity falls. The defaults are common in papers, but unconfirmed."""

    water: Annotated[float, number(Kind("a share", "", low=0.001, high=1))] = 0.68
    """The tissue's share of water."""
    latent_heat: Annotated[float, PlainValidator(_heat_of_vaporisation)] = 2.162e9
    """The heat that boils away a unit volume of water. Also in J/kg of water, as in "2257 kJ/kg"."""
    temperature: Temperature = 100.0
    """The temperature at which the tissue is dry."""
    range: Span = 1.0
    """The tissue dries over this range, just below `temperature`."""
    dry_density: Annotated[float, number(positive("density", "kg/m^3"))] = 370.0
    """The density of dried tissue."""
    dry_specific_heat: Annotated[float, number(positive("specific heat", "J/kg/K"))] = 2156.0
    """The specific heat of dried tissue."""
    conductivity_drop: Annotated[float, number(Kind("a factor", "", low=1, high=1e6))] = 100.0
    """The factor by which the electrical conductivity falls. Set 1 if your own formula has the fall."""
    drop_range: Span = 5.0
    """The electrical conductivity falls exponentially over this range, just above `temperature`."""


class Freezing(Section):
    """The tissue freezes over a range of temperature. The defaults are common in papers, but unconfirmed."""

    temperature: Temperature = -1.0
    """The temperature at which the tissue starts to freeze."""
    range: Span = 7.0
    """It freezes evenly over this range, just below `temperature`, and its perfusion falls to nothing."""
    latent_heat: Annotated[float, PlainValidator(_heat_of_fusion)] = 250e6
    """The heat that leaves a unit volume of tissue as it freezes. Also in J/kg of tissue."""
    frozen_conductivity: Annotated[float, number(PROPERTIES["conductivity"])] = 2.0
    """The thermal conductivity of frozen tissue."""
    frozen_specific_heat: Annotated[float, number(PROPERTIES["specific_heat"])] = 1800.0
    """The specific heat of frozen tissue. Within the range, it is the mean of this and the tissue's own."""
