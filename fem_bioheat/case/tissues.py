"""[blood] and [tissues.NAME]."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from fem_bioheat.case import library, units
from fem_bioheat.case.damage import Boiling, Damage
from fem_bioheat.case.fields import Flag, Length, Point, Temperature, number, varying
from fem_bioheat.case.properties import Properties
from fem_bioheat.case.section import BLOOD_DENSITY, READING, Mistake, Section, Tree
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.case.values import Value, read_value
from fem_bioheat.errors import CaseError

PROPERTIES = {
    "density": positive("density", "kg/m^3"),
    "specific_heat": positive("specific heat", "J/kg/K"),
    "conductivity": positive("thermal conductivity", "W/m/K"),
    "perfusion": Kind("perfusion", "1/s", low=0),
    "metabolism": Kind("heat per volume", "W/m^3"),
    "electrical_conductivity": positive("electrical conductivity", "S/m"),
    "sound_speed": positive("speed", "m/s"),
    "shear_speed": positive("speed", "m/s"),
    "attenuation": Kind("attenuation", "Np/m", low=0),
    "shear_attenuation": Kind("attenuation", "Np/m", low=0),
    "attenuation_exponent": Kind("an exponent", "", low=0, high=3),
    "optical_absorption": Kind("absorption", "1/m", low=0),
    "reduced_scattering": positive("scattering", "1/m"),
}
WAVELENGTH = positive("length", "m")

type Conductivity = Value | tuple[Value, ...]
type Optical = float | dict[str, float]  # one value, or one for each wavelength, as in "810 nm"


def _density(info: ValidationInfo) -> float | str:
    density = info.data.get("density", 1000.0)  # a wrong density is absent here, and has its own message
    if isinstance(density, float):
        return density
    return "is given per mass, which needs a constant density in the same tissue. Add one, or give this per volume"


def _perfusion(given: Any, info: ValidationInfo) -> Value:
    per_mass = {"m^3/s/kg": _density(info), "kg/m^3/s": 1 / READING.get().blood_density}
    return read_value(given, PROPERTIES["perfusion"], alternatives=per_mass)


def _metabolism(given: Any, info: ValidationInfo) -> Value:
    return read_value(given, PROPERTIES["metabolism"], alternatives={"W/kg": _density(info)})


def _per_axis(name: str) -> PlainValidator:
    def read(given: Any) -> Conductivity:
        if not isinstance(given, list):
            return read_value(given, PROPERTIES[name])
        if len(given) not in (2, 3):
            raise ValueError("must be one value, or a list with one for each axis")
        return tuple(read_value(part, PROPERTIES[name]) for part in given)

    return PlainValidator(read)


def _attenuation(given: Any) -> float:
    return units.read(given, PROPERTIES["attenuation"], {"Np/m/MHz": 1.0})


def _optical(name: str) -> PlainValidator:
    def read(given: Any) -> Optical:
        if not isinstance(given, dict):
            return units.read(given, PROPERTIES[name])
        nanometres = (f"{units.read(wavelength, WAVELENGTH) * 1e9:.6g} nm" for wavelength in given)
        return {key: units.read(value, PROPERTIES[name]) for key, value in zip(nanometres, given.values(), strict=True)}

    return PlainValidator(read)


class Blood(Section):
    """The arterial blood that perfuses every tissue. The defaults are from the IT'IS database 5.0."""

    density: Annotated[float, number(PROPERTIES["density"])] = BLOOD_DENSITY
    specific_heat: Annotated[float, number(PROPERTIES["specific_heat"])] = 3617.0
    temperature: Temperature = 37.0


class Inclusion(Section):
    """A ball of the tissue of the same name, which the mesh need not follow."""

    centre: Point
    radius: Length


class Tissue(Section):
    """The material of one region. A `flowing` one conducts current, and stays at the blood's temperature."""

    preset: Annotated[str, PlainValidator(library.find)] | None = None
    properties: Properties | None = None
    density: Annotated[Value, varying(PROPERTIES["density"])] | None = None
    specific_heat: Annotated[Value, varying(PROPERTIES["specific_heat"])] | None = None
    conductivity: Annotated[Conductivity, _per_axis("conductivity")] | None = None
    perfusion: Annotated[Value, PlainValidator(_perfusion)] = 0.0
    metabolism: Annotated[Value, PlainValidator(_metabolism)] = 0.0
    electrical_conductivity: Annotated[Conductivity, _per_axis("electrical_conductivity")] | None = None
    sound_speed: Annotated[float, number(PROPERTIES["sound_speed"])] | None = None
    shear_speed: Annotated[float, number(PROPERTIES["shear_speed"])] | None = None
    attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None  # of pressure, at 1 MHz
    shear_attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None
    attenuation_exponent: Annotated[float, number(PROPERTIES["attenuation_exponent"])] | None = None
    optical_absorption: Annotated[Optical, _optical("optical_absorption")] | None = None
    reduced_scattering: Annotated[Optical, _optical("reduced_scattering")] | None = None
    damage: Damage | None = None
    boiling: Boiling | None = None
    flowing: Flag = False
    tumour: Flag | None = None
    inert: Flag = False  # not tissue, so no value is warned of as unlike tissue

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        """A value replaces the preset's, and `damage` does so key by key. `damage = false` leaves it out."""
        try:
            table = library.preset(library.find(given["preset"]))
        except (KeyError, ValueError):  # a wrong name has its own message
            table = {}
        if "properties" in given:
            with suppress(CaseError, TypeError, ValueError):  # as has a wrong file
                table |= Properties.model_validate(dict(given["properties"])).values
        if isinstance(given.get("damage"), dict):
            given = given | {"damage": table.get("damage", {}) | given["damage"]}
        whole = table | given | ({"boiling": {}} if given.get("boiling") is True else {})
        return {key: value for key, value in whole.items() if value is not False or key not in ("damage", "boiling")}

    def conflicts(self) -> Iterator[Mistake]:
        if self.boiling and self.flowing:
            yield ("boiling",), "does nothing in a flowing region, which stays at the blood's temperature. Remove it."
        for key in ("density", "specific_heat") if self.boiling else ():
            if not isinstance(getattr(self, key), float | None):
                yield (key,), "must be constant in a tissue that boils, since boiling sets how it changes."
