"""Reading one array of a VTK dataset, without its ghost cells. Messages continue a sentence about the file."""

import warnings
from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.errors import CaseError, suggest
from fem_bioheat.meshing.formats import frames

# The bits of vtkGhostType for a cell that is a duplicate, is refined elsewhere or is hidden; and for a hidden point.
_GHOSTS, _LEFT_OUT, _HIDDEN_POINT = "vtkGhostType", 1 | 8 | 32, 2


def read_scalars(path: Path, array: str | None, name: str) -> tuple[pyvista.DataSet, str | None]:
    """A dataset with that array alone, or its only one, under `name`; and the frame that the file states."""
    whole = load(path)
    blocks = whole.recursive_iterator(skip_none=True) if isinstance(whole, pyvista.MultiBlock) else [whole]
    blocks = [block for block in blocks if block.n_cells]
    array = _chosen(blocks, array)
    spaces = {str(part.field_data["SPACE"][0]) for part in (whole, *blocks) if "SPACE" in part.field_data}
    frame = frames.stated_in(path, " and ".join(sorted(spaces)))
    on_cells = not all(array in block.point_data for block in blocks)
    if on_cells and not all(array in block.cell_data for block in blocks):
        raise CaseError(f'does not have "{array}" on the points, or on the cells, of every block. Save it on all.')
    parts = [_shown(block, array, on_cells, name) for block in blocks]
    return parts[0] if len(parts) == 1 else pyvista.MultiBlock(parts).combine(), frame


def load(path: Path) -> pyvista.DataObject:
    """Reads the file, and raises if it is damaged. VTK would fill in what it lacks, and only log that."""
    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with pyvista.vtk_verbosity("off"), warnings.catch_warnings(action="ignore"), catcher as log:
        reader = pyvista.get_reader(path)
        if (count := getattr(reader, "number_time_points", 1)) > 1:
            raise CaseError(f"has {count} time steps. Save one, and let factor or power vary in time.")
        whole = reader.read()
    if log.error_events or any("error" in event.alert.lower() for event in log.events):
        raise CaseError("is damaged or cut short. Copy or export it again.")
    return whole


def _chosen(blocks: list[pyvista.DataSet], array: str | None) -> str:
    found = {name: data[name] for block in blocks for data in (block.cell_data, block.point_data) for name in data}
    if array in found and found[array].ndim > 1:
        raise CaseError(f'has {found[array].shape[1]} components in "{array}". Save the power density, which has one.')
    scalars = [name for name, values in found.items() if values.ndim == 1 and values.dtype.kind in "biuf"]
    if not (scalars := [name for name in scalars if name == array or not name.startswith("vtk")]):  # VTK's own
        raise CaseError("holds no cells with one value each. Save the power density on a grid or a mesh.")
    if (array := array or (scalars[0] if len(scalars) == 1 else "")) not in scalars:
        raise CaseError(f'needs array = "NAME" beside it, for one that it holds. {suggest(array, scalars)}')
    return array


def _shown(block: pyvista.DataSet, array: str, on_cells: bool, name: str) -> pyvista.DataSet:
    """The block without its other arrays, and without the cells that are blanked or belong to another piece."""
    values, is_left_out = np.array((block.cell_data if on_cells else block.point_data)[array]), _left_out(block)
    block.clear_data()
    (block.cell_data if on_cells else block.point_data)[name] = values
    if isinstance(block, pyvista.RectilinearGrid) and any((np.diff(x) < 0).any() for x in (block.x, block.y, block.z)):
        block = block.cast_to_structured_grid()  # VTK finds no point between coordinates that fall
    return block.extract_cells(~is_left_out) if is_left_out.any() else block


def _left_out(block: pyvista.DataSet) -> np.ndarray:
    is_left_out = np.asarray(block.cell_data.get(_GHOSTS, np.zeros(block.n_cells)), dtype=int) & _LEFT_OUT > 0
    if (is_hidden := np.asarray(block.point_data.get(_GHOSTS, 0), dtype=int) & _HIDDEN_POINT > 0).any():
        block.clear_data()
        block.point_data["hidden"] = is_hidden.astype(float)
        is_left_out |= block.point_data_to_cell_data()["hidden"] > 0
    return is_left_out
