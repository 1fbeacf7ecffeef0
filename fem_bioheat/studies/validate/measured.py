"""Published measurements, each with the case that stands for its experiment.

Most were read in abstracts, so parts of each protocol are assumed. docs/validation.md lists them. Every case in liver
takes the preset as it comes, and changes only its flow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fem_bioheat.case import files
from fem_bioheat.case.overrides import override
from fem_bioheat.case.section import Tree
from fem_bioheat.case.units import MM

CM3 = 1e-6
OUTSIDE = ("side", "top", "bottom")
ROOM = 20  # °C, of excised liver
COOLING = 600  # s, after the heating
METAL = {"convection": {"h": 3127, "temperature": 10}}
SHAFT = {"convection": {"h": 1400, "temperature": 10}}  # the same, through 0.1 mm of plastic at 0.25 W/m/K
PULSED = {"voltage_rms": 90, "max_current_rms": 2, "pulsing": True}
NO_FLOW = {"perfusion": 0, "metabolism": 0}
SERIES = 20  # Ω; a generator showed 80 Ω in excised liver (PMC2698170), where the model of a 3 cm tip has about 60


@dataclass(frozen=True)
class Reading:
    """One measured figure. It is predicted by `combine` of the `responses`, parted by spaces, in each of its `runs`."""

    source: str
    setting: str
    quantity: str
    measured: float
    spread: float | None  # as its source prints it after the ±
    runs: tuple[str, ...]
    responses: str
    combine: Callable[..., float] = float
    unit: str = ""  # by default that of the responses

    @property
    def was_seen(self) -> bool:
        """Whether it was seen while the preset's values were chosen, so that it is no blind test of them."""
        return self.source in ("R1", "R2", "R3")


def _ablation(needles: Tree, size: float, drive: Tree, flow: Any, start: float, seconds: float = 720) -> Tree:
    """The case of an RF ablation in a cylinder of liver. `flow` is the perfusion, or None for the preset's own."""
    tissue = {"preset": "liver", "boiling": True} | ({} if flow is None else {"perfusion": flow})
    generator = {"kind": "rf", "electrodes": list(needles), "ground": OUTSIDE, "on": [[0, seconds]]}
    return {
        "geometry": {"script": "cylinder", "radius": size, "height": 2 * size, "needles": needles}
        | {"axisymmetric": len(needles) == 1},
        "tissues": {"tissue": tissue | ({"metabolism": 0} if flow == 0 else {})},
        "boundaries": {name: {"temperature": start} for name in OUTSIDE}
        | dict.fromkeys(needles, METAL)
        | {f"{name}_shaft": SHAFT for name in needles},
        "sources": {"generator": generator | {"max_power": 200, "series_resistance": SERIES} | drive},
        "time": {"duration": seconds + COOLING, "initial": start},
        "output": {"times": []},
    }


def _needle(tip: float, flow: Any = None, start: float = 37, current: float = 0, seconds: float = 720) -> Tree:
    """A cooled needle with `tip` millimetres of bare metal: 17 G at a set voltage, or 15 G at a set `current`."""
    needle = {"tip": [0, 0, -tip / 2 * MM], "active_length": tip * MM, "diameter": (1.8 if current else 1.5) * MM}
    drive = {"current_rms": current, "pulsing": True} if current else PULSED
    return _ablation({"needle": needle}, 50 * MM, drive, flow, start, seconds)


def _clusters(**drive: Any) -> Tree:
    """The case of three clusters, 4 cm apart.

    Each is one rod, of the diameter that has the impedance of three 17 G needles 5 mm apart.
    """
    tips = ([40 * MM / math.sqrt(3) * f(2 * math.pi * n / 3) for f in (math.cos, math.sin)] for n in range(3))
    rods = {
        f"cluster{n}": {"tip": [round(x, 5), round(y, 5), -12.5 * MM], "diameter": 5.3 * MM, "active_length": 25 * MM}
        for n, (x, y) in enumerate(tips, 1)
    }
    case = _ablation(rods, 80 * MM, {"current_rms": 2, "pulsing": True} | drive, 0, ROOM)
    bare = {f"boundaries.{name}_shaft": None for name in rods}  # these coarse cells could not follow a cooled shaft
    return override(case, bare | {"mesh.scale": 2.2, "time.tolerance": 2e-3, "probes.centre": [0, 0, 0]})


def _antenna(watts: float, minutes: float, is_living: bool) -> Tree:
    """The slot antenna with a cooled shaft, in a cylinder of liver. No power is lost in its cable."""
    start, seconds = 37 if is_living else ROOM, 60 * minutes
    antennas = {"antenna": {"design": "slot", "tip": [0, 0, -20 * MM]}}
    generator = {"kind": "microwave", "antenna": "antenna", "frequency": 2.45e9, "power": watts, "on": [[0, seconds]]}
    return {
        "geometry": {"script": "cylinder", "radius": 0.06, "height": 0.16, "axisymmetric": True, "antennas": antennas},
        "tissues": {"tissue": {"preset": "liver", "boiling": True} | ({} if is_living else NO_FLOW)},
        "boundaries": {name: {"temperature": start} for name in OUTSIDE} | {"antenna_shaft": SHAFT},
        "sources": {"generator": generator},
        "time": {"duration": seconds + COOLING, "initial": start},
        "output": {"times": []},
    }


