"""From a thermal camera's files to the readings of a fit: the camera is aligned, checked, and laid over the skin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case import Case
from fem_bioheat.case.camera import CAMERA, OFFSET, MeasuringCamera, measuring_camera
from fem_bioheat.case.images import read_images
from fem_bioheat.case.measurements import Measurements
from fem_bioheat.case.section import as_typed
from fem_bioheat.case.studies import Estimate, Range
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.viewing import Outside, View, can_be_viewed
from fem_bioheat.studies.core.study import bounded_parameters
from fem_bioheat.studies.estimate import outline, pixels
from fem_bioheat.studies.estimate.alignment import aligned
from fem_bioheat.studies.estimate.intervals import by_given_path, interval_columns, on_its_bound

MOST_ROOM = 0.1  # of the pixels that should be skin: an image with more room than that there is refused. A convention
FEWEST_READINGS = 10
HOTTEST_SKIN = 65.0  # °C, as the median of the skin in a first image. More is likely to be in °F
NO_OUTLINE = (
    "The image shows no outline where the model's body ends, so nothing checks that estimate.camera is aligned. If "
    "the real body goes on beyond the model, set estimate.camera.outline = false."
)


@dataclass(frozen=True)
class Imaging:
    """The readings that a camera's images give, and what there is to report of how they were taken."""

    data: Measurements
    misaligned: list[Measurements]  # the same readings, with each fitted unknown of the alignment off by its sd
    side: int  # of the square of pixels that each reading is the mean of
    alignment: dict[str, Any]  # the part of the summary's `estimate` that the outline gave
    summary: dict[str, Any]
    outlines: dict[str, Floats]  # points of (column, row), of the "model" and the "image"
    warnings: list[str]


def is_alignment(path: str) -> bool:
    """Whether an unknown is fitted to the outline, and not to the temperatures."""
    return path.startswith(CAMERA) and path != OFFSET


def imaging_of(case: Case, table: Estimate, mesh: MeshData) -> Imaging:
    """Reads the images of an estimate and lays them over the mesh. Raises a CaseError if they do not fit it."""
    assert table.camera and isinstance(table.data, tuple)
    if not can_be_viewed(mesh.info):
        raise CaseError("estimate.camera needs a 3D or an axisymmetric body. Give a table of points instead.")
    camera, images = table.camera, read_images(table.data, table.camera.unit, "estimate.data")
    frames, times = images.temperatures, _times(case, table, len(images.temperatures))
    skin = case.thermography.skin if case.thermography else ("skin",) * ("skin" in mesh.info.boundaries)
    outside, shape = Outside.of(mesh, skin), (frames.shape[1], frames.shape[2])
    view = outside.seen_by(camera, shape)
    seen = outline.body_in(frames, view.body) if camera.outline else None
    alignment, warnings, others = dict[str, Any](), list(images.warnings), list[MeasuringCamera]()
    if ranges := {path: bounds for path, bounds in table.unknowns.items() if is_alignment(path)}:
        (camera, *others), alignment, doubts = _aligned_camera(case, ranges, outside, seen)
        view, warnings = outside.seen_by(camera, shape), warnings + doubts
    facing = pixels.facing_skin(view, camera)
    warnings += _check_outline(seen, view, facing, camera)
    kept = pixels.away_from_edges(facing, view.body if seen is None else view.body & seen)
    data = pixels.readings(frames, times, view, kept, side := pixels.block_side(kept, len(frames)))
    _check_readings(data, camera)
    views = (_with_points_of(view, outside.seen_by(other, shape)) for other in others)
    misaligned = [pixels.readings(frames, times, each, kept, side) for each in views]
    summary = {"size": list(shape[::-1]), "images": len(frames), "pixels": len(data.points) * side**2, "block": side}
    summary["outline_gap"] = None if seen is None else outline.gap(seen, view.body) * camera.pixel
    bodies = {"model": view.body} | ({} if seen is None else {"image": seen})
    outlines = {name: outline.crossings(body)[0] for name, body in bodies.items()}
    return Imaging(data, misaligned, side, alignment, summary, outlines, warnings)


