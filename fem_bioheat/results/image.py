"""A result as a segmentation program takes it back: on the grid of its label map, with its applicators as markups."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_bioheat.case import Geometry, units
from fem_bioheat.meshing.anatomy import label_map
from fem_bioheat.meshing.formats.image import Image, Segment
from fem_bioheat.meshing.formats.markups import Pair, as_json
from fem_bioheat.results.result import Result, grid_of
from fem_bioheat.results.writing import replacing, write_atomically


def save_on_image(result: Result, geometry: Geometry) -> None:
    """Writes the final temperature, lesion and injury in the format and on the grid of the geometry's label map.

    A labelled voxel that a needle fills, or that is just outside the mesh, takes the nearest value.
    """
    labels = label_map.read(geometry)
    image = labels.image
    for name, volume in _sampled(result, image, np.argwhere(labels.mask())).items():
        if name == "temperature":
            with replacing(result.folder / f"{name}{image.ending_for_values}") as partial:
                image.save_like(volume, partial)
        else:
            inside = (volume >= 0).astype(np.uint8)
            with replacing(result.folder / f"{name}{image.ending}") as partial:
                replace(image, values=inside, segments=(Segment(name, 1, inside),)).save(partial)


def _sampled(result: Result, image: Image, voxels: np.ndarray) -> dict[str, np.ndarray]:
    """The final fields on the image's grid. They are NaN but at the given voxels."""
    names: list[str] = [name for name in ("temperature", "lesion", "injury") if name in result.field_names]
    volumes = {name: np.full(image.values.shape, np.nan, dtype=np.float32) for name in names}
    fields, reach = [result.field(name) for name in names], max(2 * image.spacings.max(), 3 * units.MM)
    for chunk in np.array_split(voxels, len(voxels) // 200_000 + 1):
        cells, weights, misses = grid_of(result).locator.nearest(image.places(chunk))
        for name, values in zip(names, fields, strict=True):
            volumes[name][tuple(chunk.T)] = np.where(
                misses <= reach, (values[grid_of(result).cells[cells]] * weights).sum(axis=1), np.nan
            )
    return volumes


def save_markups(folder: Path, applicators: dict[str, dict], frame: str) -> None:
    """Writes a line for each applicator, from its tip to its entry or else along its shaft."""
    lines = {
        name: Pair(np.array([own["path"][0], own.get("entry", own["path"][-1])]), frame)
        for name, own in applicators.items()
    }
    write_atomically(folder / "applicators.mrk.json", as_json(lines))
