"""NIfTI images. Messages go on from the file's name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from fem_bioheat import limits
from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.errors import CaseError

_UNITS = {"meter": 1.0, "mm": 1e-3, "micron": 1e-6}


@dataclass(frozen=True)
class Image:
    values: np.ndarray
    affine: Floats  # (3, 4), from a voxel's indices to its centre in metres
    original: Any

    @classmethod
    def read(cls, path: Path, unit: float | None) -> "Image":
        """`unit` is that of its coordinates in metres, in place of the one in its header."""
        try:
            original: Any = nibabel.load(path)
            limits.require_voxels(original.shape)
            values = np.asarray(original.dataobj)
            unit = unit or _UNITS.get(original.header.get_xyzt_units()[0])
        except (CaseError, MemoryError):
            raise
        except Exception as error:  # its reader fails in many ways
            raise CaseError(f"cannot be read: {str(error).splitlines()[0]}. Save it again as NIfTI.") from None
        if values.ndim < 3 or values.size != np.prod(values.shape[:3]) or values.dtype.kind not in "iuf":
            raise CaseError(
                f"has {values.ndim} dimensions of {values.dtype}. Save one volume, with one number a voxel."
            )
        if unit is None:
            raise CaseError('does not say what its coordinates are in. Add that beside it, as in unit = "mm".')
        if not abs(np.linalg.det(original.affine)) > 0:
            raise CaseError("has voxels with no volume. Correct its affine.")
        return cls(values.reshape(values.shape[:3]), original.affine[:3] * unit, original)

    @property
    def voxel(self) -> float:
        """Its volume."""
        return abs(float(np.linalg.det(self.affine[:, :3])))

    @property
    def spacings(self) -> Floats:
        return np.linalg.norm(self.affine[:, :3], axis=0)

    def places(self, indices: Indices | Floats) -> Floats:
        return indices @ self.affine[:, :3].T + self.affine[:, 3]

    def save_like(self, values: np.ndarray, path: Path) -> None:
        """Other values on the same grid."""
        image = type(self.original)(values, None, self.original.header)
        image.set_data_dtype(values.dtype)
        image.header.set_intent(0)
        image.header["cal_min"] = image.header["cal_max"] = 0
        image.header.extensions.clear()
        nibabel.save(image, path)
