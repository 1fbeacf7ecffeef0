"""MetaImage (.mha), ITK's own format, which is in LPS and millimetres.

Messages and notes continue a sentence that starts with the file's name.
"""

from pathlib import Path

import numpy as np
import SimpleITK

from fem_bioheat import limits
from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import LPS
from fem_bioheat.meshing.formats.image import Image, chosen_unit, placed

NAME = "MetaImage"
_STARTS = ("RL", "AP", "IS")  # the side that each axis of LPS starts from, and that of its reverse


def read(path: Path, unit: float | None) -> Image:
    header = _header(path)
    limits.require_voxels(tuple(map(int, header.get("DimSize", "").split())))
    if not header.keys() & {"ElementSpacing", "ElementSize"}:
        raise CaseError("does not say how large its voxels are. Save it with an ElementSpacing.")
    try:
        found = SimpleITK.ReadImage(str(path), imageIO="MetaImageIO")
    except RuntimeError:  # its message is about ITK's source code
        raise ValueError("it is damaged or cut short") from None
    if found.GetDimension() != 3 or found.GetNumberOfComponentsPerPixel() != 1:
        raise CaseError("is not one volume with one number a voxel. Save it as that.")
    grid = found.GetOrigin(), found.GetSpacing(), found.GetDirection()
    directions = np.reshape(grid[2], (3, 3))
    notes = _doubts(header.get("AnatomicalOrientation", ""), directions)
    affine = np.column_stack([directions * grid[1], grid[0]]) * chosen_unit(MM, unit, notes)
    return placed(SimpleITK.GetArrayFromImage(found).T, affine, LPS, notes, grid)


def _header(path: Path) -> dict[str, str]:
    header = {}
    with path.open("rb") as file:
        for line in file:
            key, _, value = (part.strip() for part in line.decode("latin-1").partition("="))
            header[key] = value
            if key == "ElementDataFile":
                if value.upper() != "LOCAL":
                    raise CaseError("has its voxels in another file. Save it as one .mha file.")
                return header
    raise ValueError("it has no MetaImage header")


def _doubts(orientation: str, directions: Floats) -> list[str]:
    """A warning, unless the header's letters for its axes confirm that its directions are in LPS."""
    axes = np.abs(directions).argmax(axis=0)
    if orientation == "".join(_STARTS[axis][int(directions[axis, index] < 0)] for index, axis in enumerate(axes)):
        return []
    return [
        "has no AnatomicalOrientation that confirms its axes. It is read as LPS, as ITK and 3D Slicer read it, and "
        "brought into RAS. Check that left and right are where they belong."
    ]


def write(image: Image, path: Path) -> None:
    saved = SimpleITK.GetImageFromArray(np.ascontiguousarray(image.values.T))
    for assign, value in zip((saved.SetOrigin, saved.SetSpacing, saved.SetDirection), image.original, strict=True):
        assign(value)
    try:
        SimpleITK.WriteImage(saved, str(path), useCompression=True)
    except RuntimeError:
        raise OSError(None, "It could not be written", str(path)) from None
