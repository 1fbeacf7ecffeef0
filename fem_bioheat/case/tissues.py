"""[blood] and [tissues.NAME]."""

from collections.abc import Iterator, Mapping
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
    """Of blood."""
    specific_heat: Annotated[float, number(PROPERTIES["specific_heat"])] = 3617.0
    """Of blood."""
    temperature: Temperature = 37.0
    """Of the arteries."""


class Inclusion(Section):
    """A ball of the tissue of the same name, which the mesh need not follow."""

    centre: Point
    """With as many coordinates as the mesh has."""
    radius: Length
    """On a line the ball is an interval, and in a plane a disc."""


class Tissue(Section):
    """The material of one region. Only what the case uses is required."""

    preset: Annotated[str, PlainValidator(library.find)] | None = None
    """Starts from a tissue of the library."""
    properties: Properties | None = None
    """Takes values from a spreadsheet."""
    density: Annotated[Value, varying(PROPERTIES["density"])] | None = None
    """Needed over time."""
    specific_heat: Annotated[Value, varying(PROPERTIES["specific_heat"])] | None = None
    """Needed over time."""
    conductivity: Annotated[Conductivity, _per_axis("conductivity")] | None = None
    """Thermal. A list gives one for each axis."""
    perfusion: Annotated[Value, PlainValidator(_perfusion)] = 0.0
    """Also in ml/min/kg or mL/min/100g, with the tissue's density, or in kg/m^3/s, with the blood's."""
    metabolism: Annotated[Value, PlainValidator(_metabolism)] = 0.0
    """Also in W/kg."""
    electrical_conductivity: Annotated[Conductivity, _per_axis("electrical_conductivity")] | None = None
    """Needed for RF. A list gives one for each axis."""
    sound_speed: Annotated[float, number(PROPERTIES["sound_speed"])] | None = None
    """For reflection at bone, and a piston's field."""
    shear_speed: Annotated[float, number(PROPERTIES["shear_speed"])] | None = None
    """A tissue that has one is bone to ultrasound."""
    attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None
    """Of ultrasound's pressure, at 1 MHz. Also in dB/cm/MHz."""
    shear_attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None
    """The same of shear waves."""
    attenuation_exponent: Annotated[float, number(PROPERTIES["attenuation_exponent"])] | None = None
    """Of the frequency. By default 1."""
    optical_absorption: Annotated[Optical, _optical("optical_absorption")] | None = None
    """For a laser. One value, or a table by wavelength, as in { "810 nm" = "32 1/cm" }."""
    reduced_scattering: Annotated[Optical, _optical("reduced_scattering")] | None = None
    """For diffuse light, in the same way."""
    damage: Damage | None = None
    """How heat kills it. false leaves out the preset's."""
    boiling: Boiling | None = None
    """true takes the defaults."""
    flowing: Flag = False
    """A vessel's lumen: it conducts current, and stays at the blood's temperature."""
    tumour: Flag | None = None
    """Whether to report it as one. By default, if it was placed as one or its name holds "tumour" or "tumor"."""
    inert: Flag = False
    """Metal or plastic, whose values are not warned of as unlike tissue."""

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


def flowing_in(tissues: Mapping[str, Tissue]) -> list[str]:
    """The lumens, which the heat equation leaves out."""
    return [name for name, tissue in tissues.items() if tissue.flowing]
