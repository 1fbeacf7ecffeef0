"""The equations, in UFL. Each is a sum of terms that is zero at the solution, so a loss of heat is positive."""

import fem_bioheat.parallel  # noqa: F401 (it must come before DOLFINx)
