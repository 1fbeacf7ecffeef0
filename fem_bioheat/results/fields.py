"""Saving fields. Every rank writes its own share."""

from pathlib import Path

import numpy as np
from dolfinx import fem, io

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.errors import BioheatError
from fem_bioheat.parallel import on_root
from fem_bioheat.physics.damage import DamageField
from fem_bioheat.physics.injury import LAWS
from fem_bioheat.physics.integrals import CellMeans
from fem_bioheat.physics.model import Model
from fem_bioheat.results.folder import write_whole
from fem_bioheat.results.observer import Observer
from fem_bioheat.results.xdmf import Data, Frame, Index
from fem_bioheat.solver.stepping import Step

NO_DAMAGE_LEVEL = -10.0


class Fields(Observer):
    def __init__(self, model: Model, folder: Path, skin: Mask | None) -> None:
        self._model, self._folder, domain = model, folder, model.domain
        heating = sum(source.density for source in model.sources.values())
        self._heating = CellMeans(domain, heating, domain.everywhere) if model.sources else None
        self._nodal, self._cellwise = fem.Function(domain.space), fem.Function(domain.cellwise)
        self._sizes = [space.dofmap.index_map.size_global for space in (domain.space, domain.cellwise)]
        # DOLFINx names the HDF5 file after its own index, and writes that on closing.
        self._file = io.XDMFFile(model.comm, folder / "result.unused", "w")
        self._file.write_mesh(domain.mesh)
        cells = Data("result.h5", "/Mesh/mesh/topology", (self._sizes[1], domain.cells.shape[1]))
        points = Data("result.h5", "/Mesh/mesh/geometry", (self._sizes[0], max(domain.outline.dim, 2)))
        self._index = Index(domain.simplex, cells, points, [])
        self._fixed = {"region": self._write("region", domain.cell_regions, 0, on_cells=True)}
        if skin is not None:
            self._fixed["skin"] = self._write("skin", skin, 0)

    def add(self, name: str, values: Floats, frame: int) -> None:
        """Another field, at the nodes, for a time that has been saved."""
        self._index.frames[frame].fields[name] = self._write(name, values, frame % len(self._index.frames))

    def _write(self, name: str, values: np.ndarray, number: int, on_cells: bool = False) -> Data:
        function = self._cellwise if on_cells else self._nodal
        function.x.array[self._model.domain.cellwise.dofmap.list[:, 0] if on_cells else slice(None)] = values
        function.name = name
        try:
            self._file.write_function(function, float(number))
        except RuntimeError as error:
            raise BioheatError(f"{self._folder / 'result.h5'} cannot be written: {error} Is the disk full?") from None
        return Data("result.h5", f"/Function/{name}/{number}", (self._sizes[on_cells], 1), on_cells)

    def observe(self, step: Step) -> dict[str, float]:
        if step.is_frame:
            number = len(self._index.frames)
            fields = {name: self._write(name, values, number) for name, values in self._nodal_fields().items()}
            heating = self._heating() if self._heating else np.zeros(len(self._model.domain.cells))
            fields |= {"heat_source": self._write("heat_source", heating, number, on_cells=True), **self._fixed}
            if boiling := self._model.boiling:
                dried = np.bincount(boiling.cells, boiling.dried, len(heating))
                fields["dried"] = self._write("dried", dried, number, on_cells=True)
            self._index.frames.append(Frame(step.time, fields))
            self._file.flush()
            if (count := len(self._index.frames)) < 100 or count % 100 == 0:  # the index grows with every frame
                self._write_index()
        return {}

    def _write_index(self) -> None:
        on_root(self._model.comm, lambda: write_whole(self._folder / "result.xdmf", self._index.text()))

    def _nodal_fields(self) -> dict[str, Floats]:
        model = self._model
        fields = {"temperature": model.temperature.x.array}
        for source in model.sources.values():
            for name, values in source.fields().items():
                count = sum(taken.partition("_")[0] == name for taken in fields)
                fields[f"{name}_{count + 1}" if count else name] = values
        if (damage := model.damage).laws:
            fields["damage"] = self._mean_at_nodes(damage, damage.omega, 0.0)
            fields["lesion"] = self._mean_at_nodes(damage, np.maximum(damage.levels, NO_DAMAGE_LEVEL), NO_DAMAGE_LEVEL)
        return fields | {LAWS[name].field: self._mean_at_nodes(d, d.measure, 0.0) for name, d in model.compared.items()}

    def _mean_at_nodes(self, damage: DamageField, values: Floats, elsewhere: float) -> Floats:
        """A node between tissues has a value for each. They are weighted by its cells, however those are shared out."""
        domain = self._model.domain
        nodes, weights = domain.cells[damage.cells].ravel(), damage.by_cell(values).ravel()
        sums = [domain.with_ghosts(domain.summed(nodes, each)) for each in (weights, np.ones(len(nodes)))]
        return np.where(sums[1] > 0, sums[0] / np.maximum(sums[1], 1), elsewhere)

    def close(self) -> None:
        self._file.close()
        if self._index.frames:
            self._write_index()
        on_root(self._model.comm, lambda: (self._folder / "result.unused").unlink(missing_ok=True))
