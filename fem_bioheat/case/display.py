"""Formatting values and units for the terminal and the report."""

import math
from typing import Any

from fem_bioheat.case import boundaries, tissues
from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.section import Key
from fem_bioheat.case.sources.rf import DRIVES
from fem_bioheat.case.units import MM
from fem_bioheat.case.values import Table

_UNITS = {
    **{key: kind.unit for key, kind in (tissues.PROPERTIES | boundaries.QUANTITIES | DRIVES).items()},
    **dict.fromkeys(("duration", "step", "max_step", "on", "in_turn", "integral_time", "pause", "dwell", "gap"), "s"),
    **{"frozen_conductivity": "W/m/K", "frozen_specific_heat": "J/kg/K"},
    **dict.fromkeys(("times", "every", "until", "checkpoint_every"), "s"),
    **dict.fromkeys(("initial", "onset", "threshold"), "°C"),
    **dict.fromkeys(("frequency_factor", "forward_rate", "backward_rate"), "1/s"),
    **dict.fromkeys(("centre", "radius", "origin", "diameter", "wavelength", "stand_off", "at", "path", "tip"), "m"),
    **dict.fromkeys(("length", "width", "height", "depth", "thickness", "size", "under", "margin", "entry"), "m"),
    **dict.fromkeys(("range", "temperature_scale", "noise"), "K"),
    **{"activation_energy": "J/mol", "power_density": "W/m^3", "intensity": "W/m^2", "frequency": "Hz", "angle": "rad"},
    **{"max_current_rms": "A", "gain": "W/K", "rise": "ohm", "latent_heat": "J/m^3", "speed": "m/s"},
    **dict.fromkeys(("resistance", "impedance"), "ohm"),
    **{"rate": "W/s", "start": "W", "current_step": "A", "min_pulse": "s"},
    **{"heating": "s", "cool_down": "s"},
    **{"velocity": "m/s", "clots_below": "m", "pull_back": "m", "clearance": "m", "candidates": "m"},
    **{"dry_specific_heat": "J/kg/K", "equivalent_minutes": "min"},
}
_OF_CAMERAS = {"pixel": "m", "distance": "m", "roll": "rad", "offset": "K", "room": "°C", "size": ""}

_EVERYDAY = {"m": (1e3, "mm"), "m³": (1e6, "cm³"), "rad": (180 / math.pi, "°"), "Hz": (1e-6, "MHz")}

FRAMES = {
    "RAS": "x to the patient's right, y to the front, z to the head",
    "LPS": "x to the patient's left, y to the back, z to the head",
}
BORDERS = {"vessel": "the vessel {}", "surface": "the organ's surface ({})", "edge": "the edge of the model ({})"}


def border_in_words(kind: str, name: str) -> str:
    """A phrase for what bounds a margin: a vessel, the organ's surface or the model's edge."""
    return BORDERS[kind].format(name).removesuffix(" ()")


def unit_of(key: Key | str) -> str:
    """The unit that a bare number has at a key of the case."""
    parts = [str(part) for part in (key.split(".") if isinstance(key, str) else key)]
    if parts[0] == "probes" or "layers" in parts[1:2]:
        return "m"
    if "camera" in parts[1:2] and parts[2:] and parts[2] in _OF_CAMERAS:
        return _OF_CAMERAS[parts[2]]
    if parts[:2] == ["plan", "entry"] and parts[-1] in ("min", "max"):
        return "m"
    if "hold" in parts[1:2]:
        return "°C"
    if "microwave" in parts[2:3] and "conductivity" in parts:
        return "S/m"
    if "antennas" in parts[1:2] and parts[-1].endswith(("_position", "_spacing")):
        return "m"
    name = next((part for part in reversed(parts) if not part[:1].isdigit()), "")  # a place in a list, or a wavelength
    return _UNITS.get(name, _UNITS.get(name.rpartition("_")[2], ""))


def pretty(unit: str) -> str:
    """The unit with superscripts and symbols, as in W/m² and Ω."""
    return unit.replace("^2", "²").replace("^3", "³").replace("ohm", "Ω")


def everyday_unit(unit: str) -> tuple[float, str]:
    """The factor from an SI unit to the one that people would use, and that unit: (1000, "mm") for "m"."""
    return _EVERYDAY.get(pretty(unit), (1.0, pretty(unit)))


def as_words(value: Any) -> str:
    """Any value of a case as text, without its unit."""
    if isinstance(value, Formula):
        return value.formula
    if isinstance(value, Table):
        column = [y for _, y in value.table]
        return f"{min(column):.6g} to {max(column):.6g}, in a table of {value.of} with {len(column)} rows"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_words, value))}]"
    if isinstance(value, dict):
        return ", ".join(f"at {key} {as_words(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def length(metres: float) -> str:
    """A length as text, in millimetres."""
    return f"{metres / MM:.3g} mm" if abs(metres) < MM else f"{metres / MM:.1f} mm"


def size_unit(dim: int, axisymmetric: bool) -> tuple[float, str]:
    """The factor from SI to the unit in which volumes are shown, and that unit.

    In a plane section a volume is an area, and on a line it is a length.
    """
    return {1: (1e3, "mm"), 2: (1e4, "cm²"), 3: (1e6, "cm³")}[dim + axisymmetric]


def volume(size: float, dim: int, axisymmetric: bool) -> str:
    """A volume as text, in the unit that `size_unit` gives."""
    factor, unit = size_unit(dim, axisymmetric)
    return length(size) if unit == "mm" else f"{size * factor:.4g} {unit}"


def per(dim: int, axisymmetric: bool) -> str:
    """The ending of a power's or an energy's unit, such as "/m", where the mesh has fewer dimensions than the body."""
    return {1: "/m²", 2: "/m", 3: ""}[dim + axisymmetric]
