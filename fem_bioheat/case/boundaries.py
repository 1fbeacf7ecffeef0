"""[boundaries.NAME]."""

from collections.abc import Iterator
from typing import Annotated

from fem_bioheat.case.fields import PLACE, varying
from fem_bioheat.case.section import Mistake, Section, Tree
from fem_bioheat.case.units import TEMPERATURE, Kind
from fem_bioheat.case.values import Value

KINDS = {
    "temperature": TEMPERATURE,
    "h": Kind("a heat transfer coefficient", "W/m^2/K", low=0),
    "emissivity": Kind("emissivity", "", low=0, high=1),
    "evaporation": Kind("heat per area", "W/m^2"),
    "heat_flux": Kind("heat per area", "W/m^2"),
}
_AT_THE_SURFACE = (*PLACE, "t", "T")

Surroundings = Annotated[Value, varying(TEMPERATURE, (*PLACE, "t"))]


class Convection(Section):
    """A loss of h (T − temperature)."""

    h: Annotated[Value, varying(KINDS["h"], _AT_THE_SURFACE)]
    """The heat transfer coefficient."""
    temperature: Surroundings
    """Of the fluid."""


class Radiation(Section):
    """A loss of emissivity × σ (T⁴ − temperature⁴), in kelvin."""

    emissivity: Annotated[Value, varying(KINDS["emissivity"], _AT_THE_SURFACE)]
    """From 0 to 1."""
    temperature: Surroundings
    """Of the surroundings."""


class Boundary(Section):
    """A fixed temperature, or any of the fluxes, which add up."""

    temperature: Surroundings | None = None
    """Held fixed. Where two meet, the later one holds."""
    convection: Convection | None = None
    """To air, blood or a coolant."""
    radiation: Radiation | None = None
    """To the surroundings."""
    evaporation: Annotated[Value, varying(KINDS["evaporation"], _AT_THE_SURFACE)] | None = None
    """A loss."""
    heat_flux: Annotated[Value, varying(KINDS["heat_flux"], _AT_THE_SURFACE)] | None = None
    """Into the body."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        fluxes = [key for key in given if key in cls.model_fields and key != "temperature"]
        if fluxes and "temperature" in given:
            yield (), f"has a fixed temperature, so {' and '.join(fluxes)} would do nothing. Keep one or the other."
