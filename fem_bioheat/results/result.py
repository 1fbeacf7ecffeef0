"""Reading a results folder. It needs no solver."""

import json
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.errors import BioheatWarning, CaseError, suggest
from fem_bioheat.mesh.locate import in_mesh_coordinates
from fem_bioheat.mesh.simplex import VTK_TYPES
from fem_bioheat.results.columns import Columns
from fem_bioheat.results.folder import FORMAT
from fem_bioheat.results.grid import Grid
from fem_bioheat.results.interpolation import interpolate, within_lesion
from fem_bioheat.results.xdmf import DataItem, XdmfIndex

if TYPE_CHECKING:
    import pyvista

# K by which a temperature between two saved times may be off, with no warning; a convention.
MAX_INTERPOLATION_ERROR = 0.1


class Result:
    """A results folder, read back: its summary, tables, mesh and fields.

    The public `fem_bioheat.Result`, in `api`, extends it with what needs pictures.
    """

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
    def history(self) -> Columns:
        """The columns of history.csv, with a value for each step."""
        return self._columns("history.csv")

    @cached_property
    def table(self) -> Columns:
        """The columns of a study's CSV file, or of history.csv for a run."""
        return self._columns(f"{self.summary.get('study', 'history')}.csv")

    def _columns(self, name: str) -> Columns:
        if not (self.folder / name).is_file():
            raise CaseError(f"{self.folder} has no {name}. A study has a `table`, and a run has a `history`.")
        return Columns.read(self.folder / name)

    @property
    def times(self) -> Floats:
        """The times at which the fields were saved, in s."""
        return np.array([frame.time for frame in self._index.frames])

    @property
    def field_names(self) -> list[str]:
        return list(self._index.frames[-1].fields)

    @cached_property
    def points(self) -> Floats:
        """The nodes, a row for each. An axisymmetric mesh has (r, z)."""
        return self._read(self._index.points)[:, : self._index.simplex.dim]

    @cached_property
    def cells(self) -> Indices:
        """The nodes of each cell, in VTK's order."""
        return self._read(self._index.cells)

    def field(self, name: str = "temperature", time: float | None = None) -> Floats:
        """A field at a time, which is the last by default. Between two saved times it is interpolated.

        It has a value for each node; or for each cell in the case of "region", "heat_source" and "dried". An
        earlier step of a treatment had another mesh, from which it is interpolated. `sample` uses that mesh itself.
        """
        run, time = run_at(self, time)
        return run._own_field(name, time) if run is self else self._taken_from(run, name, time)

    def _own_field(self, name: str, time: float | None) -> Floats:
        parts = [(share, self._read(self._data(name, frame)).ravel()) for frame, share in self._frames_at(time)]
        if len(parts) == 1 or name in ("region", "skin"):
            return parts[0][1]
        if name == "damage":  # it grows by factors
            return np.prod([values**share for share, values in parts], axis=0)
        return np.sum([share * values for share, values in parts], axis=0)

    def _taken_from(self, run: "Result", name: str, time: float | None) -> Floats:
        """The field of one of a treatment's runs, on the last mesh. In that run's holes it has the nearest value."""
        values = run.field(name, time)
        if run is self._runs[-1][0]:
            return values
        if run._data(name, -1).on_cells:
            return values[run._grid.locator.nearest(self.points[self.cells].mean(axis=1))[0]]
        cells, weights, _ = run._grid.locator.nearest(self.points)
        return interpolate(name, values[run._grid.cells[cells]], weights)

    @cached_property
    def _runs(self) -> list[tuple["Result", float, float]]:
        """The runs of a treatment, each with its start and end. Other results have none."""
        runs = (run for step in self.summary.get("steps", ()) for run in step["runs"])
        return [(Result(self.folder / run["folder"]), run["start"], run["end"]) for run in runs]

    def sample(
        self, points: Sequence[Sequence[float]] | Floats, name: str = "temperature", time: float | None = None
    ) -> Floats:
        """A field at points, given as rows in metres. NaN where a point is outside the body.

        A dose is interpolated by its logarithm, so it is never negative.
        """
        if (found := run_at(self, time))[0] is not self:
            return found[0].sample(points, name, found[1])
        values, rows, dim = self.field(name, time), np.atleast_2d(np.asarray(points, float)), self._index.simplex.dim
        if not len(rows):
            return np.empty(0)
        if (places := in_mesh_coordinates(rows, self.summary["mesh"]["axisymmetric"], dim)).shape[1:] != (dim,):
            raise CaseError(
                f"A point has {rows.shape[-1]} coordinates, but the mesh is {dim}D. Give a row for each point."
            )
        cells, weights, is_inside = self._grid.locator.find_all(places)
        if self._data(name, -1).on_cells:
            return np.where(is_inside, values[cells], np.nan)
        nodes = self._grid.cells[cells]
        samples = interpolate(name, values[nodes], weights)
        if name == "damage":
            samples = within_lesion(samples, values[nodes], np.vecdot(self.field("lesion", time)[nodes], weights))
        return np.where(is_inside, samples, np.nan)

    def line(
        self,
        start: Sequence[float],
        end: Sequence[float],
        name: str = "temperature",
        time: float | None = None,
        *,
        count: int = 200,
    ) -> Columns:
        """A field at `count` points from `start` to `end`, with the "distance" of each from the first."""
        if len(start) != len(end) or count < 2:
            raise CaseError("A line needs two ends with as many coordinates as each other, and a count of 2 or more.")
        points = np.linspace(start, end, count)
        return Columns({"distance": np.linalg.norm(points - points[0], axis=1), name: self.sample(points, name, time)})

    def to_pyvista(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The mesh with every field on it."""
        import pyvista

        if (found := run_at(self, time))[0] is not self:
            return found[0].to_pyvista(found[1])
        simplex = self._index.simplex
        points = np.pad(self.points, [(0, 0), (0, 3 - simplex.dim)])
        grid = pyvista.UnstructuredGrid({VTK_TYPES[simplex.dim, simplex.degree]: self.cells}, points)
        for name, data in self._index.frames[self._frames_at(time)[0][0]].fields.items():
            (grid.cell_data if data.on_cells else grid.point_data)[name] = self.field(name, time)
        return grid

    @cached_property
    def _index(self) -> XdmfIndex:
        if not (self.folder / "result.xdmf").is_file():
            raise CaseError(f'{self.folder} holds no fields. Its status is "{self.summary["status"]}".')
        return XdmfIndex.read(self.folder / "result.xdmf")

    @cached_property
    def _grid(self) -> Grid:
        return Grid.from_vtk(self.points, self.cells)

    def _frames_at(self, time: float | None) -> list[tuple[int, float]]:
        """The frame that was saved at a time, or else the two around it, each with its weight."""
        times = self.times
        time = times[-1] if time is None else time
        if np.isclose(times[nearest := int(np.abs(times - time).argmin())], time, rtol=1e-9, atol=1e-12):
            return [(nearest, 1.0)]
        if not times[0] < time < times[-1]:
            raise CaseError(f"No fields were saved at {time:g} s. They go from {times[0]:g} to {times[-1]:g} s.")
        after = int(np.searchsorted(times, time))
        self._warn_of_interpolation(time, times[after - 1 : after + 1])
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return [(after - 1, 1 - share), (after, share)]

    def _warn_of_interpolation(self, time: float, ends: Floats) -> None:
        """Warns if a straight line between two saved times misses the history, which has every step."""
        steps = self.history["time"]
        columns = (values for key, values in self.history.items() if key.endswith("temperature"))
        miss = max(abs(np.interp(time, steps, c) - np.interp(time, ends, np.interp(ends, steps, c))) for c in columns)
        if miss > MAX_INTERPOLATION_ERROR:
            warnings.warn(
                f"{time:g} s lies between the saved times {ends[0]:g} and {ends[1]:g} s, and interpolating misses the "
                f"hottest point or a probe by {miss:.2g} K. Add it to output.times, and run again.",
                BioheatWarning,
                stacklevel=4,
            )

    def _data(self, name: str, frame: int) -> DataItem:
        fields = self._index.frames[frame].fields
        if name not in fields:
            raise CaseError(f'"{name}" is not a field of this result at that time. {suggest(name, fields)}')
        return fields[name]

    def _read(self, data: DataItem) -> np.ndarray:
        import h5py

        with h5py.File(self.folder / data.file, "r", locking=False) as file:
            values = file[data.dataset][()]
        return values.astype(float) if values.dtype == np.float32 else values


def run_at(result: Result, time: float | None) -> tuple[Result, float | None]:
    """The run of a treatment that has a time, and that time on the run's own clock. Any other result is its own run."""
    if time is None or not result._runs:
        return result, time
    for run, start, end in result._runs:
        if 0 <= time <= end * (1 + 1e-9):
            return run, min(time - start, float(run.times[-1]))
    raise CaseError(f"No fields were saved at {time:g} s. They go from 0 to {result._runs[-1][2]:g} s.")


def grid_of(result: Result) -> Grid:
    """The mesh of a result. This is no method, so that it stays out of the public API."""
    return result._grid


def can_be_damaged(result: Result) -> Mask:
    """A mask of the cells whose tissue has a law of damage."""
    ids = [region["id"] for region in result.summary["regions"].values() if "ablated_fraction" in region]
    return np.isin(result.field("region"), ids)
