"""Mesh files of other programs. Each reader gives `Elements`, and its messages go on from the file's name."""

from importlib import import_module
from pathlib import Path

from fem_bioheat import limits
from fem_bioheat.case.geometry import FORMATS
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.elements import Elements


def read(path: Path, tags: str | None = None) -> Elements:
    """`tags` names the array that holds each cell's region, in a format that has arrays."""
    limits.require_mesh_size(path)
    if not path.stat().st_size:
        raise CaseError("is empty. Export it again.")
    if (reader := FORMATS.get(path.suffix.lower())) is None:
        raise CaseError(f"is of no format that is read. Export it as one of {', '.join(FORMATS)}.")
    if tags and reader not in ("vtk", "xdmf"):
        raise CaseError("has named sets and no arrays, so geometry.tags would do nothing. Use geometry.regions.")
    module = import_module(f"{__name__}.{reader}")
    try:
        return module.read(path, tags) if tags else module.read(path)
    except (CaseError, MemoryError):
        raise
    except Exception as error:  # the libraries' readers fail in many ways
        reason = str(error).strip().rstrip(".") if type(error) in (Exception, ValueError, OSError) else "it is damaged"
        raise CaseError(f"cannot be read: {reason[:200]}. Export it again.") from None
