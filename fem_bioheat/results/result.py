"""Reading a results folder. It needs no solver."""

import csv
import io
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.errors import CaseError, suggest
from fem_bioheat.meshing.cells import VTK_EDGES, VTK_TYPES
from fem_bioheat.meshing.locate import Locator, in_mesh_coordinates
from fem_bioheat.results.folder import FORMAT
from fem_bioheat.results.xdmf import Data, Frame, Index

if TYPE_CHECKING:
    import pyvista


class Result:
    """A results folder, in SI and °C. Where a method takes a `time`, it is one of `times`, by default the last."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        try:
            self.summary: dict[str, Any] = json.loads((self.folder / "summary.json").read_bytes())
            version = self.summary["format"]
        except (OSError, ValueError, LookupError, TypeError):
            raise CaseError(f"{folder} is not a results folder: it has no summary.json that a run wrote.") from None
        if version != FORMAT:
            raise CaseError(f"{folder} has format {version}, and this version reads {FORMAT}. Upgrade fem-bioheat.")

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r})"

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv, with a value for each step."""
        return self._columns("history.csv")

    @cached_property
    def table(self) -> dict[str, np.ndarray]:
        """The columns of a study's CSV file, or of history.csv for a run."""
        return self._columns(f"{self.summary.get('study', 'history')}.csv")

    def _columns(self, name: str) -> dict[str, np.ndarray]:
        if not (self.folder / name).is_file():
            raise CaseError(f"{self.folder} has no {name}. A study has a `table`, and a run has a `history`.")
        with (self.folder / name).open(newline="", encoding="utf-8") as file:
            rows = csv.reader(
                io.StringIO("".join(file.read().rpartition("\n")[:2]), newline="")
            )  # a kill may cut the last
        return {key.removeprefix("'"): _column(cells) for key, *cells in zip(*rows, strict=True)}

    @property
    def times(self) -> Floats:
        """When the fields were saved."""
        return np.array([frame.time for frame in self._index.frames])

    @property
    def field_names(self) -> list[str]:
        return list(self._frame(None).fields)

    @cached_property
    def points(self) -> Floats:
        """The nodes, a row for each. An axisymmetric mesh has (r, z)."""
        return self._read(self._index.points)[:, : self._index.simplex.dim]

    @cached_property
    def cells(self) -> Indices:
        """The nodes of each cell, in VTK's order."""
        return self._read(self._index.cells)

    def field(self, name: str = "temperature", time: float | None = None) -> Floats:
        """A value for each node; for each cell in the case of "region", "heat_source" and "dried"."""
        return self._read(self._data(name, time)).ravel()

    def sample(
        self, points: Sequence[Sequence[float]] | Floats, name: str = "temperature", time: float | None = None
    ) -> Floats:
        """A field at points, given as rows in metres. NaN where a point is outside the body."""
        values, on_cells = self.field(name, time), self._data(name, time).on_cells
        dim, samples = self._index.simplex.dim, []
        for given in np.atleast_2d(points):
            point = in_mesh_coordinates(given, self.summary["mesh"]["axisymmetric"], dim)
            if len(point) != dim:
                raise CaseError(
                    f"A point has {len(given)} coordinates, but the mesh is {dim}D. Give a row for each point."
                )
            if (at := self._locator.find(point)) is None:
                samples.append(np.nan)
            else:
                samples.append(values[at.cell] if on_cells else at.weights @ values[self._basix_cells[at.cell]])
        return np.array(samples)

    def to_pyvista(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The mesh with every field on it."""
        import pyvista

        simplex = self._index.simplex
        points = np.pad(self.points, [(0, 0), (0, 3 - simplex.dim)])
        grid = pyvista.UnstructuredGrid({VTK_TYPES[simplex.dim, simplex.degree]: self.cells}, points)
        for name, data in self._frame(time).fields.items():
            (grid.cell_data if data.on_cells else grid.point_data)[name] = self.field(name, time)
        return grid

    @cached_property
    def _index(self) -> Index:
        if not (self.folder / "result.xdmf").is_file():
            raise CaseError(f'{self.folder} holds no fields. Its status is "{self.summary["status"]}".')
        return Index.read(self.folder / "result.xdmf")

    @cached_property
    def _basix_cells(self) -> Indices:
        return self.cells[:, np.argsort(self._index.simplex.order(VTK_EDGES))]

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self._basix_cells)

    def _frame(self, time: float | None) -> Frame:
        if time is None:
            return self._index.frames[-1]
        nearest = min(self._index.frames, key=lambda frame: abs(frame.time - time))
        if not np.isclose(nearest.time, time, rtol=1e-9, atol=1e-12):
            raise CaseError(
                f"No fields were saved at {time:g} s; the nearest are at {nearest.time:g} s. Set output.times."
            )
        return nearest

    def _data(self, name: str, time: float | None) -> Data:
        fields = self._frame(time).fields
        if name not in fields:
            raise CaseError(f'"{name}" is not a field of this result. {suggest(name, fields)}')
        return fields[name]

    def _read(self, data: Data) -> np.ndarray:
        import h5py

        with h5py.File(self.folder / data.file, "r", locking=False) as file:
            return file[data.dataset][()]


def _column(cells: list[str]) -> np.ndarray:
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return np.array([cell.removeprefix("'") for cell in cells])
