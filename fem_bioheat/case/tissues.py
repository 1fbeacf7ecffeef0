"""The tables [blood], [tissues.NAME] and [inclusions.NAME]."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from fem_bioheat.case import library, units
from fem_bioheat.case.context import BLOOD_DENSITY, CONTEXT
from fem_bioheat.case.damage import Damage, Stasis, has_own_law
from fem_bioheat.case.dielectrics import Dielectric
from fem_bioheat.case.fields import Flag, Length, Point, Temperature, number, varying
from fem_bioheat.case.phase_changes import Boiling, Freezing, with_latent_heat_per_volume
from fem_bioheat.case.properties import PROPERTIES, Properties
from fem_bioheat.case.section import Mistake, Section, Tree, as_resolved
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.case.values import Value, read_value, variables_of
from fem_bioheat.errors import CaseError

WAVELENGTH = positive("length", "m")
# Of these, true adds one, and false leaves it out.
_OPTIONAL_TABLES = ("damage", "injury", "stasis", "boiling", "freezing", "flow", "microwave")
_TEMPERATURE_COEFFICIENT = "electrical_temperature_coefficient"

type Conductivity = Value | tuple[Value, ...]
type Optical = float | dict[str, float]  # one value, or one for each wavelength, as in "810 nm"


def _density(info: ValidationInfo) -> float | str:
    """The tissue's density, for a value that is given per mass, or else the reason why it cannot be used."""
    density = info.data.get("density", 1000.0)  # a wrong density is absent here, and has its own message
    if isinstance(density, float):
        return density
    return "is given per mass, which needs a constant density in the same tissue. Add one, or give this per volume"


def _perfusion(given: Any, info: ValidationInfo) -> Value:
    tissue, blood = _density(info), CONTEXT.get().blood_density
    by_weight = tissue if isinstance(tissue, str) else tissue / blood
    per_mass = {"m^3/s/kg": tissue, "kg/m^3/s": 1 / blood, "kg/kg/s": by_weight}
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
    """The blood's density."""
    specific_heat: Annotated[float, number(PROPERTIES["specific_heat"])] = 3617.0
    """The blood's specific heat."""
    temperature: Temperature = 37.0
    """The arterial temperature."""


class Inclusion(Section):
    """A ball of the tissue of the same name, which the mesh need not follow."""

    centre: Point
    """The ball's centre, with as many coordinates as the mesh has."""
    radius: Length
    """The ball's radius. On a line the ball is an interval, and in a plane a disc."""


class Flow(Section):
    """The blood in a vessel. It sets how the wall is cooled, wherever [boundaries] does not."""

    velocity: Annotated[float, number(Kind("speed", "m/s", low=0, high=5, strict=True))] | None = None
    """The mean velocity. By default in proportion to the diameter, up to the portal vein's 17 cm/s at 12.5 mm."""
    diameter: Length | None = None
    """The vessel's diameter. By default it is measured on the mesh, at each place."""
    heated_length: Length = 0.03
    """The length of wall that the blood passes in the hot zone."""
    clots_below: Annotated[float, number(Kind("length", "m", low=0, high=0.02))] = 0.003
    """Where the vessel is thinner than this, it stops cooling as its wall dies. 0 keeps it open."""


