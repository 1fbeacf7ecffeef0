"""A result as a segmentation program takes it back: on the grid of its label map, with its applicators as markups."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Geometry, units
from fem_bioheat.mesh.rastering import barycentric, holding_cells
from fem_bioheat.meshing.anatomy import label_map
from fem_bioheat.meshing.formats.image import Image, Segment
from fem_bioheat.meshing.formats.markups import Pair, as_json
from fem_bioheat.results.grid import Grid
from fem_bioheat.results.result import Result, grid_of
from fem_bioheat.results.voxels import Voxels
from fem_bioheat.results.writing import replacing, write_atomically

EVEN = 0.05  # K across a curved cell, below which it is sampled as if it were straight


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
    fields, grid = [result.field(name) for name in names], grid_of(result)
    for found, cells, weights in _located(grid, image, voxels, _may_be_straightened(grid, *fields)):
        for name, values in zip(names, fields, strict=True):
            volumes[name][tuple(found.T)] = np.vecdot(values[grid.cells[cells]], weights)
    return volumes


def _may_be_straightened(grid: Grid, temperature: Floats, *levels: Floats) -> Mask:
    """The cells that are straight, or in which the fields are too even for their curve to matter."""
    is_even = np.ptp(temperature[grid.cells], axis=1) < EVEN
    for level in levels:
        is_even &= level[grid.cells].max(axis=1) < -1
    nodes, is_straight = grid.points[grid.cells], np.ones(len(grid.cells), dtype=bool)
    for middle, (a, b) in enumerate(grid.simplex.edges, 4):
        is_straight &= np.abs(2 * nodes[:, middle] - nodes[:, a] - nodes[:, b]).max(axis=1) < 1e-9
    return is_even | is_straight


def _located(grid: Grid, image: Image, voxels: Indices, is_straight: Mask) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Batches of the voxels that are in the mesh or near it, with the cell of each and its nodes' weights."""
    straight = np.flatnonzero(is_straight)
    vertices = Voxels(image.values, image.affine).indices(grid.points)[grid.cells[straight, :4]]
    held = holding_cells(vertices, image.values.shape)[tuple(voxels.T)]
    slopes = grid.simplex.barycentric_gradients(vertices)
    for chunk in np.array_split(np.flatnonzero(held >= 0), len(held) // 20_000 + 1):
        inside = barycentric(vertices[held[chunk], 0], slopes[held[chunk]], voxels[chunk])
        yield voxels[chunk], straight[held[chunk]], grid.simplex.shapes(inside)
    for chunk in np.array_split(voxels[held < 0], (held < 0).sum() // 200_000 + 1):
        cells, weights, misses = grid.locator.nearest(image.places(chunk))
        is_near = misses <= max(2 * image.spacings.max(), 3 * units.MM)
        yield chunk[is_near], cells[is_near], weights[is_near]


def save_markups(folder: Path, applicators: dict[str, dict], frame: str) -> None:
    """Writes a line for each applicator, from its tip to its entry or else along its shaft."""
    lines = {
        name: Pair(np.array([own["path"][0], own.get("entry", own["path"][-1])]), frame)
        for name, own in applicators.items()
    }
    write_atomically(folder / "applicators.mrk.json", as_json(lines))
