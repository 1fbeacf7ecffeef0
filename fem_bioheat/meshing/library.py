"""Gmsh, with a message that says what to install if it cannot be loaded."""

from fem_bioheat.errors import BioheatError
from fem_bioheat.system import install_hint

try:
    import gmsh
except OSError as error:
    raise BioheatError(f"Gmsh cannot be loaded: {error}. {install_hint()}") from None

__all__ = ["gmsh"]
