"""Limits on the size of input and on waiting. Only an environment variable raises one, so a case cannot.

The defaults are conventions, meant to stop a slip of a unit or a runaway before it fills the memory or the disk.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from fem_bioheat.errors import CaseError


@dataclass(frozen=True)
class Limit:
    """An upper limit, which the environment variable `variable` overrides."""

    variable: str
    default: int

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable, "")
        try:
            if (value := int(float(text or self.default))) > 0:
                return value
        except (ValueError, OverflowError):
            pass
        raise CaseError(f'{self.variable} = "{text}" must be a number above 0, such as {self.default}.')

    @property
    def remedy(self) -> str:
        """The end of a message, which tells the user how to raise this limit."""
        return f"raise {self.variable} from {self.value}"


CELLS = Limit("FEM_BIOHEAT_MAX_CELLS", 10_000_000)
VOXELS = Limit("FEM_BIOHEAT_MAX_VOXELS", 600_000_000)
PIXELS = Limit("FEM_BIOHEAT_MAX_PIXELS", 100_000_000)
STEPS = Limit("FEM_BIOHEAT_MAX_STEPS", 1_000_000)
FRAMES = Limit("FEM_BIOHEAT_MAX_FRAMES", 10_000)
CASE_MB = Limit("FEM_BIOHEAT_MAX_CASE_MB", 20)
TABLE_MB = Limit("FEM_BIOHEAT_MAX_TABLE_MB", 200)
MESH_MB = Limit("FEM_BIOHEAT_MAX_MESH_MB", 4000)
FORMULA_LENGTH = Limit("FEM_BIOHEAT_MAX_FORMULA_LENGTH", 4000)
FORMULA_DEPTH = Limit("FEM_BIOHEAT_MAX_FORMULA_DEPTH", 100)
STALL = Limit("FEM_BIOHEAT_STALL_SECONDS", 300)
GRACE = Limit("FEM_BIOHEAT_GRACE_SECONDS", 20)  # under the 30 s after which Slurm kills a job without a word


def require_cells(count: float, is_estimate: bool = False) -> None:
    """Raises a CaseError for a mesh with too many cells. The caller puts the geometry's name before the message."""
    if count > CELLS.value:
        size = f"would have about {count:.1e}" if is_estimate else f"has {count:,}"
        raise CaseError(f"{size} cells. Check its unit and mesh.scale, coarsen it, or {CELLS.remedy}.")


def require_voxels(shape: tuple[int, ...]) -> None:
    """Raises a CaseError for an image with too many voxels. The caller puts its name before the message."""
    count = 1.0
    for side in shape:
        count *= side
    if count > VOXELS.value:
        raise CaseError(f"has {count:,.0f} voxels. Crop it, or {VOXELS.remedy}.")


def require_mesh_size(path: Path) -> None:
    """Raises a CaseError for a mesh file that is too large. The caller puts its name before the message."""
    if (megabytes := path.stat().st_size / 1e6) > MESH_MB.value:
        raise CaseError(f"is {megabytes:,.0f} MB. Coarsen it, or {MESH_MB.remedy}.")
