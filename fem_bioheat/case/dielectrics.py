"""A tissue's table `microwave`: its permittivity and conductivity, by frequency and as it heats."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from fem_bioheat.case import units
from fem_bioheat.case.fields import Flag, number
from fem_bioheat.case.section import Mistake, Section
from fem_bioheat.case.units import Kind
from fem_bioheat.case.values import Value, read_value, variables_of

FREQUENCY = Kind("frequency", "Hz", low=1e8, high=3e10)
QUANTITIES = {
    "permittivity": Kind("a relative permittivity", "", low=1, high=200),
    "conductivity": Kind("electrical conductivity", "S/m", low=0, high=100),
}
# Between and beyond the frequencies of a table, each is taken as straight in this function of the frequency. For
# Gabriel's liver, the line through 915 MHz and 2.45 GHz is then within 5 % from 433 MHz to 5.8 GHz.
_STRAIGHT_IN = {"permittivity": math.log, "conductivity": lambda hertz: hertz**1.5}

type Spectrum = Value | dict[str, float]  # one value, or a number for each frequency, as in "915 MHz"


def _spectrum(name: str) -> PlainValidator:
    def read(given: Any) -> Spectrum:
        if not (isinstance(given, Mapping) and given and all(str(key)[:1].isdigit() for key in given)):
            return read_value(given, QUANTITIES[name], "T")
        rows = sorted((units.read(key, FREQUENCY), units.read(value, QUANTITIES[name])) for key, value in given.items())
        return {f"{hertz / 1e6:.0f} MHz": value for hertz, value in rows}

    return PlainValidator(read)


def frequencies_of(spectrum: Spectrum) -> list[float]:
    """The frequencies at which a value is given, rising. There are none if it holds at any."""
    return [units.read(key, FREQUENCY) for key in spectrum] if isinstance(spectrum, dict) else []


class DryDielectric(Section):
    """The tissue once it has boiled dry. It goes over to these values as its water leaves."""

    permittivity: Annotated[float, number(QUANTITIES["permittivity"])]
    """The relative permittivity."""
    conductivity: Annotated[float, number(QUANTITIES["conductivity"])]
    """The effective conductivity."""


class Dielectric(Section):
    """How the tissue takes microwaves. In a formula or table, T is the highest that the place has been so far."""

    permittivity: Annotated[Spectrum, _spectrum("permittivity")]
    """The relative permittivity: a value that may vary with T, or numbers by frequency, as in { "915 MHz" = 46.8 }."""
    conductivity: Annotated[Spectrum, _spectrum("conductivity")]
    """The effective conductivity, which takes in the dielectric loss. It is given as the permittivity is."""
    water_loss: Flag = False
    """Lets both fall as the tissue heats and dries, as Ji and Brace measured in liver."""
    dry: DryDielectric | None = None
    """Other values for tissue that has boiled dry. It needs `boiling`."""
    recovers: Flag = False
    """Makes the values follow the present temperature, so that they come back as the tissue cools."""

    def conflicts(self) -> Iterator[Mistake]:
        for name in QUANTITIES:
            if self.water_loss and variables_of(getattr(self, name)):
                yield ("water_loss",), f"would count the temperature twice, since the {name} has T. Remove it."

    @property
    def follows_heat(self) -> bool:
        return bool(self.water_loss or self.dry or any(variables_of(getattr(self, name)) for name in QUANTITIES))

    def at_frequency(self, name: str, hertz: float) -> Value:
        """The "permittivity" or the "conductivity" at a frequency."""
        if not isinstance(given := getattr(self, name), dict):
            return given
        rows = sorted(zip(frequencies_of(given), given.values(), strict=True))
        if len(rows) == 1:
            return rows[0][1]
        upper = min(max(sum(known < hertz for known, _ in rows), 1), len(rows) - 1)
        (low, below), (high, above), along = rows[upper - 1], rows[upper], _STRAIGHT_IN[name]
        share = (along(hertz) - along(low)) / (along(high) - along(low))
        return max(below + share * (above - below), QUANTITIES[name].low)
