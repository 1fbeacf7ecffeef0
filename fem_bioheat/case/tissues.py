"""[blood] and [tissues.NAME]."""

from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from fem_bioheat.case.fields import Flag, Temperature, number, varying
from fem_bioheat.case.section import BLOOD_DENSITY, READING, Section
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.case.values import Value, read_value

PROPERTIES = {
    "density": positive("density", "kg/m^3"),
    "specific_heat": positive("specific heat", "J/kg/K"),
    "conductivity": positive("thermal conductivity", "W/m/K"),
    "perfusion": Kind("perfusion", "1/s", low=0),
    "metabolism": Kind("heat per volume", "W/m^3"),
    "electrical_conductivity": positive("electrical conductivity", "S/m"),
}

type Conductivity = Value | tuple[Value, ...]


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


class Blood(Section):
    """The arterial blood that perfuses every tissue. The defaults are from the IT'IS database 5.0."""

    density: Annotated[float, number(PROPERTIES["density"])] = BLOOD_DENSITY
    specific_heat: Annotated[float, number(PROPERTIES["specific_heat"])] = 3617.0
    temperature: Temperature = 37.0


class Damage(Section):
    """Ω = ∫ A exp(−E / RT) dt, counted only above `onset` if that is set."""

    frequency_factor: Annotated[float, number(positive("frequency", "1/s"))]
    activation_energy: Annotated[float, number(positive("energy per mole", "J/mol"))]
    onset: Temperature | None = None
    stops_perfusion: Flag = False


class Tissue(Section):
    """The material of one region. A `flowing` one conducts current, and stays at the blood's temperature."""

    density: Annotated[Value, varying(PROPERTIES["density"])] | None = None
    specific_heat: Annotated[Value, varying(PROPERTIES["specific_heat"])] | None = None
    conductivity: Annotated[Conductivity, _per_axis("conductivity")] | None = None
    perfusion: Annotated[Value, PlainValidator(_perfusion)] = 0.0
    metabolism: Annotated[Value, PlainValidator(_metabolism)] = 0.0
    electrical_conductivity: Annotated[Conductivity, _per_axis("electrical_conductivity")] | None = None
    damage: Damage | None = None
    flowing: Flag = False
    tumour: Flag | None = None
