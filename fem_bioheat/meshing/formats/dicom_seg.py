"""DICOM Segmentation objects (PS3.3, A.51), which are in LPS and millimetres.

Messages and notes continue a sentence that starts with the file's name.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import pack_bits

from fem_bioheat import limits
from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.frames import LPS
from fem_bioheat.meshing.formats.image import Image, Segment, chosen_unit, in_layers, placed
from fem_bioheat.version import __version__

NAME = "DICOM SEG"
OFF_GRID = 0.1  # voxels; how far the rounding of a slice's position may have moved it
_CONVERSIONS = {
    "RTSTRUCT": "is an RTSTRUCT, which has contours and no voxels. Import it with its scan into 3D Slicer with the "
    "extension SlicerRT, make a binary labelmap of it in the module Segmentations, and save that as .seg.nrrd.",
    "": "is DICOM, but not a segmentation (SEG). Import its series into 3D Slicer, and save it as .nrrd.",
}
# What a segmentation must have, and may leave empty.
_EMPTY = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID")
_EMPTY += ("AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator")  # type: ignore[assignment]


def read(path: Path, unit: float | None) -> Image:
    try:
        data = pydicom.dcmread(path)
    except pydicom.errors.InvalidDicomError:
        raise ValueError("it has no DICOM header") from None
    if (modality := data.get("Modality")) != "SEG":
        raise CaseError(_CONVERSIONS.get(str(modality), _CONVERSIONS[""]))
    affine, slices = _grid(data)
    shape, notes = (int(data.Columns), int(data.Rows), int(slices.max()) + 1), []  # type: ignore[var-annotated]
    limits.require_voxels(shape)
    limits.require_voxels((*shape[:2], len(slices)))
    segments = _segments(data, shape, slices, notes)
    kept = {"space": "left-posterior-superior", "affine": affine}  # as NRRD's writer takes it too
    return placed(segments[0].layer, affine * chosen_unit(MM, unit, notes), LPS, notes, kept).with_segments(segments)


def _of_frames(data: Any, group: str, attribute: str) -> list[Any]:
    """An attribute of each frame, from its own functional group or else from the shared one."""
    shared = (data.get("SharedFunctionalGroupsSequence") or [{}])[0].get(group)
    return [(own.get(group) or shared or [{}])[0].get(attribute) for own in data.PerFrameFunctionalGroupsSequence]


def _numbers(data: Any, group: str, attribute: str) -> Floats:
    values = _of_frames(data, group, attribute)
    if any(value is None for value in values):
        raise CaseError(f"has no {attribute}, so its voxels have no place. Save it from 3D Slicer as .seg.nrrd.")
    return np.array(values, dtype=float)


def _grid(data: Any) -> tuple[Floats, Indices]:
    """The affine in LPS and millimetres, and the slice of each frame. Slices that are empty may have no frame."""
    positions = _numbers(data, "PlanePositionSequence", "ImagePositionPatient")
    axes = _numbers(data, "PlaneOrientationSequence", "ImageOrientationPatient")
    sizes = _numbers(data, "PixelMeasuresSequence", "PixelSpacing")  # between rows, and then between columns
    normal = np.cross(axes[0, :3], axes[0, 3:])
    heights = positions @ normal
    first, last, spacing = positions[heights.argmin()], positions[heights.argmax()], _spacing(data, heights)
    slices = np.round((heights - heights.min()) / spacing).astype(int)
    step = (last - first) / slices.max() if slices.max() else spacing * normal
    affine = np.column_stack([axes[0, :3] * sizes[0, 1], axes[0, 3:] * sizes[0, 0], step, first])
    misses = np.linalg.solve(affine[:, :3], (positions - first - slices[:, None] * step).T)
    is_spaced = abs(step @ normal / spacing - 1) < 0.02 and (len(set(slices)) < 3 or 1 in np.diff(np.unique(slices)))
    if (
        max(np.ptp(axes, axis=0).max(), np.ptp(sizes, axis=0).max()) > 1e-3
        or abs(misses).max() > OFF_GRID
        or not is_spaced
    ):
        raise CaseError(
            f"has slices that are not parallel and {spacing:g} mm apart. Resample it in 3D Slicer, and save it as "
            ".seg.nrrd."
        )
    return affine, slices


def _spacing(data: Any, heights: Floats) -> float:
    """The distance between slices: as stated, or else that of the nearest two, or else a lone one's thickness."""
    stated, thickness = (
        _of_frames(data, "PixelMeasuresSequence", name)[0] for name in ("SpacingBetweenSlices", "SliceThickness")
    )
    gaps = np.diff(np.sort(heights))
    if not (spacing := stated or min(gaps[gaps > 1e-3], default=thickness)):
        raise CaseError("has one slice, and no SliceThickness. Save a volume.")
    return abs(float(spacing))


def _segments(data: Any, shape: tuple[int, int, int], slices: Indices, notes: list[str]) -> list[Segment]:
    frames = data.pixel_array.reshape(len(slices), shape[1], shape[0]).T
    names = {int(item.SegmentNumber): str(item.get("SegmentLabel", "")) for item in data.SegmentSequence}
    if data.SegmentationType == "LABELMAP":
        layer = np.zeros(shape, dtype=frames.dtype)
        layer[:, :, slices] = frames
        return [Segment(name, label, layer) for label, name in names.items() if label]
    half = int(data.MaximumFractionalValue) / 2 if data.SegmentationType == "FRACTIONAL" else 0.5
    if half > 0.5 and not np.isin(frames, (0, 2 * half)).all():
        notes.append("is a fractional segmentation. A voxel is taken to be in a segment where it has a half or more.")
    owners = _numbers(data, "SegmentIdentificationSequence", "ReferencedSegmentNumber")

    def mask(label: int) -> Mask:
        found = np.zeros(shape, dtype=bool)
        for frame in np.flatnonzero(owners == label):
            found[:, :, slices[frame]] |= frames[:, :, frame] >= half
        return found

    return in_layers((name, label, mask(label)) for label, name in names.items())


