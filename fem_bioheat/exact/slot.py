"""The microwave heating around a narrow slot in an endless sheathed cylinder, by a Fourier integral along its axis."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import epsilon_0, speed_of_light
from scipy.special import iv, kv

from fem_bioheat.arrays import Floats
from fem_bioheat.exact.domains import within

WAVENUMBERS = 8000  # of the integral, which goes on until the field has fallen by exp(−25) across the sheath


def slot_in_cylinder(
    r: ArrayLike,
    z: ArrayLike,
    *,
    frequency: float,
    permittivity: float,
    conductivity: float,
    radius: float,
    sheath_radius: float,
    sheath_permittivity: float,
    width: float,
) -> Floats:
    """The power density in W/m³ for each watt that is radiated, at distances `r` from the axis and `z` from the slot.

    The metal has the `radius`, and the axial field is even across the slot's `width`. The tissue must conduct.
    """
    if not (0 < radius < sheath_radius and min(frequency, conductivity, width) > 0):
        raise ValueError("sheath_radius must be above radius, and that, frequency, conductivity and width above 0.")
    r, z = (each[..., None] for each in np.broadcast_arrays(within("r", r, sheath_radius), np.asarray(z, dtype=float)))
    omega, step = 2 * np.pi * frequency, 25 / (sheath_radius - radius) / WAVENUMBERS
    shares = (np.arange(WAVENUMBERS) + 0.5) / WAVENUMBERS
    k, dk = step * WAVENUMBERS * shares**2, 2 * step * shares  # closest together where waves are guided
    tissue = permittivity - 1j * conductivity / (omega * epsilon_0)
    inner, outer = (np.sqrt(k**2 - (omega / speed_of_light) ** 2 * e + 0j) for e in (sheath_permittivity, tissue))

    # E_z is K₀(outer × r) in the tissue, and p I₀ + q K₀ in the sheath. It and ε ∂E_z/∂r / γ² are continuous.
    x, value = inner * sheath_radius, kv(0, outer * sheath_radius)
    slope = -tissue / sheath_permittivity * inner / outer * kv(1, outer * sheath_radius)
    p, q = x * (value * kv(1, x) + slope * kv(0, x)), x * (value * iv(1, x) - slope * iv(0, x))
    amplitude = np.sinc(k * width / (2 * np.pi)) / (p * iv(0, inner * radius) + q * kv(0, inner * radius))

    axial = (amplitude * kv(0, outer * r) * np.cos(k * z)) @ dk / np.pi
    radial = (amplitude * k / outer * kv(1, outer * r) * np.sin(k * z)) @ dk / np.pi
    magnetic = 1j * omega * epsilon_0 * tissue / outer * kv(1, outer * sheath_radius)
    radiated = sheath_radius * (np.abs(amplitude) ** 2 * (value * magnetic.conj()).real) @ dk
    return conductivity / 2 * (np.abs(axial) ** 2 + np.abs(radial) ** 2) / radiated
