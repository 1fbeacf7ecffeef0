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
    temperature: Surroundings


class Radiation(Section):
    """A loss of emissivity × σ (T⁴ − temperature⁴), in kelvin."""

    emissivity: Annotated[Value, varying(KINDS["emissivity"], _AT_THE_SURFACE)]
    temperature: Surroundings


class Boundary(Section):
    """A fixed temperature, or any of the fluxes. `evaporation` leaves the body and `heat_flux` enters it."""

    temperature: Surroundings | None = None
    convection: Convection | None = None
    radiation: Radiation | None = None
    evaporation: Annotated[Value, varying(KINDS["evaporation"], _AT_THE_SURFACE)] | None = None
    heat_flux: Annotated[Value, varying(KINDS["heat_flux"], _AT_THE_SURFACE)] | None = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        fluxes = [key for key in given if key in cls.model_fields and key != "temperature"]
        if fluxes and "temperature" in given:
            yield (), f"has a fixed temperature, so {' and '.join(fluxes)} would do nothing. Keep one or the other."
