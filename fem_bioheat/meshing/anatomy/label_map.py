"""Which voxels make each region of a body: the labels or segments of one image, or a mask in a file for each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.arrays import Mask
from fem_bioheat.case import units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.case.section import dotted
from fem_bioheat.errors import CaseError, blamed_on
from fem_bioheat.meshing import naming
from fem_bioheat.meshing.formats.image import Image, Segment, in_layers, layers_of

SHOWN = 30  # labels in a message
SAME_GRID = 0.05  # voxels; how far apart the corners of two masks may be


@dataclass(frozen=True)
class LabelMap:
    """An image, and the segments of it that make each region. Regions may overlap."""

    image: Image
    regions: dict[str, list[Segment]]
    notes: list[str]  # they go into results, so they hold none of the file's text

    @classmethod
    def of(cls, image: Image, labels: Mapping[str, str] | None, default: str) -> "LabelMap":
        """`labels` names the region of each label or segment, and `default` that of a lone one.

        Messages and notes continue a sentence that starts with the file's name.
        """
        found = segments_of(image := image.as_labels())
        if labels is None and len(found) != 1:
            example = f'"{found[0].name}"' if found and found[0].name else 1
            raise CaseError(
                f'has {_listed(found)}. Name their regions, as in geometry.labels = {{ {example} = "liver" }}.'
            )
        regions: dict[str, list[Segment]] = {} if labels else {default: found}
        for key, region in (labels or {}).items():
            regions.setdefault(region, []).extend(_named(key, found, image))
        used = {id(segment) for segments in regions.values() for segment in segments}
        left = [str(segment.label) for segment in found if id(segment) not in used]
        notes = [f"has labels that geometry.labels leaves out of the body: {_joined(left)}."] if left else []
        return cls(image, regions, image.notes + notes + _without_frame(image))

    def mask(self, region: str | None = None) -> Mask:
        """The voxels of a region, or of the whole body."""
        segments = (segment for name, own in self.regions.items() if region in (name, None) for segment in own)
        return reduce(np.logical_or, (segment.mask for segment in segments))


def read(geometry: Any) -> LabelMap:
    """The label map of a table [geometry] that has a `file` or `masks`. Messages start with the key."""
    unit = units.conversion(geometry.unit, COORDINATE)[0] if geometry.unit else None
    if geometry.masks:
        return of_masks(geometry.masks, unit)
    with blamed_on(f"geometry.file ({geometry.file.name})"):
        return LabelMap.of(Image.read(geometry.file, unit), geometry.labels, geometry.default_region or naming.REGION)


def segments_of(image: Image) -> list[Segment]:
    """A label map's segments that have voxels. Where the file lists none, each label but 0 is one with no name."""
    if not image.segments:
        return [Segment("", int(label), image.values) for label in np.unique(image.values) if label]
    return [segment for segment in image.segments if segment.mask.any()]


def _named(key: str, found: list[Segment], image: Image) -> list[Segment]:
    """The segments that a key of geometry.labels stands for: all of that name, or else the one with that label."""
    if named := [segment for segment in found if key and segment.name == key]:
        return named
    numbered = [segment for segment in found if str(segment.label) == key]
    if len(numbered) > 1:
        raise CaseError(
            f"has the label {key} in several layers. Name its segments in geometry.labels: {_listed(found)}."
        )
    if key == "0" and len(layers_of(found)) < 2 and not image.values.all():
        return [Segment("", 0, image.values)]
    if not numbered:
        what = f"with the label {key}" if key.lstrip("-").isdecimal() else f'in a segment "{key}"'
        raise CaseError(f"has no voxel {what}, which geometry.labels names. It has {_listed(found)}.")
    return numbered


def _listed(segments: list[Segment]) -> str:
    if any(segment.name for segment in segments):
        return "the segments " + _joined([f'"{segment.name}"' for segment in segments])
    return "the labels " + (_joined([str(segment.label) for segment in segments]) or "none but 0")


def _joined(labels: list[str]) -> str:
    more = f" and {len(labels) - SHOWN} more, up to {labels[-1]}" if len(labels) > SHOWN else ""
    return ", ".join(labels[:SHOWN]) + more


def _without_frame(image: Image) -> list[str]:
    if image.frame:
        return []
    if image.ending.startswith(".nii"):
        return ["has no qform and no sform, so a position is the voxel's size times its index, in no patient's frame."]
    return ["does not state that it is in RAS or LPS, so positions are the file's own, in no patient's frame."]


def of_masks(files: Mapping[str, Path], unit: float | None) -> LabelMap:
    """The label map that has a region for each file. Its image has the format and grid of the first."""
    first: list[Image] = []
    notes: list[str] = []

    def masks() -> Iterator[tuple[str, int, Mask]]:
        for label, (region, path) in enumerate(files.items(), 1):
            key = dotted(("geometry", "masks", region))
            with blamed_on(f"{key} ({path.name})"):
                image = Image.read(path, unit).as_labels()
                first[:] = first or [image]
                _require_same_grid(image, first[0], next(iter(files)))
                mask = _only_segment(image).mask
            notes.extend(f"{key} {note}" for note in image.notes + _without_frame(image))
            yield region, label, mask

    segments = in_layers(masks())
    return LabelMap(replace(first[0], notes=[]).with_segments(segments), {s.name: [s] for s in segments}, notes)


def _only_segment(image: Image) -> Segment:
    if not (found := segments_of(image)):
        raise CaseError("is empty. Remove it from geometry.masks.")
    if len(found) > 1:
        raise CaseError(f"is no mask, since it has {_listed(found)}. Give it as geometry.file, with geometry.labels.")
    return found[0]


def _require_same_grid(image: Image, first: Image, region: str) -> None:
    corners = np.array(list(np.ndindex(2, 2, 2))) * first.values.shape
    gap = np.abs(image.places(corners) - first.places(corners)).max()
    if (image.values.shape, image.frame) != (first.values.shape, first.frame) or gap > SAME_GRID * first.spacings.min():
        raise CaseError(f"is not on the grid of the mask of {region}. Export all masks from one scan, uncropped.")
