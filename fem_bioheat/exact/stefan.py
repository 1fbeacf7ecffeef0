"""A front of boiling that moves in from a hot wall: Neumann's solution, which is that of freezing mirrored."""

from numpy.typing import ArrayLike

from fem_bioheat.arrays import Floats
from fem_bioheat.exact.freezing import freezing_front


def boiling_front(
    x: ArrayLike,
    time: float,
    *,
    wall: float,
    initial: float,
    conductivity: float,
    wet_capacity: float,
    dry_capacity: float,
    latent_heat: float,
    boiling: float = 100.0,
) -> tuple[Floats, float]:
    """The temperature at depths `x` in a half space, and the depth of the front. `latent_heat` is per volume."""
    if not initial <= boiling < wall or not time > 0:
        raise ValueError("initial must be at most boiling, wall above it, and time above 0.")
    sides = {"conductivity": conductivity, "capacity": wet_capacity, "latent_heat": latent_heat}
    sides |= {"frozen_conductivity": conductivity, "frozen_capacity": dry_capacity}
    mirrored, front = freezing_front(x, time, wall=-wall, initial=-initial, freezing=-boiling, **sides)
    return -mirrored, front
