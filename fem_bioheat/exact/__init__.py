"""Closed-form and series solutions, in SI and °C. They use NumPy and SciPy only, and no code of the solver."""

from fem_bioheat.exact.cylinder import Layer, layered_cylinder
from fem_bioheat.exact.electrode import potential_temperature, spherical_electrode, spherical_electrode_potential
from fem_bioheat.exact.freezing import freezing_around_line, freezing_front
from fem_bioheat.exact.phantom import irradiated_cylinder
from fem_bioheat.exact.piston import piston_on_axis
from fem_bioheat.exact.slab import slab_with_tumour
from fem_bioheat.exact.slot import slot_in_cylinder
from fem_bioheat.exact.stefan import boiling_front

__all__ = [
    "Layer",
    "boiling_front",
    "freezing_around_line",
    "freezing_front",
    "irradiated_cylinder",
    "layered_cylinder",
    "piston_on_axis",
    "potential_temperature",
    "slab_with_tumour",
    "slot_in_cylinder",
    "spherical_electrode",
    "spherical_electrode_potential",
]
