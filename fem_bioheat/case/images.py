"""Reading a thermal camera's images, in °C: matrices in text or a workbook, TIFF, and FLIR's radiometric JPEG."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.camera import scale_of
from fem_bioheat.case.matrices import LEAST_SIDE, read_matrices
from fem_bioheat.errors import CaseError
from fem_bioheat.limits import PIXELS

PLAUSIBLE = (-60.0, 150.0)  # °C, for an image's median; a convention, to catch a wrong unit
_UNSTATED = ("°C", "K", "0.01 K")  # the units that a file need not state, since their plausible ranges are apart
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ONLY_COLOURS = "is a picture in colours or greys, with no temperatures. Export those from the camera's software"


@dataclass(frozen=True)
class Images:
    """Thermal images of one size, and warnings of what had to be assumed to read them."""

    temperatures: Floats  # (images, rows, columns), top row first. A missing pixel is NaN
    warnings: list[str]


def read_images(paths: Sequence[Path], unit: str | None, key: str) -> Images:
    """Reads the files that a case names at `key`, each of which may hold several images. Raises a CaseError."""
    frames: list[Floats] = []
    warnings = []
    for path in paths:
        try:
            found, stated = _numbers(path)
            frames += found
            _check_sizes(frames)
            own = _unit_of(np.array(found), unit, stated)
        except ValueError as error:
            raise CaseError(f"{key} ({path.name}) {error}.") from None
        factor, offset = scale_of(own)
        frames[-len(found) :] = [np.where(np.isfinite(frame), frame * factor + offset, np.nan) for frame in found]
        if not (unit or stated or own == "°C"):
            warnings.append(
                f'{key} states no unit, and is read as "{own}". If that is right, set estimate.camera.unit.'
            )
    return Images(np.array(frames), list(dict.fromkeys(warnings)))


def _numbers(path: Path) -> tuple[list[Floats], set[str]]:
    """The images in a file, whatever its name ends in, and the units that it states."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if start.startswith(b"\xff\xd8\xff"):
        return [_flir(path)], {"°C"}
    if start in (b"\x89PNG", b"GIF8"):
        raise ValueError(_ONLY_COLOURS)
    return (_tiff(path), set()) if start in _TIFF else read_matrices(path)


def _flir(path: Path) -> Floats:
    """The temperatures in a radiometric JPEG, with the emissivity and the surroundings that were set in the camera."""
    import flyr

    try:
        with path.open("rb") as file, np.errstate(all="ignore"):
            return np.array(flyr.unpack(file).celsius, dtype=float)
    except Exception:  # its reader fails in many ways
        raise ValueError(
            "is a JPEG with no FLIR temperatures that can be read. Export them as CSV from the camera's software"
        ) from None


def _tiff(path: Path) -> list[Floats]:
    """The pages of a TIFF, without any that is a preview."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            pages = [page.aspage() for page in file.pages]
            pages = [page for page in pages if not page.is_reduced]
            if any(page.samplesperpixel > 1 or page.bitspersample <= 8 for page in pages):
                problem = _ONLY_COLOURS
            elif any(page.tags.valueof("Orientation", 1) != 1 for page in pages):
                problem = "is stored turned or mirrored. Save it with its top row first"
            elif sum(page.size for page in pages) > PIXELS.value:
                problem = f"has too many pixels. Keep fewer images, or {PIXELS.remedy}"
            else:
                can_decode = all(p.compression in tifffile.TIFF.DECOMPRESSORS and p.predictor < 3 for p in pages)
                found = [page.asarray() if can_decode else _by_pillow(path, page.index) for page in pages]
                return [page.astype(float) for page in found or [np.empty((0, 0))]]
    except Exception:  # its reader fails in many ways
        problem = "is not a TIFF that can be read. Export it again, with no compression"
    raise ValueError(problem)


def _by_pillow(path: Path, page: int) -> np.ndarray:
    """A page of a TIFF whose compression, such as LZW, tifffile cannot undo alone."""
    from PIL import Image

    with Image.open(path) as image:
        image.seek(page)
        return np.array(image)


def _check_sizes(frames: list[Floats]) -> None:
    if len(sizes := list(dict.fromkeys(f"{frame.shape[-1]} by {frame.shape[0]}" for frame in frames))) > 1:
        raise ValueError(f"has an image of {sizes[1]} pixels after one of {sizes[0]}. Give images of one size")
    if frames[0].ndim != 2 or min(frames[0].shape) < LEAST_SIDE:
        raise ValueError(f"is {sizes[0]} pixels, too few for an image. For a table of readings, remove the camera")
    if len(frames) * frames[0].size > PIXELS.value:
        raise ValueError(f"has too many pixels. Keep fewer images, or {PIXELS.remedy}")


def _unit_of(numbers: Floats, given: str | None, stated: set[str]) -> str:
    """The unit of a file's numbers: as given, as the file states it, or else the one in which they are plausible."""
    if not np.isfinite(numbers).any():
        raise ValueError("has no temperatures. Export it again")
    if given and len(stated) == 1 and scale_of(given)[1] != scale_of(*stated)[1]:
        raise ValueError(f'is in {"".join(stated)}, but estimate.camera.unit is "{given}". Remove that key')
    if not given and len(stated) > 1:
        raise ValueError(f"names both {' and '.join(sorted(stated))}. Say which it is in, with estimate.camera.unit")
    median = float(np.median(numbers[np.isfinite(numbers)]))
    for unit in [given] if given else stated or _UNSTATED:
        factor, offset = scale_of(unit)
        if PLAUSIBLE[0] < median * factor + offset < PLAUSIBLE[1]:
            return unit
    raise ValueError(
        f"has numbers around {median:g}, which are no temperatures of skin. Say what they count, as in "
        "estimate.camera.unit = \"0.04 K\". A sensor's raw counts must be converted by the camera's software"
    )