def _example(name: str, values: Tree) -> Tree:
    return override(files.read_tree(files.examples()[name]), values)


def _eye(room: float, body: float = 37) -> Tree:
    values: Tree = {f"boundaries.cornea.{kind}.temperature": room for kind in ("convection", "radiation")}
    limbus = [5.63 * MM, 0, 11.15 * MM]
    return _example("eye", values | {"boundaries.sclera.convection.temperature": body, "probes.limbus": limbus})


def _gel() -> Tree:
    """The gel beyond its first thermocouple, whose readings drive it. It has the values of water and of ice."""
    freezing = {"temperature": -2.8, "range": 1, "latent_heat": "284 kJ/kg"}
    freezing |= {"frozen_conductivity": 2.22, "frozen_specific_heat": 0.917 * 2090}
    core = {"centre": [0, 0, 0], "direction": [0, 0, 1], "diameter": 4.8 * MM}
    return {
        "geometry": {"script": "cylinder", "radius": 40 * MM, "height": 4 * MM, "axisymmetric": True}
        | {"vessels": {"core": core}},
        "tissues": {
            "tissue": {"conductivity": 0.6, "density": 1000, "specific_heat": 4180, "freezing": freezing},
            "core": {"flowing": True},
        },
        "boundaries": {"core_wall": {"temperature": {"table": list(GEL_DRIVE.items()), "of": "t"}}},
        "time": {"duration": 180, "initial": 30.6},
        "probes": {f"r{n}": [radius * MM, 0] for n, radius in enumerate(GEL)},
    }


# Run N2 of github.com/armansarshoghi/Cryoablation-Dosimetry (MIT licence), in °C. Seconds count from its 00:01:00.
# First the thermocouple at 2.4 mm, by time. Then the others, by millimetres, at 60 and 180 s. That at 12.4 mm is left
# out, since it reads 3 K low at rest.
GEL_DRIVE = {0: 30.4, 3: 30.1, 4: 29.4, 6: 23.9, 8: 18.4, 10: 9.0, 13: -1.8, 16: -5.5, 20: -10.1, 25: -14.4, 30: -17.0}
GEL_DRIVE |= {40: -20.5, 50: -23.3, 60: -25.2, 80: -27.6, 100: -29.2, 120: -30.3, 150: -31.7, 180: -32.7}
GEL = {4.4: (10.55, -4.73), 6.4: (23.80, 9.52), 8.4: (27.49, 16.86), 10.4: (29.68, 24.09), 14.4: (30.71, 28.61)}
CURRENTS = {1100: (692, 163, 44, 29), 1200: (610, 148, 51, 32), 1300: (375, 92, 43, 27)}  # mA: s, its spread, mm, mm
FLOWS = (10, 30, 50)  # ml/min/100 g
# He and others 2010: the length and the diameter in mm, by the liver and the minutes, at 30, 40, 50 and 60 W.
_MICROWAVED = {
    ("excised", 6): ((38, 24), (35, 25), (50, 27)),
    ("excised", 10): ((43, 30), (45, 32), (50, 37)),
    ("living", 5): ((24, 19), (31, 21), (36, 22), (39, 23)),
    ("living", 10): ((27, 21), (30, 28), (40, 29), (45, 31)),
}
MICROWAVED = {
    f"{watts} W, {minutes} min, {liver}": ((watts, minutes, liver == "living"), sizes)
    for (liver, minutes), row in _MICROWAVED.items()
    for watts, sizes in zip((30, 40, 50, 60), row, strict=False)
}
MICROWAVE = "M"  # the name of that source


def cases() -> dict[str, Tree]:
    """The case of each experiment, by name, from the slowest to solve."""
    return {
        "clusters in turn": _clusters(in_turn=5, pulsing={"pause": 5}),
        "clusters together": _clusters(),
        "2 cm, excised": _needle(20, 0, ROOM),
        "2 cm, living": _needle(20),
        "2 cm, clamped": _needle(20, 0),
        "3 cm, excised": _needle(30, 0, ROOM),
        "3 cm, living": _needle(30),
        "3 cm, arterial flow alone": _needle(30, "215 ml/min/kg"),  # a quarter of the preset's
        **{f"3 cm, flow {flow}": _needle(30, f"{flow} ml/min/100g") for flow in FLOWS},
        **{f"{mA} mA": _needle(30, 0, ROOM, mA / 1000, row[0]) for mA, row in CURRENTS.items()},
        **{name: _antenna(*setting) for name, (setting, _) in MICROWAVED.items()},
        **{f"phantom, {f} MHz": _example("phantom", {"sources.transducer.frequency": f"{f} MHz"}) for f in (1, 3)},
        "gel": _gel(),
        "eye": _eye(22),
        "eye, warm room": _eye(27),
        "eye, fever": _eye(22, 38),
    }


