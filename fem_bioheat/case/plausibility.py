"""Warnings for values that are possible, but far from any tissue's: usually a slip of the unit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

from fem_bioheat.case import library, units
from fem_bioheat.case.schema import Case
from fem_bioheat.case.section import Key, as_typed, dotted, leaves
from fem_bioheat.case.tissues import PROPERTIES
from fem_bioheat.case.values import evaluate, variables_of
from fem_bioheat.errors import CaseError


@dataclass(frozen=True)
class Range:
    """The plausible values of a quantity, and a usual one."""

    low: float
    usual: float
    high: float
    unit: str
    mistaken_units: tuple[str, ...]  # units that a bare number may have been meant in


def _property(name: str, low: float, usual: float, high: float, *mistaken_units: str) -> tuple[str, Range]:
    return name, Range(low, usual, high, PROPERTIES[name].unit, mistaken_units)


# A few times wider than the IT'IS database, without its gases.
_TISSUE = dict(
    [
        _property("density", 100, 1050, 6000, "g/cm^3"),
        _property("specific_heat", 300, 3600, 10_000, "kJ/kg/K", "cal/g/K"),
        _property("conductivity", 0.04, 0.5, 8, "mW/m/K", "W/cm/K", "mW/cm/K"),
        _property("perfusion", 0, 0.004, 0.3, "ml/min/kg", "kg/m^3/s", "ml/min/100g", "1/min"),
        _property("metabolism", -math.inf, 5000, 1e6),
        _property("electrical_conductivity", 1e-5, 0.3, 8, "mS/m", "mS/cm"),
        _property("sound_speed", 300, 1550, 7000, "mm/us", "cm/s"),
        ("activation_energy", Range(2e4, 3e5, 2e6, "J/mol", ("kJ/mol", "kcal/mol"))),
    ]
)
_BODY = Range(-math.inf, 37, 200, "°C", ("K",))
_MICROWAVE_CONDUCTIVITY = Range(0.01, 1.5, 30, "S/m", ("mS/m", "mS/cm"))
_FAR = 20  # the factor between two rates of damage that is warned of, a convention


def implausible(case: Case) -> Iterator[str]:
    """A warning for each value of a case that is unlike tissue, or that does nothing."""
    for key, value in leaves(case):
        limits, number = _range(case, key), _at_rest(value)
        if limits and number is not None and not limits.low <= number <= limits.high:
            yield _warning(case, key, number, limits)
    yield from _unpaired_constants(case)
    for name, tissue in case.tissues.items():
        for table, least, example in ("boiling", 1e8, "2257 kJ/kg"), ("freezing", 1e6, "250 kJ/kg"):
            typed = as_typed(tissue).get(table)
            if (
                isinstance(typed, dict)
                and isinstance(heat := typed.get("latent_heat"), int | float)
                and 0 < heat < least
            ):
                yield (
                    f"tissues.{name}.{table}.latent_heat = {heat:g} is read as J/m^3, far below water's. If it is per "
                    f'mass, give its unit, as in "{example}".'
                )
        if tissue.freezing and tissue.damage and tissue.damage.model != "cold" and not case.sources:
            yield f'tissues.{name} freezes, but only heat damages it, so it has no lesion. Set damage.model = "cold".'
        for idle in tissue.idle_keys("damage", case.output.damage):
            yield f"tissues.{name}.damage.{idle} does nothing, since it belongs to another model. Set damage.model too."


def _unpaired_constants(case: Case) -> Iterator[str]:
    """Warns of an Arrhenius A or E that is typed beside a preset's other one, since the two are fitted together."""
    pair = {"frequency_factor", "activation_energy"}
    for (name, tissue), zone in product(case.tissues.items(), ("damage", "injury")):
        typed, law = as_typed(tissue).get(zone), getattr(tissue, zone)
        if not tissue.preset or not isinstance(typed, dict) or "model" in typed:
            continue
        given = pair & typed.keys()
        if len(given) == 1:
            own = library.preset(tissue.preset)[zone]
            exponent = -1 / (8.314 * 323)  # −1/(RT): the rates are compared at 50 °C
            shift = math.log(law.frequency_factor / own["frequency_factor"])
            if abs(shift + exponent * (law.activation_energy - own["activation_energy"])) > math.log(_FAR):
                (other,) = pair - given
                yield (
                    f"tissues.{name}.{zone}.{given.pop()} is far from the preset's, but is paired with its {other} "
                    f"of {own[other]:g}. Give both."
                )


def _range(case: Case, key: Key) -> Range | None:
    name = next(part for part in reversed(key) if isinstance(part, str))
    if key[0] == "tissues" and case.tissues[str(key[1])].inert:
        return None
    if key[0] == "tissues" and key[2] == "microwave":
        return _MICROWAVE_CONDUCTIVITY if name == "conductivity" else None
    if name in ("temperature", "initial", "onset", "threshold") and key[0] != "probes":
        return _BODY
    return _TISSUE.get(name) if key[0] in ("tissues", "blood") else None


def _at_rest(value: Any) -> float | None:
    """A value at 37 °C, at the start and undamaged. None if it depends on position, or is no number."""
    if isinstance(value, float):
        return value
    if variables_of(value) and variables_of(value) <= {"T", "t", "damage"}:
        return float(evaluate(value, {"T": 37.0, "t": 0.0, "damage": 0.0}))
    return None


def _warning(case: Case, key: Key, number: float, limits: Range) -> str:
    side = "above" if number > limits.high else "below"
    typed = as_typed(case)
    try:
        for part in key:
            typed = typed[part]
        figure, unit = units.split(typed)
    except (LookupError, ValueError):
        return f"{dotted(key)} comes to {number:.4g} {limits.unit}, far {side} any tissue. Check its unit."
    reading = f'= "{typed}" is {number:.4g} {limits.unit}' if unit else f"= {figure:g} is read as {limits.unit}"
    opening = f"{dotted(key)} {reading}, far {side} any tissue."
    if meant := _likeliest(case, key, figure, limits):
        return f'{opening} Did you mean "{meant}"?'
    return opening + (" If it is not tissue, set inert = true." if key[0] == "tissues" else " Check its unit.")


def _likeliest(case: Case, key: Key, figure: float, limits: Range) -> str | None:
    """The figure with the unit that brings it nearest to the usual value, if any comes within twenty times."""
    misses = {}
    for text in (f"{figure:g} {unit}" for unit in limits.mistaken_units):
        with suppress(CaseError):
            value = dict(leaves(case.with_values({dotted(key): text})))[key]
            if value > 0:
                misses[text] = abs(math.log10(value / limits.usual))
    return min((text for text, miss in misses.items() if miss <= 1.3), key=misses.__getitem__, default=None)
