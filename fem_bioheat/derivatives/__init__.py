"""Derivatives of a run's responses in the values of its case, by tangents and adjoints of the same UFL forms."""

import fem_bioheat.parallel  # noqa: F401 (it must come before DOLFINx)
