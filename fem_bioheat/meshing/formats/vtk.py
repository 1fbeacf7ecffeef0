"""Whatever VTK reads: VTU, legacy VTK, and surfaces."""

from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.arrays import Indices
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import elements as forms
from fem_bioheat.meshing.elements import Elements
from fem_bioheat.meshing.formats import arrays

# VTK's types, with the number of nodes up to which a Lagrange cell is of second order.
_FORMS = {
    **dict.fromkeys((1,), forms.POINT),
    **dict.fromkeys((3, 21, 68), forms.LINE),
    **dict.fromkeys((5, 22, 34, 69), forms.TRIANGLE),
    **dict.fromkeys((8, 9, 23, 28), forms.QUADRILATERAL),
    **dict.fromkeys((10, 24, 71), forms.TETRAHEDRON),
    **dict.fromkeys((11, 12, 25, 29), forms.BRICK),
    **dict.fromkeys((13, 26, 32), forms.WEDGE),
    **dict.fromkeys((14, 27), forms.PYRAMID),
}
_LAGRANGE, _AS_IMAGE = {68: 3, 69: 6, 71: 10}, (8, 11)


def read(path: Path, tags: str | None = None) -> Elements:
    with pyvista.vtk_verbosity("off"):
        grid = pyvista.read(path)
        grid = grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid
        fields = {name: np.asarray(grid.field_data[name]) for name in grid.field_data}
        grid = (grid.triangulate() if isinstance(grid, pyvista.PolyData) else grid).cast_to_unstructured_grid()
    if not grid.n_cells:
        raise CaseError("holds no cells that can be read. Export it again.")
    elements, numbers = of_grid(grid)
    found = {name: np.asarray(grid.cell_data[name]) for name in grid.cell_data}
    if (elements.dim == 3 or not np.ptp(elements.points[:, 2])) and (name := arrays.chosen(found, tags)):
        arrays.name_by_number(elements, (numbers, found[name].ravel()), arrays.names_in(fields))
    return elements


def of_grid(grid: pyvista.UnstructuredGrid) -> tuple[Elements, Indices]:
    """With the element that each of its cells has become."""
    elements, numbers = Elements(np.array(grid.points, dtype=float)), np.empty(grid.n_cells, dtype=np.int64)
    offsets, nodes = pyvista.convert_array(grid.GetCells().GetOffsetsArray()), np.asarray(grid.cell_connectivity)
    kinds = np.asarray(grid.celltypes).astype(np.int64) << 32 | np.diff(offsets)
    for both in np.unique(kinds):
        (kind, width), own = divmod(int(both), 2**32), np.flatnonzero(kinds == both)
        if kind not in _FORMS or width > _LAGRANGE.get(kind, width):
            raise CaseError(
                f"has cells of VTK's type {pyvista.CellType(kind).name} with {width} nodes. Export it with "
                "tetrahedra, bricks, triangles or quadrilaterals, of first or second order."
            )
        rows = nodes[offsets[own, None] + np.arange(width)]
        numbers[own] = elements.add(
            _FORMS[kind], rows[:, [0, 1, 3, 2, 4, 5, 7, 6][:width]] if kind in _AS_IMAGE else rows
        )
    return elements, numbers
