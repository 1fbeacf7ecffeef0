"""3D images of any format: scans, label maps and segmentations with named segments.

Each format has a module with `read(path, unit)` and `write(image, path)`, which is loaded only when it is needed. A
writer keeps the grid and drops all free text. Messages and notes continue a sentence that starts with the file's name.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.geometry import IMAGES, image_ending, way_to_convert
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import HALF_TURN, LPS, RAS

MAX_LABELS = 2000  # an image with more distinct values is taken for a scan, and not for a label map; a convention


class Segment(NamedTuple):
    """A named structure: the voxels of `layer` that hold `label`. Segments in different layers may overlap."""

    name: str
    label: int
    layer: np.ndarray

    @property
    def mask(self) -> Mask:
        return self.layer == self.label


@dataclass(frozen=True)
class Image:
    """A 3D image, and where its voxels are.

    Where segments lie in several layers, `values` has the place of each in `segments`, from 1, and the last on top.
    """

    values: np.ndarray
    affine: Floats  # (3, 4), from a voxel's indices to its centre in metres
    frame: str | None  # RAS, unless the file states no frame
    notes: list[str]
    original: Any  # what its format's writer needs to place other values on the same grid
    ending: str = ".nii.gz"  # of the files that it is saved to, which tells the format
    segments: tuple[Segment, ...] = ()
    rounding: float = 0.0  # how far the file's storage may have moved a value

    @classmethod
    def read(cls, path: Path, unit: float | None) -> "Image":
        """Reads an image, into RAS if it states a frame. `unit`, in metres, replaces that of the file's coordinates."""
        if (ending := image_ending(path)) is None:
            way = way_to_convert(path) or f"Save it as one of {', '.join(IMAGES)}"
            raise CaseError(f"is of no format of image that is read. {way}.")
        module = _module(ending)
        try:
            image = module.read(path, unit)
        except (CaseError, MemoryError):
            raise
        except Exception as error:  # the libraries' readers fail in many ways
            reason = str(error).strip().partition("\n")[0].rstrip(".")[:200] or "it is damaged"
            raise CaseError(f"cannot be read: {reason}. Save it again as {module.NAME}.") from None
        if not np.isfinite(image.affine).all() or not image.voxel > 0:
            raise CaseError("has voxels with no volume. Correct its affine.")
        return replace(image, ending=".nii.gz" if ending == ".nii" else ending)

    def as_labels(self) -> "Image":
        """The image with whole numbers. Raises a CaseError if it is no label map."""
        present = np.unique(self.values)
        if not (np.abs(present - np.round(present)) <= 1e-3 + self.rounding).all() or len(present) > MAX_LABELS:
            raise CaseError("is not a label map, which has a whole number for each region. Segment or threshold it.")
        return replace(self, values=np.round(self.values)) if self.values.dtype.kind == "f" else self

    def with_segments(self, segments: Iterable[Segment]) -> "Image":
        """The same grid with these segments, and the `values` that they make."""
        segments = tuple(segments)
        if len(layers := layers_of(segments)) == 1:
            return replace(self, values=layers[0], segments=segments)
        values = np.zeros(self.values.shape, dtype=np.min_scalar_type(len(segments)))
        for place, segment in enumerate(segments, 1):
            values[segment.mask] = place
        return replace(self, values=values, segments=segments)

    @property
    def voxel(self) -> float:
        """The volume of one voxel."""
        return abs(float(np.linalg.det(self.affine[:, :3])))

    @property
    def spacings(self) -> Floats:
        return np.linalg.norm(self.affine[:, :3], axis=0)

    def places(self, indices: Indices | Floats) -> Floats:
        """The positions, in metres, of voxels that are given by their indices."""
        return indices @ self.affine[:, :3].T + self.affine[:, 3]

    def save(self, path: Path) -> None:
        """Saves the image in its own format, with no text but the names of its segments."""
        _module(self.ending).write(self, path)

    def save_like(self, values: np.ndarray, path: Path) -> None:
        """Saves other values on the same grid, in the format that `ending_for_values` names."""
        replace(self, values=values, segments=(), ending=self.ending_for_values).save(path)

    @property
    def ending_for_values(self) -> str:
        """The ending of the files of `save_like`: the image's own, or NRRD's if that format holds only segments."""
        return ".nrrd" if self.ending in (".dcm", ".seg.nrrd") else self.ending


def _module(ending: str) -> ModuleType:
    try:
        return import_module(f"{__package__}.{IMAGES[ending]}")
    except ImportError as error:
        raise CaseError(f"needs the Python module {error.name}, which is missing. Install fem-bioheat again.") from None


def layers_of(segments: Iterable[Segment]) -> list[np.ndarray]:
    """The distinct layers that the segments lie in."""
    return list({id(segment.layer): segment.layer for segment in segments}.values())


def in_layers(masks: Iterable[tuple[str, int, Mask]]) -> list[Segment]:
    """A segment for each name, label and mask. Masks that do not overlap share a layer, which saves memory."""
    segments: list[Segment] = []
    for name, label, mask in masks:
        free = (layer for layer in layers_of(segments) if label <= np.iinfo(layer.dtype).max and not layer[mask].any())
        layer = next(free, np.zeros(mask.shape, dtype=np.min_scalar_type(label)))
        layer[mask] = label
        segments.append(Segment(name, label, layer))
    return segments


def placed(values: np.ndarray, affine: Floats, stated: str | None, notes: list[str], original: Any) -> Image:
    """An image in RAS, from an affine in metres and in the `stated` frame. With no frame, it keeps its coordinates."""
    if values.dtype.kind not in "iuf":
        raise CaseError("does not hold real numbers. Save one real number a voxel.")
    return Image(values, affine * HALF_TURN[:, None] if stated == LPS else affine, stated and RAS, notes, original)


def chosen_unit(stated: float | None, given: float | None, notes: list[str]) -> float:
    """The unit of a file's coordinates in metres: the one `given` in the case, or else the one that it states."""
    if not (unit := given or stated):
        raise CaseError('does not say what its coordinates are in. Add that beside it, as in unit = "mm".')
    if stated and not np.isclose(unit, stated, atol=0):
        notes.append(
            f"states that its unit is {stated / MM:g} mm, but is read with the case's unit of {unit / MM:g} mm. "
            "Remove that key, unless the file is wrong."
        )
    return unit
