"""NIfTI images, placed as nifti1.h says. Messages and notes continue a sentence that starts with the file's name."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from fem_bioheat import limits
from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import RAS
from fem_bioheat.meshing.formats.image import Image, chosen_unit

NAME = "NIfTI"
_UNITS = {1: 1.0, 2: 1e-3, 3: 1e-6}  # in metres, by the lowest three bits of xyzt_units
_FREE_TEXT = ("descrip", "aux_file", "intent_name", "db_name", "data_type", "unused_str")  # of NIfTI-1 and NIfTI-2


def read(path: Path, unit: float | None) -> Image:
    original: Any = nibabel.load(path)
    limits.require_voxels(original.shape)
    _require_one_volume(original)
    values = np.asarray(original.dataobj).reshape(original.shape[:3])
    with nibabel.openers.ImageOpener(path) as file:  # as it is, since loading has mended it by guesses
        header = original.header_class.from_fileobj(file, check=False)
    notes: list[str] = []
    unit = chosen_unit(_UNITS.get(int(header["xyzt_units"]) & 7), unit, notes)
    frame = RAS if max(header["sform_code"], header["qform_code"]) > 0 else None
    step = abs(float(original.dataobj.slope))  # saving with it moves a value by up to half of it, as 1 to 0.9999999998
    rounding = step / 2 if original.get_data_dtype().kind in "iu" and step < 0.5 else 0.0
    image = Image(values, _affine(header, original.header)[:3] * unit, frame, notes, original, rounding=rounding)
    if min(header["sform_code"], original.header["qform_code"]) > 0:
        notes += _disagreement(image, unit)
    return image


def write(image: Image, path: Path) -> None:
    """Saves the values with the transforms that the image's file has or lacks."""
    saved = type(image.original)(image.values, None, image.original.header)
    saved.set_data_dtype(image.values.dtype)
    saved.header.set_intent(0)
    saved.header["cal_min"] = saved.header["cal_max"] = 0
    _remove_text(saved.header)
    nibabel.save(saved, path)


def copy_without_text(source: Path, target: Path) -> None:
    """Copies a file, compressed, with its voxels and transforms as they are stored, but no text or extensions."""
    original: Any = nibabel.load(source)
    with nibabel.openers.ImageOpener(source) as file, target.open("wb") as raw:
        header = original.header_class.from_fileobj(file, check=False)
        _remove_text(header)
        header["vox_offset"] = header.single_vox_offset
        file.seek(original.dataobj.offset)
        with gzip.GzipFile("", "wb", compresslevel=3, fileobj=raw, mtime=0) as packed:
            packed.write(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
            shutil.copyfileobj(file, packed)


def _remove_text(header: Any) -> None:
    header.extensions.clear()
    for field in set(_FREE_TEXT) & set(header.keys()):
        header[field] = b""


def _require_one_volume(image: Any) -> None:
    shape, kind = image.shape, image.get_data_dtype()
    if len(shape) < 3:
        raise CaseError(f"has {len(shape)} dimensions. Save a volume.")
    if (count := int(np.prod(shape[3:]))) != 1:
        found = f"{count} volumes" if count == shape[3] else f"{count} components in each voxel"
        raise CaseError(f"has {found}. Save one volume, with one number a voxel.")
    if kind.kind not in "iuf":
        raise CaseError(f"has {'complex numbers' if kind.kind == 'c' else 'colours'}. Save one real number a voxel.")


def _affine(header: Any, mended: Any) -> Floats:
    """The sform, or else the qform, or else pixdim times the index: the standard's methods 3, 2 and 1."""
    for form in ("sform", "qform"):
        if header[f"{form}_code"] != mended[f"{form}_code"]:
            raise CaseError(f"has the {form}_code {header[f'{form}_code']}, which NIfTI does not define. Correct it.")
        if form == "sform" and header["sform_code"]:
            return header.get_sform()
    if not ((sizes := header["pixdim"][1:4]) > 0).all():
        raise CaseError(f"has no sform, and its pixdim is {sizes.tolist()}. Give its voxels sizes above zero.")
    if header["qform_code"] and -1 != header["pixdim"][0] < 0:
        raise CaseError(f"has the qfac {header['pixdim'][0]:g} in pixdim[0], which must be 1 or -1. Correct it.")
    return mended.get_qform() if header["qform_code"] else np.diag([*sizes, 1.0])


def _disagreement(image: Image, unit: float) -> list[str]:
    """A warning if the sform and the qform differ by more than a quaternion loses in single precision."""
    corners = np.array(list(np.ndindex(2, 2, 2))) * (np.array(image.values.shape) - 1)
    places = image.places(corners)
    try:
        others = replace(image, affine=image.original.header.get_qform()[:3] * unit).places(corners)
    except ValueError:  # its quaternion is no rotation
        return ["has a qform that is not valid. Its sform is used."]
    gap = np.linalg.norm(places - others, axis=1).max()
    if gap <= 0.2 * image.spacings.min() + 1e-3 * np.linalg.norm(np.ptp(places, axis=0)):
        return []
    return [
        f"has a qform and an sform that disagree, by up to {gap / MM:.3g} mm. The sform is used, and some programs "
        "show the qform. Check the positions, and save it with the right one alone."
    ]
