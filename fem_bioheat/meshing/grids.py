"""A field that another program has computed, from a VTK or NIfTI file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import FieldSource, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.errors import CaseError, blamed_on, suggest
from fem_bioheat.meshing.data import Outline, millimetres


@dataclass(frozen=True)
class Grid:
    """Points are rows of (x, y, z) in metres."""

    sample: Callable[[Floats], Floats]  # zero outside it
    low: Floats
    high: Floats
    spacing: float  # where the values are large
    total: float | None  # the integral, if it fills a volume

    def axes(self, outline: Outline) -> list[int]:
        """Those of a mesh. One of revolution lies in the plane y = 0 of a volume, and in x and y of a flat file."""
        return ([0, 2] if outline.axisymmetric and self.high[2] > self.low[2] else [0, 1, 2])[: outline.dim]

    def at(self, points: Floats, outline: Outline) -> Floats:
        whole = np.zeros((len(points), 3))
        whole[:, self.axes(outline)] = points
        return self.sample(whole)

    @property
    def extent(self) -> str:
        return f"It spans {millimetres(self.low)} to {millimetres(self.high)}"


def read(source: FieldSource, key: str) -> Grid:
    label = f"{key}.file ({source.file.name})"
    unit = units.conversion(source.unit, COORDINATE)[0] if source.unit else None
    try:
        if source.file.name.lower().endswith((".nii", ".nii.gz")):
            return _nifti(source, label, unit)
        return _vtk(source, label, unit)
    except CaseError:
        raise
    except Exception as error:  # the readers fail in many ways
        raise CaseError(f"{label} cannot be read: {error}. Save it as VTK (.vtk, .vti, .vtu) or NIfTI.") from None


def _require_unit(unit: float | None, label: str) -> float:
    if unit is None:
        raise CaseError(f'{label} does not say what its coordinates are in. Add that beside it, as in unit = "mm".')
    return unit


def _checked(values: Any, label: str) -> Floats:
    if not np.isfinite(values).all():
        raise CaseError(f"{label} has {np.sum(~np.isfinite(values))} values that are not numbers. Set them to zero.")
    return np.asarray(values, dtype=float)


def _nifti(source: FieldSource, label: str, unit: float | None) -> Grid:
    from scipy.ndimage import map_coordinates

    from fem_bioheat.meshing.images import Image

    with blamed_on(label):
        image = Image.read(source.file, unit)
    affine, values = image.affine, _checked(image.values, label)
    inverse = np.linalg.inv(affine[:, :3])

    def sample(points: Floats) -> Floats:
        places = (points - affine[:, 3]) @ inverse.T
        inside = ((places >= -0.5) & (places <= np.array(values.shape) - 0.5)).all(axis=1)
        return inside * map_coordinates(values, places.T, order=1, mode="nearest")

    corners = image.places(np.array(list(np.ndindex(2, 2, 2))) * values.shape - 0.5)
    return Grid(sample, corners.min(axis=0), corners.max(axis=0), image.spacings.min(), values.sum() * image.voxel)


def _vtk(source: FieldSource, label: str, unit: float | None) -> Grid:
    import pyvista

    with pyvista.vtk_verbosity("off"):
        grid = pyvista.read(source.file)
    grid = grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid
    metres = _require_unit(unit, label)
    arrays = {name: data for data in (grid.cell_data, grid.point_data) for name in data if data[name].ndim == 1}
    if not grid.n_cells or not arrays:
        raise CaseError(f"{label} holds no cells with one value each. Save the power density on a grid or a mesh.")
    if (name := source.array or (next(iter(arrays)) if len(arrays) == 1 else "")) not in arrays:
        raise CaseError(f'{label} needs array = "NAME" beside it, for one that it holds. {suggest(name, arrays)}')
    values, on_cells = _checked(arrays[name][name], label), name not in grid.point_data
    grid.clear_data()
    (grid.cell_data if on_cells else grid.point_data)["Q"] = values
    cells = (grid if on_cells else grid.point_data_to_cell_data()).compute_cell_sizes()
    dim, measures = next(
        (d, m) for d, key in ((3, "Volume"), (2, "Area"), (1, "Length")) if (m := abs(cells[key])).any()
    )
    spacing = np.average(measures ** (1 / dim), weights=abs(cells["Q"]) * measures + 1e-300) * metres

    def sample(points: Floats) -> Floats:
        return np.array(pyvista.PointSet(points / metres).sample(grid)["Q"]) if len(points) else np.empty(0)

    low, high = np.reshape(grid.bounds, (3, 2)).T * metres
    return Grid(sample, low, high, spacing, float(cells["Q"] @ measures) * metres**3 if dim == 3 else None)
