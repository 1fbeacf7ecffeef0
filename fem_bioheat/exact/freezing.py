"""Fronts of freezing: Neumann's solution for a cold wall, and Paterson's (1952) for a line that draws heat."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcx, exp1

from fem_bioheat.arrays import Floats
from fem_bioheat.exact.domains import within


def freezing_front(
    x: ArrayLike,
    time: float,
    *,
    wall: float,
    initial: float,
    conductivity: float,
    capacity: float,
    frozen_conductivity: float,
    frozen_capacity: float,
    latent_heat: float,
    freezing: float = 0.0,
) -> tuple[Floats, float]:
    """The temperature at depths `x` in a half space, and the depth of the front. Heats are per volume."""
    if not wall < freezing <= initial or not time > 0:
        raise ValueError("initial must be at least freezing, wall below it, and time above 0.")
    similarity = within("x", x, 0) / (2 * np.sqrt(time))
    wet, ice = np.sqrt(conductivity / capacity), np.sqrt(frozen_conductivity / frozen_capacity)  # √α of each side

    def surplus(growth: float) -> float:
        """The heat that leaves a front at depth 2 × growth × √t, less what reaches it and what it gives off."""
        leaving = frozen_conductivity * (freezing - wall) * np.exp(-((growth / ice) ** 2)) / (ice * erf(growth / ice))
        arriving = conductivity * (initial - freezing) / (wet * erfcx(growth / wet))
        return (leaving - arriving) / np.sqrt(np.pi) - latent_heat * growth

    growth = brentq(surplus, 1e-12 * ice, 10 * ice, xtol=1e-15 * ice)
    behind = wall + (freezing - wall) * erf(similarity / ice) / erf(growth / ice)
    ahead = initial + (freezing - initial) * erfc(similarity / wet) / erfc(growth / wet)
    return np.where(similarity < growth, behind, ahead), float(2 * growth * np.sqrt(time))


def freezing_around_line(
    r: ArrayLike,
    time: float,
    *,
    sink: float,
    initial: float,
    conductivity: float,
    capacity: float,
    frozen_conductivity: float,
    frozen_capacity: float,
    latent_heat: float,
    freezing: float = 0.0,
) -> tuple[Floats, float]:
    """The temperature at distances `r` from a line that draws `sink` W/m, and the radius of the front."""
    if not freezing <= initial or not min(time, sink) > 0:
        raise ValueError("initial must be at least freezing, and sink and time above 0.")
    similarity = within("r", r, 0) ** 2 / (4 * time)
    wet, ice = conductivity / capacity, frozen_conductivity / frozen_capacity  # α of each side

    def surplus(square: float) -> float:
        """As in `freezing_front`, for a front at the radius √(4 × square × t)."""
        arriving = conductivity * (initial - freezing) * np.exp(-square / wet) / exp1(square / wet)
        return sink / (4 * np.pi) * np.exp(-square / ice) - arriving - latent_heat * square

    square = np.exp(brentq(lambda log: surplus(np.exp(log)), np.log(wet) - 600, np.log(500 * wet), xtol=1e-14))
    behind = freezing - sink / (4 * np.pi * frozen_conductivity) * (exp1(similarity / ice) - exp1(square / ice))
    ahead = initial + (freezing - initial) * exp1(similarity / wet) / exp1(square / wet)
    return np.where(similarity < square, behind, ahead), float(np.sqrt(4 * square * time))