class Tissue(Section):
    """The material of one region. Only what the case uses is required."""

    preset: Annotated[str, PlainValidator(library.find)] | None = None
    """Starts from a tissue of the library."""
    properties: Properties | None = None
    """Takes values from a spreadsheet."""
    density: Annotated[Value, varying(PROPERTIES["density"])] | None = None
    """The density, which a run over time needs."""
    specific_heat: Annotated[Value, varying(PROPERTIES["specific_heat"])] | None = None
    """The specific heat, which a run over time needs."""
    conductivity: Annotated[Conductivity, _per_axis("conductivity")] | None = None
    """The thermal conductivity. A list gives one for each axis."""
    perfusion: Annotated[Value, PlainValidator(_perfusion)] = 0.0
    """Blood flow per volume. Also in ml/100ml/min; ml/100g/min, by the tissue's density; kg/m^3/s, by the blood's."""
    metabolism: Annotated[Value, PlainValidator(_metabolism)] = 0.0
    """The metabolic heat. Also in W/kg."""
    electrical_conductivity: Annotated[Conductivity, _per_axis("electrical_conductivity")] | None = None
    """The electrical conductivity, which RF needs. A list gives one for each axis."""
    electrical_temperature_coefficient: Annotated[float, number(PROPERTIES[_TEMPERATURE_COEFFICIENT])] | None = None
    """The share by which the electrical conductivity rises with each kelvin from 37 to 100 °C, as in "1.5 %/K"."""
    microwave: Dielectric | None = None
    """The permittivity and conductivity that microwaves need."""
    sound_speed: Annotated[float, number(PROPERTIES["sound_speed"])] | None = None
    """The speed of sound, for reflection at bone and for a piston's field."""
    shear_speed: Annotated[float, number(PROPERTIES["shear_speed"])] | None = None
    """The speed of shear waves. Ultrasound treats a tissue that has one as bone."""
    attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None
    """The attenuation of ultrasound's pressure at 1 MHz. Also in dB/cm/MHz."""
    shear_attenuation: Annotated[float, PlainValidator(_attenuation)] | None = None
    """The attenuation of shear waves at 1 MHz. Also in dB/cm/MHz."""
    attenuation_exponent: Annotated[float, number(PROPERTIES["attenuation_exponent"])] | None = None
    """Attenuation grows as the frequency to this power. By default 1."""
    optical_absorption: Annotated[Optical, _optical("optical_absorption")] | None = None
    """The absorption coefficient of light: one value, or a table by wavelength, as in { "810 nm" = "32 1/cm" }."""
    reduced_scattering: Annotated[Optical, _optical("reduced_scattering")] | None = None
    """The reduced scattering coefficient, for diffuse light: one value, or a table by wavelength."""
    damage: Damage | None = None
    """How heat coagulates the tissue, which makes the lesion. false leaves out the preset's damage and injury."""
    injury: Damage | None = None
    """The wider zone in which cells may die, with the keys of `damage`. false leaves out the preset's."""
    stasis: Stasis | None = None
    """How heat first raises the perfusion and then stops it. true takes the defaults."""
    boiling: Boiling | None = None
    """Lets the tissue's water boil away. true takes the defaults."""
    freezing: Freezing | None = None
    """Lets the tissue freeze. true takes the defaults."""
    flowing: Flag = False
    """Makes the region a vessel's lumen, which conducts current and stays at the blood's temperature."""
    flow: Flow | None = None
    """Makes the region `flowing`, and cools its wall with no need for a boundary. true takes the defaults."""
    tumour: Flag | None = None
    """Whether to report it as a tumour. By default, if it was placed as one or is named with "tumour" or "tumor"."""
    inert: Flag = False
    """Marks metal or plastic, so that values unlike tissue's give no warning."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        """The table with the values of its preset and then of its spreadsheet filled in.

        A typed value replaces theirs, and the tables such as `damage` do so key by key.
        """
        try:
            name = library.find(given["preset"])
        except (KeyError, ValueError):  # a wrong name has its own message
            name = None
        from_file: Tree = {}
        if "properties" in given:
            with suppress(CaseError, TypeError, ValueError):  # as has a wrong file
                from_file = Properties.model_validate(dict(given["properties"])).values
        whole = (_preset_beside(name, from_file | given) if name else {}) | from_file
        for key, value in given.items():
            if key in _OPTIONAL_TABLES and (value is True or isinstance(value, dict)):
                whole[key] = whole.get(key, {}) | ({} if value is True else value)
            else:
                whole[key] = value
        whole = {key: value for key, value in whole.items() if value is not False or key not in _OPTIONAL_TABLES}
        if isinstance(whole.get("freezing"), dict):
            whole["freezing"] = with_latent_heat_per_volume(whole["freezing"], whole.get("density"))
        return {"flowing": True} | whole if "flow" in whole else whole

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if "injury" in given and "damage" not in given:
            yield ("injury",), "is the zone around a lesion, so it needs damage too. Add that, or rename this."
        if "flow" in given and given["flowing"] is False:
            yield ("flowing",), "is false in a vessel that has a flow. Remove it, or set flow = false."

    def tied_to(self, key: str) -> Tree:
        """The preset's values, by path, that typing `key` would drop. A study that varies that key keeps them."""
        if self.preset and key == "electrical_conductivity" and self.electrical_temperature_coefficient:
            return {_TEMPERATURE_COEFFICIENT: self.electrical_temperature_coefficient}
        if self.preset and key == "microwave" and self.microwave:
            return {key: as_resolved(self.microwave)}
        if self.preset and key == "damage" and self.damage:
            return {
                f"damage.{tied}": kept for tied in ("stops_perfusion", "onset") if (kept := getattr(self.damage, tied))
            }
        return {}

    def unused_keys(self, zone: str, compared: Iterable[str] = ()) -> set[str]:
        """The keys of `damage` or `injury` that its model does not read. The `compared` models read `damage` too."""
        table = getattr(self, zone)
        return table.unused_keys(compared if zone == "damage" else ()) if table else set()

    def idle_keys(self, zone: str, compared: Iterable[str] = ()) -> list[str]:
        """The `unused_keys` that were typed with no `model`, and so are likely to be mistakes."""
        typed = self._given.get(zone)
        if not isinstance(typed, dict) or "model" in typed:
            return []
        return sorted(typed.keys() & self.unused_keys(zone, compared))

    def conflicts(self) -> Iterator[Mistake]:
        for key, heading in self.properties.unclear.items() if self.properties else ():
            if key not in self._given:
                remedy = f'Head it "{key}" with its unit in brackets, or give the tissue its own {key}.'
                yield ("properties", "file"), f'has a column "{heading}" that may be the {key}. {remedy}'
        for key in self.idle_keys("injury"):
            yield ("injury", key), "belongs to another model than this injury's. Set injury.model too."
        if self.injury and self.injury.stops_perfusion:
            yield ("injury", "stops_perfusion"), "is a key of damage alone. For a flow that stops sooner, use stasis."
        if self.electrical_temperature_coefficient and _follows_temperature(self.electrical_conductivity):
            yield (
                (_TEMPERATURE_COEFFICIENT,),
                "would count the temperature twice, since electrical_conductivity has T. Remove it.",
            )
        if self.microwave and self.microwave.dry and not self.boiling:
            yield ("microwave", "dry"), "is for tissue that has boiled dry. Add boiling = true, or remove this."
        yield from self._phase_conflicts()

    def _phase_conflicts(self) -> Iterator[Mistake]:
        for table in (table for table in ("boiling", "freezing") if getattr(self, table)):
            if self.flowing:
                yield (table,), "does nothing in a flowing region, which stays at the blood's temperature. Remove it."
            for key in ("density", "specific_heat"):
                if variables_of(getattr(self, key)) - {"T"}:
                    yield (key,), f"may depend only on T in a tissue that has {table}. Give each part its own region."
        if (
            self.boiling
            and self.freezing
            and self.freezing.temperature >= self.boiling.temperature - self.boiling.range
        ):
            yield ("freezing", "temperature"), "must be below the range of boiling. Lower it."

    @property
    def has_enthalpy_curve(self) -> bool:
        """Whether its heat content is a function of the temperature alone, and not a linear one."""
        variables = variables_of(self.density) | variables_of(self.specific_heat)
        return not self.flowing and bool(self.boiling or self.freezing or variables == {"T"})


