"""A result's lesion or injury, set beside a zone that was segmented on a scan."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.arrays import Mask
from fem_bioheat.case.display import length
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats.image import Image
from fem_bioheat.results.overlap import scores
from fem_bioheat.results.predicted_zone import PredictedZone
from fem_bioheat.results.result import Result
from fem_bioheat.results.voxels import Voxels, in_frame, read_image, reworded

# Both are conventions, which docs/lesions.md gives.
FEW_VOXELS = 8  # a zone that spans fewer along an axis is warned of
OUTSIDE_SHARE = 0.1  # a measured zone with more than this outside the model is warned of


@dataclass(frozen=True)
class Agreement:
    """A predicted zone and a measured one as masks in the result's frame, and the `summary` of their scores in SI."""

    predicted: Voxels
    measured: Voxels
    summary: dict[str, Any]


def agreement(
    result: Result, path: Path, zone: str, label: str | None = None, unit: str | None = None, frame: str | None = None
) -> Agreement:
    """Compares a result's `zone` with one `label` of the label map at `path`, on that map's voxels.

    The label is a number or a segment's name. `unit` is that of the map's coordinates, and `frame` that of the
    result, where they do not state their own.
    """
    _require_zone(result, zone)
    prediction, frame = PredictedZone(result, zone), _frame(result, frame)
    if not path.is_file():
        raise CaseError(f"{path} is not a file. Give the label map of the measured zone.")
    try:
        labels = read_image(path, unit).as_labels()
        (image, notes), (number, mask) = in_frame(labels, frame), _chosen_zone(labels, label)
        measured = _cropped(image, mask)
        predicted, added = prediction.on_lattice(image)
    except CaseError as error:
        raise CaseError(reworded(error, str(path), "--unit mm")) from None
    found, voxel = scores(predicted, measured), abs(float(np.linalg.det(image.affine[:, :3])))
    beyond = int((~image.covers(predicted.filled())).sum())
    summary: dict[str, Any] = {"zone": zone, **found, "track_volume": added * voxel, "beyond_image": beyond * voxel}
    summary |= {"frame": frame, "label": number, "voxel_size": image.spacings.tolist(), "sha256": _digest(path)}
    summary["warnings"] = [
        *(f"The segmentation {note}" for note in notes),
        *_warnings_of_place(summary, prediction, predicted, measured),
        *_warnings_of_grid(summary, image, measured),
        *([f"The run ended while the {zone} was still growing."] if result.summary[zone].get("is_growing") else []),
    ]
    return Agreement(predicted, measured, summary)


def _require_zone(result: Result, zone: str) -> None:
    summary = result.summary
    if summary["status"] != "finished":
        raise CaseError(f'{result.folder} has the status "{summary["status"]}". Finish it with --resume.')
    if "study" in summary:
        raise CaseError(f"{result.folder} holds a study. Give the folder of one run, such as a plan's run/.")
    if summary["mesh"]["dimension"] + summary["mesh"]["axisymmetric"] < 3:
        raise CaseError(f"{result.folder} is a section, whose {zone} has no volume. Run it in 3D, or axisymmetric.")
    if zone not in summary or zone not in result.field_names:
        table = "a damage" if zone == "lesion" else "an injury"
        raise CaseError(f"{result.folder} has no {zone}. Run it over time, with a preset or {table} table.")


def _frame(result: Result, given: str | None) -> str | None:
    stated = result.summary["mesh"].get("frame")
    if stated and given and stated != given:
        raise CaseError(f"{result.folder} is in {stated}, as its geometry states. Leave out --frame {given}.")
    return stated or given


def _zones(labels: Image) -> list[tuple[int, str, np.ndarray, int]]:
    """The number and any name of each zone in a label map, with the array that holds it and its value there.

    Segments may overlap, so each is taken from its own layer. They go by their places if their labels repeat.
    """
    if not (segments := labels.segments):
        return [(int(value), "", labels.values, value) for value in np.unique(labels.values) if value]
    is_unique = len({each.label for each in segments}) == len(segments)
    return [(s.label if is_unique else place, s.name, s.layer, s.label) for place, s in enumerate(segments, 1)]


def _chosen_zone(labels: Image, label: str | None) -> tuple[int, Mask]:
    """The number and the mask of the zone with that number or name, or of the only one."""
    zones = _zones(labels)
    listed = ", ".join(f"{n} ({name})" if name else str(n) for n, name, *_ in zones[:20]) + ", ..." * (len(zones) > 20)
    chosen = [zone for zone in zones if label is None or label in (str(zone[0]), zone[1] or None)]
    if len(chosen) > 1:
        raise CaseError(f"has the labels {listed}. Choose that of the measured zone, as in --label {chosen[-1][0]}.")
    if zones and not chosen:
        raise CaseError(f"has no zone with the label {label}. Give --label one of {listed}.")
    for number, _, layer, value in chosen:
        if (mask := layer == value).any():
            return number, mask
    raise CaseError("has no voxel in the measured zone. Segment it, and save it again.")


def _cropped(image: Voxels, mask: Mask) -> Voxels:
    """A mask of an image's voxels, in the smallest box that holds it."""
    spans = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return image.shifted(np.array([span[0] for span in spans]), mask[tuple(slice(s[0], s[-1] + 1) for s in spans)])


def _digest(path: Path) -> str:
    """What tells this file from another. Its name is not kept, since that may be the patient's."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _warnings_of_place(
    summary: dict[str, Any], prediction: PredictedZone, predicted: Voxels, measured: Voxels
) -> Iterator[str]:
    points, zone = measured.filled(), summary["zone"]
    if not summary["predicted_volume"]:
        yield f"The predicted {zone} is empty, or fills no voxel, so it has no precision and no surface."
    elif not summary["shared_volume"]:
        gap = np.linalg.norm(predicted.filled().mean(axis=0) - points.mean(axis=0))
        advice = "" if summary["frame"] else " If the result's positions are in LPS, add --frame LPS."
        yield (
            f"The zones do not overlap, and their centres are {length(float(gap))} apart. Check the label, and that "
            f"the segmentation is registered to the scan that the model came from.{advice}"
        )
    sample = points[np.random.default_rng(0).permutation(len(points))[:5000]]
    if (outside := 1 - prediction.in_body(sample).mean()) > OUTSIDE_SHARE:
        yield f"{outside:.0%} of the measured zone is outside the model, and counts as missed."


def _warnings_of_grid(summary: dict[str, Any], image: Voxels, measured: Voxels) -> Iterator[str]:
    if beyond := summary["beyond_image"]:
        yield (
            f"{beyond / summary['predicted_volume']:.1%} of the predicted {summary['zone']} is beyond the edges of the "
            "segmentation, and counts as outside the measured zone."
        )
    start, shape = image.indices(measured.affine[:, 3]).round(), np.array(measured.values.shape)
    if (start == 0).any() or (start + shape == image.values.shape).any():
        yield "The measured zone touches an edge of the segmentation. If it is cut off there, the scores are wrong."
    if shape.min() < FEW_VOXELS:
        size = length(image.spacings[shape.argmin()])
        yield f"The measured zone spans only {shape.min()} voxels of {size} along one axis, so the scores are rough."
