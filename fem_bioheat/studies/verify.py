"""Problems with known answers, solved at the default settings. Only the sharp fronts in a slab need finer ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat import exact
from fem_bioheat.api import run
from fem_bioheat.api.result import Result
from fem_bioheat.arrays import Floats

BREAST = {"conductivity": 0.42, "density": 920, "specific_heat": 3000, "perfusion": 1.8e-4, "metabolism": 450}
LIVER = {"conductivity": 0.512, "electrical_conductivity": 0.333}
SHARPLY_FREEZING = {"conductivity": 0.5, "density": 1000, "specific_heat": 3600} | {
    "freezing": {"temperature": 0.05, "range": 0.1}
}
ICE: dict[str, Any] = {"initial": 37, "conductivity": 0.5, "capacity": 3.6e6, "latent_heat": 250e6}
ICE |= {"frozen_conductivity": 2.0, "frozen_capacity": 1.8e6}


@dataclass(frozen=True)
class Check:
    """One problem with a known answer. It passes if the size of every error is within the `tolerance`, in kelvin."""

    name: str
    error: Callable[[], Floats | float]  # in kelvin, at each place and time compared
    tolerance: float


def _slab() -> Floats:
    case = {
        "geometry": {"script": "box", "size": [0.05], "tumours": {"tumour": {"centre": [0.025], "size": 0.01}}},
        "blood": {"density": 920, "specific_heat": 3000},
        "tissues": {"tissue": BREAST, "tumour": BREAST | {"metabolism": 29000}},
        "boundaries": {"bottom": {"temperature": 37}, "top": {"convection": {"h": 5, "temperature": 20}}},
    }
    steady, history = run(case), run(case | {"time": {"duration": 3600}, "output": {"times": [60, 600]}})
    given: dict[str, Any] = {"thickness": 0.05, "tumour": (0.02, 0.03), "h": 5, "ambient": 20, "conductivity": 0.42}
    given |= {"metabolism": 450, "tumour_metabolism": 29000, "perfusion": 1.8e-4}
    given |= {"heat_capacity": 920 * 3000, "blood_capacity": 920 * 3000}
    pairs = [(steady, None), *((history, time) for time in history.times)]
    return np.concat([r.field(time=t) - exact.slab_with_tumour(r.points[:, 0], t, **given) for r, t in pairs])


def _cylinder(axisymmetric: bool) -> Floats:
    layers = {
        "bone": exact.Layer(0.0153, 0.32),
        "muscle": exact.Layer(0.0343, 0.495, 6.7e-4, 988),
        "fat": exact.Layer(0.0401, 0.21, 5e-4, 461),
        "skin": exact.Layer(0.0418, 0.372, 2e-3, 1830),
    }
    keys = ("conductivity", "perfusion", "metabolism")
    case = {
        "geometry": {"script": "forearm", "length": 0.04, "axisymmetric": axisymmetric},
        "tissues": {name: {key: getattr(layer, key) for key in keys} for name, layer in layers.items()},
        "boundaries": {"skin": {"convection": {"h": 10, "temperature": 22}}},
    }
    result = run(case)
    r = np.linalg.norm(result.points[:, :-1], axis=1)
    return result.field() - exact.layered_cylinder(r, list(layers.values()), h=10, ambient=22)


def _electrode(outer_radius: float, voltage: float, **tables: Any) -> tuple[Result, Floats]:
    case = {
        "geometry": {"script": "sphere", "radius": outer_radius, "cavity_radius": 0.004, "axisymmetric": True},
        "tissues": {"tissue": LIVER | {"density": 1060, "specific_heat": 3600}},
        "boundaries": {"surface": {"temperature": 37}},
        "sources": {"rf": {"kind": "rf", "electrodes": "cavity", "ground": "surface", "voltage_rms": voltage}},
    }
    result = run(case | tables)
    return result, np.linalg.norm(result.points, axis=1)


def _steady_electrode() -> Floats:
    result, r = _electrode(1.0, 12)
    return result.field() - exact.spherical_electrode(r, voltage=12, radius=0.004, outer_radius=1.0, **LIVER)


def _transient_electrode() -> Floats:
    result, _ = _electrode(0.1, 18, time={"duration": 300}, output={"times": [10, 60]})
    r = np.geomspace(0.004, 0.03, 12)
    given = {"voltage": 18, "radius": 0.004, "outer_radius": 0.1, "heat_capacity": 1060 * 3600, **LIVER}
    points = np.column_stack([0.6 * r, 0.8 * r])
    return np.concat([result.sample(points, time=t) - exact.spherical_electrode(r, t, **given) for t in result.times])


def _potential_temperature() -> Floats:
    needle = {"tip": [0, 0, -0.01], "diameter": 0.002, "active_length": 0.015}
    case = {
        "geometry": {"script": "cylinder", "axisymmetric": True, "needles": {"needle": needle}},
        "tissues": {"tissue": LIVER},
        "boundaries": {"side": {"temperature": 37}},
        "sources": {"rf": {"kind": "rf", "electrodes": "needle", "ground": "side", "voltage_rms": 12}},
    }
    result = run(case)
    return result.field() - exact.potential_temperature(result.field("potential"), voltage=12, **LIVER)


def _phantom() -> Floats:
    shape = "1.0036 + 0.0492 * s - 3.1666 * s**2 + 3.2361 * s**3 - 0.815 * s**4".replace("* s", "* (r / 0.021)")
    beam = {
        "origin": [0, 0.04],
        "direction": [0, -1],
        "frequency": 1e6,
        "intensity": 1e4,
        "profile": {"formula": shape},
    }
    case = {
        "geometry": {"script": "cylinder", "radius": 0.021, "height": 0.08, "axisymmetric": True},
        "tissues": {"tissue": {"conductivity": 0.6, "density": 1056.7, "specific_heat": 3200, "attenuation": 9.2}},
        "boundaries": {
            name: {"convection": {"h": h, "temperature": 24}} for name, h in (("side", 400), ("bottom", 105))
        },
        "sources": {"beam": {"kind": "ultrasound", **beam}},
        "time": {"duration": 300, "initial": 24},
    }
    result, profile = run(case), np.polynomial.Polynomial(1e4 * np.array([1.0036, 0.0492, -3.1666, 3.2361, -0.815]))
    given: dict[str, Any] = {"radius": 0.021, "length": 0.08, "conductivity": 0.6, "heat_capacity": 1056.7 * 3200}
    given |= {"absorption": 18.4, "intensity": lambda r: profile(r / 0.021), "h_side": 400, "h_back": 105}
    return (
        result.field() - 24 - exact.irradiated_cylinder(result.points[:, 0], 0.04 - result.points[:, 1], 300, **given)
    )


def _stefan() -> Floats:
    case = {
        "geometry": {"script": "box", "size": [0.02]},
        "tissues": {"tissue": {"conductivity": 0.5, "density": 1060, "specific_heat": 3600, "boiling": {"range": 0.1}}},
        "boundaries": {"bottom": {"temperature": 180}},
        "time": {"duration": 100, "tolerance": 1e-7},
        "mesh": {"scale": 0.25},
    }
    result = run(case)
    given = {"wall": 180, "initial": 37, "conductivity": 0.5, "wet_capacity": 1060 * 3600, "dry_capacity": 370 * 2156}
    return result.field() - exact.boiling_front(result.points[:, 0], 100, latent_heat=0.68 * 2.162e9, **given)[0]


def _neumann() -> Floats:
    case = {
        "geometry": {"script": "box", "size": [0.05]},
        "tissues": {"tissue": SHARPLY_FREEZING},
        "boundaries": {"bottom": {"temperature": -100}},
        "time": {"duration": 120},
        "mesh": {"scale": 0.25},
    }
    result = run(case)
    return result.field() - exact.freezing_front(result.points[:, 0], 120, wall=-100, **ICE)[0]


def _paterson() -> Floats:
    """The line is a bore of 0.6 mm, through a disc of 40 mm radius."""
    bore = {"centre": [0, 0, 0], "direction": [0, 0, 1], "diameter": 6e-4}
    case = {
        "geometry": {"script": "cylinder", "radius": 0.04, "height": 0.001, "axisymmetric": True}
        | {"vessels": {"line": bore}},
        "tissues": {"tissue": SHARPLY_FREEZING, "line": {"flowing": True}},
        "boundaries": {"line_wall": {"heat_flux": -300 / (np.pi * 6e-4)}},
        "time": {"duration": 120},
    }
    radii = np.linspace(1e-3, 0.02, 40)
    found = run(case).sample(np.column_stack([radii, 0 * radii]))
    return found - exact.freezing_around_line(radii, 120, sink=300, **ICE)[0]


def _slot() -> Floats:
    """The slot is a whole wavelength of its cable from the tip, and the tissue keeps its heat where it is left."""
    antenna = {"design": "slot", "tip": [0, 0, -0.0865], "slot_position": 0.08635, "slot_width": 3e-4}
    dielectric = {"permittivity": 43, "conductivity": 1.7}
    tissue = {"conductivity": 1e-6, "density": 1000, "specific_heat": 4000, "inert": True, "microwave": dielectric}
    case = {
        "geometry": {"script": "cylinder", "height": 0.2, "axisymmetric": True, "antennas": {"antenna": antenna}},
        "tissues": {"tissue": tissue},
        "sources": {"wave": {"kind": "microwave", "antenna": "antenna", "frequency": 2.45e9, "power": 50}},
        "time": {"duration": 1},
    }
    result, (r, z) = run(case), (each.ravel() for each in np.meshgrid([0.002, 0.004, 0.008, 0.016], [0, 0.004, 0.012]))
    given = {"radius": 0.595e-3, "sheath_radius": 0.895e-3, "sheath_permittivity": 2.6, "width": 3e-4}
    radiated = 50 - result.summary["sources"]["wave"]["reflected_energy"]
    rise = radiated * exact.slot_in_cylinder(r, z, frequency=2.45e9, **dielectric, **given) / 4e6
    return result.sample(np.column_stack([r, z])) - 37 - rise


def _nafems_t3() -> float:
    case = {
        "geometry": {"script": "box", "size": [0.1]},
        "tissues": {"tissue": {"conductivity": 35, "density": 7200, "specific_heat": 440.5, "inert": True}},
        "boundaries": {"bottom": {"temperature": 0}, "top": {"temperature": {"formula": "100 * sin(pi * t / 40)"}}},
        "time": {"duration": 32, "initial": 0},
    }
    return float(run(case).sample([[0.08]])[0] - 36.60)


def _nafems_t4() -> float:
    cooled = {"convection": {"h": 750, "temperature": 0}}
    case = {
        "geometry": {"script": "box", "size": [0.6, 1.0]},
        "tissues": {"tissue": {"conductivity": 52, "inert": True}},
        "boundaries": {"bottom": {"temperature": 100}, "right": cooled, "top": cooled},
    }
    return float(run(case).sample([[0.6, 0.2]])[0] - 18.25)


CHECKS = [
    Check("slab with a tumour layer, steady and over time", _slab, 0.005),
    Check("layered cylinder, axisymmetric", lambda: _cylinder(axisymmetric=True), 0.001),
    Check("layered cylinder, 3D", lambda: _cylinder(axisymmetric=False), 0.02),
    Check("spherical electrode, steady", _steady_electrode, 0.02),
    Check("spherical electrode, over time", _transient_electrode, 0.1),
    Check("potential and temperature around a needle", _potential_temperature, 0.1),
    Check("phantom under ultrasound", _phantom, 0.02),
    Check("front of boiling from a hot wall", _stefan, 0.5),
    Check("front of freezing from a cold wall (Neumann)", _neumann, 1.0),
    Check("front of freezing around a line (Paterson)", _paterson, 1.0),
    Check("microwaves from a slot in a sheathed cylinder", _slot, 0.05),
    Check("NAFEMS T3", _nafems_t3, 0.05),
    Check("NAFEMS T4", _nafems_t4, 0.02),
]
