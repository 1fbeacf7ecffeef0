"""Numbers with units. A bare number is SI, except a temperature, which is °C."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from fem_bioheat.case import spelling

ZERO_CELSIUS = 273.15
MM = 1e-3

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.ASCII | re.DOTALL)
_TEMPERATURE_SCALES = {"C": (1.0, 0.0), "K": (1.0, -ZERO_CELSIUS), "F": (5 / 9, -160 / 9)}
# Factors by (unit, target) that need no Pint. Most cases use no others, and Pint takes a fifth of a second to load.
COMMON = {("min", "s"): 60.0} | {
    (prefix + unit, unit): factor
    for prefix, factor in {"n": 1e-9, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}.items()
    for unit in ("m", "s", "Hz", "W", "W/m^2", "W/m^3", "J/kg/K", "J/mol")
}
_DECIMAL_COMMA = re.compile(r"\s*[-+−]?(?![1-9]\d{0,2},\d{3}(?!\d))\d+,\d+(?:[eE][-+]?\d+)?(?![\deE])\s*[^\s\d,.][^,]*")


@dataclass(frozen=True)
class Kind:
    """A physical quantity: what it is called, the unit of a bare number, and the values that it can have."""

    name: str
    unit: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False  # `low` itself is not allowed

    def allows(self, value: Any) -> Any:
        """Whether a number, or each number in an array, is a possible value."""
        return ((value > self.low) if self.strict else (value >= self.low)) & (value <= self.high) & (value < math.inf)

    @property
    def limits(self) -> str:
        """The allowed values in words, to follow "must be"."""
        if self.high < math.inf:
            return f"between {self.low:g} and {self.high:g} {self.unit}".strip()
        if self.low > -math.inf:
            return f"{'above' if self.strict else 'at least'} {self.low:g} {self.unit}".strip()
        return "a finite number"


def positive(name: str, unit: str) -> Kind:
    """The kind of a quantity that must be above zero."""
    return Kind(name, unit, low=0, strict=True)


TEMPERATURE = Kind("temperature", "°C", low=-ZERO_CELSIUS, strict=True)

# Other units in which a quantity may be given, each with its factor to SI, or the reason why that is not known.
type Alternatives = Mapping[str, float | str]


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(Path(__file__).with_name("units.txt"))


@cache
def _quantity(spelled: str) -> Any:
    """Pint's quantity for a unit in its own syntax. None if it is no unit."""
    spelled = re.sub(r"(?<![a-zA-Z])C\b", "K", spelled)  # inside a compound unit, °C is a difference
    try:
        return _registry().Quantity(_registry()(spelled)) if spelling.is_well_formed(spelled) else None
    except Exception:  # Pint's parser raises half a dozen unrelated types
        return None


def is_known(unit: str) -> bool:
    """Whether a text is a unit."""
    spelled = spelling.respell(unit)
    return spelled in _TEMPERATURE_SCALES or any(_quantity(s) is not None for s in (spelled, spelling.loosely(spelled)))


@cache
def _ratio(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`, or None if they measure different things."""
    if (unit, target) in COMMON:
        return COMMON[unit, target]
    if not is_known(unit):
        raise ValueError(f'has the unit "{unit}", which is not known. Write units as in "{target or "%"}"')
    spelled, wanted = spelling.respell(unit), _quantity(spelling.respell(target)) if target else 1
    for given in map(_quantity, (spelled, spelling.loosely(spelled))):
        if given is not None and (ratio := (given / wanted).to_base_units()).dimensionless:
            return float(ratio.magnitude)
    return None


def _has_mass(unit: str) -> bool:
    return bool(re.search(r"(?<![a-zA-Z])[kKm]?(?:g|gm|grams?)(?![a-zA-Z])", unit))


def conversion(unit: str, kind: Kind, alternatives: Alternatives | None = None) -> tuple[float, float]:
    """The factor and offset that take a number in `unit` to the kind's own unit."""
    if not unit.strip() or unit == kind.unit:
        return 1.0, 0.0
    if kind.unit == TEMPERATURE.unit:
        if scale := _TEMPERATURE_SCALES.get(spelling.respell(unit)):
            return scale
        raise ValueError(f'has the unit "{unit}". Give a temperature in °C, K or °F')
    targets = {kind.unit: 1.0, **(alternatives or {})}
    # Grams of blood per gram of tissue cancel as millilitres per millilitre do, but are another quantity.
    for target in sorted(targets, key=lambda target: _has_mass(target) != _has_mass(unit)):
        if (ratio := _ratio(unit, target)) is not None:
            if isinstance(factor := targets[target], str):
                raise ValueError(factor)
            return ratio * factor, 0.0
    units = " or ".join([kind.unit or "a bare number", *(alternatives or {})])
    raise ValueError(f'has the unit "{unit}", which does not measure {kind.name}. Use a unit like {units}')


def measures(unit: str, kind: Kind, alternatives: Alternatives | None = None) -> bool:
    """Whether `unit` is a unit of that kind of quantity. False if it is empty."""
    try:
        return bool(unit and conversion(unit, kind, dict.fromkeys(alternatives or (), 1.0)))
    except ValueError:
        return False


def split(given: object) -> tuple[float, str]:
    """The number and the unit in `12` or `"12 W"`. Before a unit, a comma that cannot mark thousands is decimal."""
    if isinstance(given, Real) and not isinstance(given, bool):
        if not abs(given) < 1e300:  # type: ignore[operator]
            raise ValueError("must be a finite number")
        return float(given), ""
    if isinstance(given, str) and _DECIMAL_COMMA.fullmatch(given):
        given = given.replace(",", ".")
    if isinstance(given, str) and re.search(r"\d\s*,\s*\d", given):
        raise ValueError("has a comma, which could mark decimals or thousands. Write 1.5 or 1500")
    if isinstance(given, str) and (match := _QUANTITY.fullmatch(given.replace("−", "-").replace("\xa0", " "))):
        return float(match[1]), match[2].strip()
    raise ValueError('must be a number, or a number and its unit in quotes, such as "12 mm"')


def read(given: object, kind: Kind, alternatives: Alternatives | None = None, unit: str = "") -> float:
    """Converts a quantity to the kind's own unit. `unit` is that of a bare number. Raises ValueError."""
    number, own_unit = split(given)
    factor, offset = conversion(own_unit or unit, kind, alternatives)
    # Rounding to 15 digits removes the conversion's own rounding error, so that "9 mm" equals 0.009.
    value = number if (factor, offset) == (1, 0) else float(f"{number * factor + offset:.15g}")
    if not kind.allows(value):
        raise ValueError(f"must be {kind.limits}")
    return value