def _lesion(source: str, setting: str, run: str, **sizes: float | tuple[float, float]) -> list[Reading]:
    """The readings of one lesion's sizes. Lengths are in mm and volumes in cm³, each alone or with its spread."""
    readings = []
    for quantity, size in sizes.items():
        unit, (mean, spread) = CM3 if quantity == "volume" else MM, size if isinstance(size, tuple) else (size, None)
        readings.append(
            Reading(source, setting, quantity, mean * unit, spread and spread * unit, (run,), f"lesion.{quantity}")
        )
    return readings


def _ablations() -> list[Reading]:
    found = _lesion("R1", "2 cm tip, excised", "2 cm, excised", diameter=26.2, length=(30.1, 3.0), volume=11.08)
    found += _lesion("R2", "2 cm tip, living", "2 cm, living", diameter=20.0, length=(26.2, 3.9), volume=5.76)
    for flow in FLOWS:  # on the source's straight lines
        sizes = {"diameter": 39.25 - 0.44 * flow, "length": 40, "volume": 31.574 - 0.556 * flow}
        found += _lesion("R3", f"3 cm tip, {flow} ml/min/100 g", f"3 cm, flow {flow}", **sizes)
    ratio = 19.2 / 4.9
    spread, pair = ratio * math.hypot(5.9 / 19.2, 1.5 / 4.9), ("2 cm, clamped", "2 cm, living")
    found += [
        Reading("R4", "clamped over living", "ratio of volumes", ratio, spread, pair, "lesion.volume", _over, "×")
    ]
    for mA, (seconds, spread, length, diameter) in CURRENTS.items():
        run, across = f"{mA} mA", (diameter, 2.9) if mA == 1200 else diameter
        found += _lesion("R5", setting := f"{run}, excised", run, diameter=across, length=length)
        found += [Reading("R5", setting, "time to roll-off", seconds, spread, (run,), "sources.generator.first_pause")]
    for run, volume, centre in (
        ("clusters in turn", (116.4, 15.2), (97, 8)),
        ("clusters together", (22.3, 6.4), (41, 3)),
    ):
        found += _lesion("R6", run, run, volume=volume)
        found += [Reading("R6", run, "temperature of the centre", *centre, (run,), "probes.centre.temperature@720")]
    found += _lesion("G", "excised", "3 cm, excised", diameter=(29, 1))
    found += _lesion("G", "living", "3 cm, living", diameter=(24, 2))
    found += _lesion("G", "portal vein shut", "3 cm, arterial flow alone", diameter=(29, 1))
    found += _lesion("E", "living", "3 cm, living", diameter=(30.2, 2.0), length=(46.0, 2.0))
    for setting, volume, kcal in (("excised", (23.86, 3.82), (7.70, 0.98)), ("living", (7.79, 1.68), (8.49, 0.35))):
        runs, energy = (f"3 cm, {setting}",), [4184 * each for each in kcal]
        found += _lesion("S", setting, *runs, volume=volume)
        found += [Reading("S", setting, "energy", energy[0], energy[1], runs, "sources.generator.output_energy")]
    return found


def _microwave_ablations() -> list[Reading]:
    sizes = {run: {"diameter": diameter, "length": length} for run, (_, (length, diameter)) in MICROWAVED.items()}
    return [reading for run, own in sizes.items() for reading in _lesion(MICROWAVE, run, run, **own)]


def _over(first: float, second: float) -> float:
    return first / second


def _phantom() -> list[Reading]:
    """The readings of the phantom at 1 W/cm². The model is linear, so other intensities would repeat these."""
    rises = ((1, 20, 6.86), (1, 60, 2.6), (3, 20, 16.08))  # MHz, mm, K
    return [
        Reading(
            "phantom",
            f"{f} MHz, {depth} mm deep",
            "rise",
            rise,
            None,
            (f"phantom, {f} MHz",),
            f"probes.at_{depth}_mm.temperature",
            lambda temperature: temperature - 25,
            "K",
        )
        for f, depth, rise in rises
    ]


def _gels() -> list[Reading]:
    return [
        Reading(
            "gel", f"{radius} mm, {time} s", "temperature", found, None, ("gel",), f"probes.r{n}.temperature@{time}"
        )
        for n, (radius, readings) in enumerate(GEL.items())
        for time, found in zip((60, 180), readings, strict=True)
    ]


def _eyes() -> list[Reading]:
    centre, room, body = "probes.cornea.temperature", ("eye", "eye, warm room"), ("eye", "eye, fever")
    limbus = "probes.limbus.temperature"
    return [
        Reading("eye", "cornea's centre", "temperature", 34.3, 0.7, ("eye",), centre),
        Reading("eye", "limbus over centre", "rise", 0.45, None, ("eye",), f"{centre} {limbus}", _gain, "K"),
        Reading("eye", "with the room", "slope", 0.16, None, room, centre, lambda a, b: (b - a) / 5, "K/K"),
        Reading("eye", "with the body", "slope", 0.98, None, body, centre, _gain, "K/K"),
    ]


def _gain(first: float, second: float) -> float:
    return second - first


READINGS = [*_ablations(), *_microwave_ablations(), *_phantom(), *_gels(), *_eyes()]
