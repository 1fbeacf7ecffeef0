"""Closed-form and series solutions, in SI and °C. They use NumPy and SciPy only, and no code of the solver."""

from fem_bioheat.exact.cylinder import Layer, layered_cylinder
from fem_bioheat.exact.electrode import potential_temperature, spherical_electrode, spherical_electrode_potential
from fem_bioheat.exact.slab import slab_with_tumour

__all__ = [
    "Layer",
    "layered_cylinder",
    "potential_temperature",
    "slab_with_tumour",
    "spherical_electrode",
    "spherical_electrode_potential",
]
