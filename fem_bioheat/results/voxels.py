"""Values on a grid of voxels, such as a scan or a segmented zone, placed in the frame of a result."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import HALF_TURN
from fem_bioheat.meshing.formats.image import Image


@dataclass(frozen=True)
class Voxels:
    """A 3D array, and the `affine` of shape (3, 4) that takes a voxel's indices to its centre in metres."""

    values: np.ndarray
    affine: Floats

    @property
    def spacings(self) -> Floats:
        return np.linalg.norm(self.affine[:, :3], axis=0)

    def places(self, indices: np.ndarray) -> Floats:
        return indices @ self.affine[:, :3].T + self.affine[:, 3]

    def indices(self, places: Floats) -> Floats:
        """The inverse of `places`. The indices are whole numbers only at the voxels' centres."""
        return (places - self.affine[:, 3]) @ np.linalg.inv(self.affine[:, :3]).T

    def covers(self, places: Floats) -> np.ndarray:
        """Whether each place is in one of the voxels."""
        indices = self.indices(places)
        return ((indices >= -0.5) & (indices < np.array(self.values.shape) - 0.5)).all(axis=-1)

    def at(self, places: Floats) -> np.ndarray:
        """The value of the voxel that holds each place, or zero beyond the grid."""
        found, is_covered = np.zeros(places.shape[:-1], self.values.dtype), self.covers(places)
        found[is_covered] = self.values[tuple(np.floor(self.indices(places[is_covered]) + 0.5).astype(int).T)]
        return found

    def filled(self) -> Floats:
        """The centres of the voxels that are not zero."""
        return self.places(np.argwhere(self.values))

    def shifted(self, start: np.ndarray, values: np.ndarray) -> "Voxels":
        """Other values on the same lattice, whose first voxel has the indices `start` here."""
        return Voxels(values, np.column_stack([self.affine[:, :3], self.places(start)]))


def read_image(path: Path, unit: str | None) -> Image:
    """Reads an image, in a `unit` as a user types it. An error continues a sentence that starts with its name."""
    try:
        metres = units.conversion(unit, COORDINATE)[0] if unit else None
    except ValueError:
        raise CaseError(f'cannot be read in "{unit}", which is no unit of length. Write as in unit = "mm".') from None
    return Image.read(path, metres)


def in_frame(image: Image, frame: str | None) -> tuple[Voxels, list[str]]:
    """An image in a result's `frame`, which is RAS, LPS or None if that is not known.

    Also returns warnings, which continue a sentence that starts with the image's name.
    """
    voxels, notes = Voxels(image.values, image.affine), list(image.notes)
    if image.frame is None:
        notes.append("states no frame, so its positions are taken as they stand. Check that it lies right.")
    elif frame is None:
        notes.append(
            f"is read in {image.frame}, and the result states no frame, so its positions are taken for "
            f"{image.frame} too. Check that it lies right."
        )
    elif frame != image.frame:
        voxels = replace(voxels, affine=HALF_TURN[:, None] * image.affine)
    return voxels, notes


def reworded(error: CaseError, name: str, unit_setting: str) -> str:
    """An error of `read_image` as a sentence about the file `name`. `unit_setting` is how to give its unit."""
    return f"{name} {' '.join(error.problems)}".replace('unit = "mm"', unit_setting)
