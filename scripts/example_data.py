"""Writes the synthetic measurements of the examples. None comes from the model that the example fits."""

from pathlib import Path

import numpy as np
from scipy.special import exp1

import fem_bioheat
from fem_bioheat import exact

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "data"
NOISE = np.random.default_rng(0)


def write(name: str, header: str, *columns: np.ndarray, digits: int = 3) -> None:
    formats = ["%.5g"] * (len(columns) - 1) + [f"%.{digits}f"]
    np.savetxt(FOLDER / name, np.column_stack(columns), formats, ",", header=header, comments="")


def thermogram() -> None:
    """A meshed tumour, where the example has an inclusion."""
    tumour = {"centre": ["-14 mm", "18 mm", "42 mm"], "radius": "8 mm"}
    result = fem_bioheat.run(
        fem_bioheat.load_case("find-tumour", {"inclusions": None, "geometry.tumours.tumour": tumour})
    )
    height, turn = np.linspace(0.1, 0.998, 500), np.arange(500) * np.pi * (3 - 5**0.5)
    points = 0.06 * np.column_stack(
        [np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height]
    )
    write(
        "thermogram.csv",
        "x (mm),y (mm),z (mm),temperature",
        *(1e3 * points).T,
        result.sample(points) + NOISE.normal(0, 0.03, 500),
    )


def skin_history() -> None:
    times, given = np.arange(1.0, 1201), {"thickness": 0.06, "tumour": (0.04, 0.05), "conductivity": 0.42, "h": 5}
    given |= {"ambient": 20, "metabolism": 450, "tumour_metabolism": 29000, "perfusion": 1.8e-4}
    given |= {"heat_capacity": 920 * 3000, "blood_capacity": 920 * 3000}
    write("skin.csv", "time,skin", times, np.array([exact.slab_with_tumour(0.06, t, **given) for t in times]), digits=6)


def line_source() -> None:
    """On the axis of a rod of radius 0.5 mm that gives 5 W/m, with k = 0.58 and ρc = 1070 × 3200."""
    times = np.arange(1.0, 121)
    x = 0.5e-3**2 * 1070 * 3200 / (4 * 0.58 * times)
    rise = 5 / (4 * np.pi * 0.58) * (exp1(x) - np.expm1(-x) / x)
    write("line-source.csv", "time,sensor", times, 25 + rise + NOISE.normal(0, 0.01, len(times)))


def cooling() -> None:
    """At the middle of a Gaussian spot, with k = 0.5 and a perfusion of 0.008 /s."""
    times = np.arange(2.0, 181, 2)
    rise = 6 * (1 + 4 * 0.5 / (1050 * 3600) * times / 0.01**2) ** -1.5 * np.exp(-0.008 * 3617 / 3600 * times)
    write("cooling.csv", "time,centre", times, 37 + rise + NOISE.normal(0, 0.02, len(times)))


if __name__ == "__main__":
    for each in (thermogram, skin_history, line_source, cooling):
        each()
