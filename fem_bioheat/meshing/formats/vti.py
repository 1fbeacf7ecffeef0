"""VTK's images (.vti), which state no unit, and a frame only in a field named SPACE.

Messages and notes continue a sentence that starts with the file's name.
"""

from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat import limits
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.formats import frames
from fem_bioheat.meshing.formats.datasets import load
from fem_bioheat.meshing.formats.image import Image, chosen_unit, placed

NAME = "a VTK image"


def read(path: Path, unit: float | None) -> Image:
    grid = load(path)
    limits.require_voxels(grid.dimensions)
    arrays = [(data[name], data is own) for own in [grid.cell_data] for data in (grid.point_data, own) for name in data]
    if len(arrays) != 1 or arrays[0][0].ndim != 1:
        raise CaseError("does not have just one array, with one number a voxel. Save it with that array alone.")
    (values, on_cells), notes = arrays[0], []  # type: ignore[var-annotated]
    frame = frames.stated_in(path, str(grid.field_data["SPACE"][0]) if "SPACE" in grid.field_data else None)
    steps = np.array(grid.direction_matrix) * grid.spacing
    first = grid.origin + steps @ (np.array(grid.extent[::2]) + 0.5 * on_cells)
    voxels = np.array(values).reshape(np.array(grid.dimensions) - on_cells, order="F")
    empty = pyvista.ImageData()
    empty.copy_structure(grid)
    affine = np.column_stack([steps, first]) * chosen_unit(None, unit, notes)
    return placed(voxels, affine, frame, notes, (empty, on_cells, frame))


def write(image: Image, path: Path) -> None:
    empty, on_cells, frame = image.original
    grid = empty.copy()
    (grid.cell_data if on_cells else grid.point_data)["values"] = image.values.ravel(order="F")
    if frame:
        grid.field_data["SPACE"] = [frame]
    grid.save(path)