def _with_points_of(view: View, other: View) -> View:
    """A view with the points of another, wherever that sees skin."""
    return replace(view, points=np.where(other.skin[..., None], other.points, view.points))


def _times(case: Case, table: Estimate, images: int) -> Floats | None:
    """The time of each image. One alone may have none, and is then of the end of the run."""
    if not case.time and (table.times or images > 1):
        raise CaseError("estimate.data is a series over time, but the case is steady. Add [time], or give one image.")
    if len(table.times or [0]) != images:
        raise CaseError(
            f"estimate.data holds {images} image{'s' * (images > 1)}, and estimate.times {len(table.times or ())} "
            'times. Give one for each, as in times = ["30 s", "1 min"].'
        )
    if case.time and table.times and max(table.times) > case.time.duration * (1 + 1e-9):
        raise CaseError(f"estimate.times goes on to {max(table.times):g} s, after the end. Lengthen time.duration.")
    return np.array(table.times) if table.times else None


def _aligned_camera(
    case: Case, ranges: dict[str, Range], outside: Outside, seen: Mask | None
) -> tuple[list[MeasuringCamera], dict[str, Any], list[str]]:
    """The camera with its alignment fitted, the estimates of that for the summary, and any warnings.

    The camera is followed by a copy for each fitted unknown, which is off by its standard deviation in that one.
    """
    unknowns, (low, high) = bounded_parameters(case, ranges, "estimate.unknowns")

    def camera_at(shares: Floats) -> MeasuringCamera:
        camera = measuring_camera(as_typed(unknowns.with_values(low + shares * (high - low))))
        assert camera
        return camera

    found = aligned(outside, camera_at, ((unknowns.values - low) / (high - low)).clip(0, 1), seen)
    warnings = []
    for path, share, sd in zip(unknowns.paths, found.shares, found.sds, strict=True):
        if np.isinf(sd):
            warnings.append(f"No outline in the image shows {path}, so it is not fitted and stays as it was given.")
        else:
            warnings += on_its_bound(path, share)
    sds = found.sds.clip(max=100)  # as the weak prior of the other unknowns has it
    columns = interval_columns(found.shares, sds, 1.96 * sds, low, high - low)
    errors = [0 * sds, *np.diag(sds.clip(max=0.5) * np.where(found.shares < 0.5, 1, -1))[np.isfinite(found.sds)]]
    return (
        [camera_at(found.shares + error) for error in errors],
        by_given_path(list(ranges), unknowns.paths, columns),
        warnings,
    )


def _check_outline(seen: Mask | None, view: View, facing: Mask, camera: MeasuringCamera) -> list[str]:
    """Warns if the outlines differ, and raises a CaseError if the room is where much of the skin should be."""
    if not facing.any():
        raise CaseError(
            "estimate.camera sees no skin that faces it. It looks along its direction, at its centre: check those, "
            "its pixel, and thermography.skin."
        )
    if seen is None:
        return [NO_OUTLINE] if camera.outline and not view.body.all() else []
    if (share := np.mean(~seen[facing])) > MOST_ROOM:
        raise CaseError(
            f"estimate.data shows the room on {share:.0%} of the model's skin. "
            f"{outline.mismatch(seen, view.body, camera)} If that cold part is skin, set "
            "estimate.camera.outline = false."
        )
    return [] if outline.matches(seen, view.body) else [outline.mismatch(seen, view.body, camera)]


def _check_readings(data: Measurements, camera: MeasuringCamera) -> None:
    if len(data.points) < FEWEST_READINGS:
        raise CaseError(
            f"estimate.data has only {len(data.points)} pixels of skin that faces the camera. Check "
            "estimate.camera.pixel, which is in metres if it has no unit, and estimate.camera.max_angle."
        )
    if not camera.unit and (median := np.median(data.temperatures[: len(data.points)])) > HOTTEST_SKIN:
        raise CaseError(f'estimate.data has skin at {median:.0f} °C. Set estimate.camera.unit to "°F", or to "°C".')
