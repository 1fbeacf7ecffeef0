"""A result's lesion or injury, set beside a zone that was segmented on a scan."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.case.display import length
from fem_bioheat.errors import CaseError
from fem_bioheat.results.overlap import scores
from fem_bioheat.results.predicted_zone import PredictedZone
from fem_bioheat.results.result import Result
from fem_bioheat.results.voxels import Voxels, read_voxels, reworded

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
    result: Result, path: Path, zone: str, label: int | None = None, unit: str | None = None, frame: str | None = None
) -> Agreement:
    """Compares a result's `zone` with one `label` of the label map at `path`, on that map's voxels.

    `unit` is that of the map's coordinates, and `frame` that of the result, where they do not state their own.
    """
    _require_zone(result, zone)
    prediction, frame = PredictedZone(result, zone), _frame(result, frame)
    if not path.is_file():
        raise CaseError(f"{path} is not a file. Give the label map of the measured zone.")
    try:
        image, notes = read_voxels(path, unit, frame, is_label_map=True)
        measured = _cropped(image, label := _chosen_label(image, label))
        predicted, added = prediction.on_lattice(image)
    except CaseError as error:
        raise CaseError(reworded(error, str(path), "--unit mm")) from None
    found, voxel = scores(predicted, measured), abs(float(np.linalg.det(image.affine[:, :3])))
    beyond = int((~image.covers(predicted.filled())).sum())
    summary: dict[str, Any] = {"zone": zone, **found, "track_volume": added * voxel, "beyond_image": beyond * voxel}
    summary |= {"frame": frame, "label": label, "voxel_size": image.spacings.tolist(), "sha256": _digest(path)}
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


def _chosen_label(image: Voxels, label: int | None) -> int:
    present = [int(value) for value in np.unique(image.values) if value]
    listed = ", ".join(map(str, present[:20])) + (", ..." if present[20:] else "")
    if not present:
        raise CaseError("is empty: all its voxels are 0. Segment the zone, and save it again.")
    if label is None and len(present) > 1:
        raise CaseError(f"has the labels {listed}. Choose that of the measured zone, as in --label {present[-1]}.")
    if label is not None and label not in present:
        raise CaseError(f"has no zone with the label {label}. Give --label one of {listed}.")
    return present[0] if label is None else label


def _cropped(image: Voxels, label: int) -> Voxels:
    """The mask of one label, in the smallest box that holds it."""
    mask = image.values == label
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
