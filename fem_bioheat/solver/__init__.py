"""Linear algebra, the coupling loop and time stepping. Nothing here prints or writes."""

import fem_bioheat.parallel  # noqa: F401 (it must come before DOLFINx)