def _preset_beside(name: str, given: Tree) -> Tree:
    """The preset, less the values that hold only beside its own conductivities, perfusion or law of damage."""
    preset = library.preset(name)
    own = {zone for zone in ("damage", "injury") if isinstance(given.get(zone), dict) and has_own_law(given[zone])}
    if "electrical_conductivity" in given:
        preset.pop(_TEMPERATURE_COEFFICIENT, None)
    if isinstance(given.get("microwave"), dict) and given["microwave"].keys() & {"permittivity", "conductivity"}:
        preset.get("microwave", {}).pop("water_loss", None)
    if "damage" in own or "damage" in str(given.get("perfusion")):  # a formula of it stops the flow already
        preset.get("damage", {}).pop("stops_perfusion", None)
    if "damage" in own and library.has_general_damage(name):
        del preset["damage"]
    if "injury" in own:
        preset.get("injury", {}).pop("model", None)
    if given.get("damage") is False:
        preset.pop("injury", None)
    return preset


def _follows_temperature(conductivity: Conductivity | None) -> bool:
    return any(
        "T" in variables_of(part) for part in (conductivity if isinstance(conductivity, tuple) else [conductivity])
    )


def flowing_in(tissues: Mapping[str, Tissue]) -> list[str]:
    """The names of the vessels' lumens, which the heat equation leaves out."""
    return [name for name, tissue in tissues.items() if tissue.flowing]


def any_boils(tissues: Mapping[str, Tissue]) -> bool:
    return any(tissue.boiling for tissue in tissues.values())


def any_freezes(tissues: Mapping[str, Tissue]) -> bool:
    return any(tissue.freezing for tissue in tissues.values())