def write(image: Image, path: Path) -> None:
    """Saves the segments as a binary segmentation of no patient, study or scan. Its UIDs come from its content."""
    affine, frames = image.original["affine"], list(_frames(image))
    pixels = pack_bits(np.array([pixels for _, _, pixels in frames], dtype=np.uint8).ravel())
    content = hashlib.sha256(pixels + affine.tobytes() + repr([s.name for s in image.segments]).encode()).hexdigest()
    data = _item(**dict.fromkeys(_EMPTY, ""), **_description(image), PixelData=pixels, NumberOfFrames=len(frames))
    for name in ("StudyInstanceUID", "FrameOfReferenceUID", "SeriesInstanceUID", "SOPInstanceUID"):
        setattr(data, name, uid.generate_uid(entropy_srcs=[name, content]))
    organisation = {"DimensionOrganizationUID": uid.generate_uid(entropy_srcs=[content])}
    data.DimensionOrganizationSequence = [_item(**organisation)]
    data.DimensionIndexSequence = [
        _item(
            **organisation, DimensionIndexPointer=pydicom.tag.Tag(name), FunctionalGroupPointer=pydicom.tag.Tag(group)
        )
        for name, group in (
            ("ReferencedSegmentNumber", "SegmentIdentificationSequence"),
            ("ImagePositionPatient", "PlanePositionSequence"),
        )
    ]
    data.SegmentSequence = [_segment_item(segment) for segment in image.segments]
    data.SharedFunctionalGroupsSequence = [_shared_groups(affine)]
    data.PerFrameFunctionalGroupsSequence = [_frame_groups(affine, label, index) for label, index, _ in frames]
    data.file_meta = pydicom.FileMetaDataset(_item(TransferSyntaxUID=uid.ExplicitVRLittleEndian))
    data.save_as(path, enforce_file_format=True)


def _frames(image: Image) -> Iterator[tuple[int, int, Mask]]:
    """The label, slice and pixels of each frame. The first segment has every slice, which keeps the whole grid."""
    for place, segment in enumerate(image.segments):
        for index, pixels in enumerate(segment.mask.T):
            if not place or pixels.any():
                yield segment.label, index, pixels


def _description(image: Image) -> dict[str, Any]:
    columns, rows, _ = image.values.shape
    return (
        {"SOPClassUID": uid.SegmentationStorage, "Modality": "SEG", "SegmentationType": "BINARY"}
        | {"SpecificCharacterSet": "ISO_IR 192", "ImageType": ["DERIVED", "PRIMARY"], "ContentLabel": "FEM_BIOHEAT"}
        | {"ContentDescription": "", "ContentCreatorName": "", "ContentDate": "19000101", "ContentTime": "000000"}
        | {"Manufacturer": "fem-bioheat", "ManufacturerModelName": "fem-bioheat", "SoftwareVersions": __version__}
        | {"DeviceSerialNumber": "0", "SeriesNumber": 1, "InstanceNumber": 1, "LossyImageCompression": "00"}
        | {"Rows": rows, "Columns": columns, "SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"}
        | {"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0, "PixelRepresentation": 0}
    )


def _segment_item(segment: Segment) -> Any:
    tissue = {"CodeValue": "85756007", "CodingSchemeDesignator": "SCT", "CodeMeaning": "Tissue"}
    return _item(
        SegmentNumber=segment.label,
        SegmentLabel=segment.name,
        SegmentAlgorithmType="AUTOMATIC",
        SegmentAlgorithmName="fem-bioheat",
        SegmentedPropertyCategoryCodeSequence=[_item(**tissue)],
        SegmentedPropertyTypeCodeSequence=[_item(**tissue)],
    )


def _shared_groups(affine: Floats) -> Any:
    sizes = np.linalg.norm(affine[:, :2], axis=0)
    axes = (affine[:, :2] / sizes).T
    (spacing,) = _decimals([np.cross(*axes) @ affine[:, 2]])
    measures = _item(PixelSpacing=_decimals(sizes[::-1]), SliceThickness=spacing, SpacingBetweenSlices=spacing)
    orientation = _item(ImageOrientationPatient=_decimals(axes.ravel()))
    return _item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[orientation])


def _frame_groups(affine: Floats, label: int, index: int) -> Any:
    return _item(
        FrameContentSequence=[_item(DimensionIndexValues=[label, index + 1])],
        PlanePositionSequence=[_item(ImagePositionPatient=_decimals(affine @ [0, 0, index, 1]))],
        SegmentIdentificationSequence=[_item(ReferencedSegmentNumber=label)],
    )


def _decimals(numbers: Any) -> list[str]:
    """Numbers within the 16 characters that DICOM gives each."""
    return [pydicom.valuerep.format_number_as_ds(float(number)) for number in numbers]


def _item(**attributes: Any) -> Any:
    item: Any = pydicom.Dataset()
    item.update(attributes)
    return item
