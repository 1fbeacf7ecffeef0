"""The equations, in UFL. Each is a sum of terms that is zero at the solution, so a loss of heat is positive.

Start at `pennes` for the bioheat equation, and at `model`, which puts it together with the boundaries, the sources and
the damage. `heat_content` steps each tissue's curve of `enthalpy`, and `boiling` and `freezing` have their other
effects. Units are SI, with temperatures in °C. How the mesh is distributed and values are stored is left to
`fem_bioheat.fem`. A "collective" call is one that every process of a parallel run must make, as it does anyway unless
the call is under a condition that depends on where in the mesh it is.
"""

import fem_bioheat.fem  # noqa: F401 (it starts MPI, which must come before DOLFINx)
