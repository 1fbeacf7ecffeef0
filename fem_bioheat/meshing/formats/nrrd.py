"""NRRD images, and 3D Slicer's segmentations in them. Messages continue a sentence that starts with the file's name."""

import gzip
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import nrrd  # type: ignore[import-untyped]
import numpy as np

from fem_bioheat import limits
from fem_bioheat.arrays import Floats
from fem_bioheat.case.files import decode
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import LPS, RAS
from fem_bioheat.meshing.formats.image import Image, Segment, chosen_unit, layers_of, placed

NAME = "NRRD"
_SPACES = {"right-anterior-superior": RAS, "ras": RAS, "left-posterior-superior": LPS, "lps": LPS}
_NO_PATIENTS = ("", "scanner-xyz", "3d-right-handed", "3d-left-handed")
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": MM, "um": 1e-6}
_OFFSET = "Segmentation_ReferenceImageExtentOffset"  # where Slicer has cropped it out of its scan, in voxels


def read(path: Path, unit: float | None) -> Image:
    with path.open("rb") as file:
        lines = [decode(line) for line in takewhile(bytes.strip, file)]  # pynrrd would drop letters beyond ASCII
        header = nrrd.read_header(lines)
        if header.keys() & {"data file", "datafile"}:
            raise CaseError("has its voxels in another file. Save it as one .nrrd file.")
        limits.require_voxels(tuple(header["sizes"]))
        data = nrrd.read_data(header, file, str(path))
    affine, in_space = _affine(header)
    others = np.flatnonzero(~in_space)
    layers = list(np.moveaxis(data, others, range(len(others))).reshape(-1, *np.array(data.shape)[in_space]))
    segments, notes = list(_segments(header, layers)), []  # type: ignore[var-annotated]
    if len(layers) > 1 and not segments:
        raise CaseError(f"has {len(layers)} values in each voxel, and no segments. Save one number a voxel.")
    frame = _frame(header)
    unit = chosen_unit(_unit(header, frame), unit, notes)
    kept = {key: header[key] for key in ("space", "space units") if key in header}
    kept |= {"affine": affine, "offset": re.findall(r"-?\d+", header.get(_OFFSET, ""))[:3]}
    image = placed(layers[0], affine * unit, frame, notes, kept)
    return image.with_segments(segments) if segments else image


def _frame(header: dict[str, Any]) -> str | None:
    if (space := header.get("space", "").lower()) not in (*_SPACES, *_NO_PATIENTS):
        raise CaseError(f"is in the space {space}, and only RAS and LPS are read. Save it again from 3D Slicer.")
    return _SPACES.get(space)


def _unit(header: dict[str, Any], frame: str | None) -> float | None:
    """The stated unit in metres. ITK and Slicer write none, and their patient's space is always in millimetres."""
    if not (stated := set(header.get("space units", ())) - {""}):
        return MM if frame else None
    if len(stated) > 1 or not stated <= _UNITS.keys():
        raise CaseError(f"has the space units {', '.join(sorted(stated))}. Save it with one of {', '.join(_UNITS)}.")
    return _UNITS[stated.pop()]


def _affine(header: dict[str, Any]) -> tuple[Floats, np.ndarray]:
    """The affine in the file's own frame and unit, and whether each of its axes is one of space."""
    if "space directions" in header and "space origin" in header:
        steps, origin = np.array(header["space directions"], dtype=float), header["space origin"]
    elif "spacings" in header and not header.keys() & {"space", "space origin", "axis mins", "axismins"}:
        steps, origin = np.diag(header["spacings"]), np.zeros(3)
    else:
        raise CaseError("does not say where its voxels are. Save it with space directions and a space origin.")
    if steps[in_space := np.isfinite(steps).all(axis=1)].shape != (3, 3):
        raise CaseError("does not have three dimensions in space. Save a volume.")
    return np.column_stack([*steps[in_space], origin]), in_space


def _segments(header: dict[str, Any], layers: list[np.ndarray]) -> Iterator[Segment]:
    """The segments that Slicer lists. Before its version 4.11, each had a layer to itself and the label 1."""
    if any("Fractional" in header.get(f"Segmentation_{word}Representation", "") for word in ("Master", "Source")):
        raise CaseError("is a fractional label map. Convert it to a binary one in 3D Slicer.")
    for number in sorted({int(found[1]) for key in header if (found := re.match(r"Segment(\d+)_", key))}):
        key = f"Segment{number}"
        layer = int(header.get(f"{key}_Layer", number if len(layers) > 1 else 0))
        if not 0 <= layer < len(layers):
            raise CaseError(f"has a segment in layer {layer}, which it lacks. Save it again from 3D Slicer.")
        yield Segment(header.get(f"{key}_Name", key), int(header.get(f"{key}_LabelValue", 1)), layers[layer])


def write(image: Image, path: Path) -> None:
    """Writes the header itself, since pynrrd's has the time of day and only ASCII."""
    layers = layers_of(image.segments) or [image.values]
    data = np.stack(layers) if len(layers) > 1 else layers[0]
    lines = ["NRRD0004", *_grid_fields(image.original, data), *_segment_fields(image), "", ""]
    voxels = data.astype(data.dtype.newbyteorder("<"), copy=False).tobytes(order="F")
    path.write_bytes("\n".join(lines).encode() + gzip.compress(voxels, compresslevel=3, mtime=0))


def _grid_fields(kept: dict[str, Any], data: np.ndarray) -> Iterator[str]:
    *steps, origin = (f"({','.join(map(repr, column))})" for column in kept["affine"].T.tolist())
    yield f"type: { {'float32': 'float', 'float64': 'double'}.get(data.dtype.name, data.dtype.name) }"
    yield f"dimension: {data.ndim}"
    yield f"space: {kept['space']}" if "space" in kept else "space dimension: 3"
    yield f"sizes: {' '.join(map(str, data.shape))}"
    yield f"space directions: {'none ' * (data.ndim - 3)}{' '.join(steps)}"
    yield f"kinds: {'list ' * (data.ndim - 3)}domain domain domain"
    yield from ("endian: little", "encoding: gzip", f"space origin: {origin}")
    if "space units" in kept:
        yield "space units: " + " ".join(f'"{unit}"' for unit in kept["space units"])


def _segment_fields(image: Image) -> Iterator[str]:
    layers = [id(layer) for layer in layers_of(image.segments)]
    extent = " ".join(f"0 {size - 1}" for size in image.values.shape)
    for number, (name, label, layer) in enumerate(image.segments):
        fields = {"ID": f"Segment_{number + 1}", "Name": name, "LabelValue": label, "Layer": layers.index(id(layer))}
        fields |= {"Extent": extent, "Color": "0.9 0.4 0.2"}
        yield from (f"Segment{number}_{key}:={value}" for key, value in fields.items())
    if image.segments:
        yield "Segmentation_MasterRepresentation:=Binary labelmap"
        yield f"{_OFFSET}:={' '.join(image.original.get('offset') or '000')}"
