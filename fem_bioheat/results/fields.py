"""Saving fields to result.h5, and their index to result.xdmf."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.fem.integrals import CellMeans
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.mesh import earlier_run
from fem_bioheat.mesh.simplex import VTK_EDGES
from fem_bioheat.parallel import on_root
from fem_bioheat.physics import saved_content
from fem_bioheat.physics.damage_laws import LAWS
from fem_bioheat.physics.model import Model
from fem_bioheat.results.storage import RowOrder, RowOrders, Store
from fem_bioheat.results.writing import write_atomically
from fem_bioheat.results.xdmf import DataItem, Frame, XdmfIndex
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time.schedule import count_frames

# The least level of the fields "lesion" and "injury", whose edge is at 0, and their level where nothing can be damaged.
# It is a convention that keeps them finite.
NO_DAMAGE_LEVEL = -10.0
INDEX_EVERY = 100  # frames between rewritings of the index, once it has this many, since it grows with each
FILE = earlier_run.FILE
# In 3D, where they are most of a results folder, these are saved in single precision at all times but the last.
SINGLE = ("potential", "heat_source", "dried", "damage", "lesion", "injury", "stasis", "ice")
MOST_SINGLE = 3e38


class FieldWriter(Observer):
    """The observer that writes the mesh, and the fields at each saved time. All methods are collective.

    `skin` marks the nodes of the skin. `later` names the fields that `add` may be given, since the file is laid out
    beforehand.
    """

    checkpoint_group = "fields"

    def __init__(self, model: Model, folder: Path, skin: Mask | None, later: Sequence[str] = ()) -> None:
        self._model, self._folder, self._skin, self._later, domain = model, folder, skin, later, model.domain
        heating = sum(source.density for source in model.sources.values())
        self._heating = CellMeans(domain, heating, domain.everywhere) if model.sources else None
        self.orders = orders = RowOrders(domain)
        cells = DataItem(FILE, earlier_run.CELLS, (orders.cells.size, domain.cells.shape[1]))
        points = DataItem(FILE, earlier_run.POINTS, (orders.nodes.size, max(domain.info.dim, 2)))
        self._index = XdmfIndex(domain.simplex, cells, points, [])
        self._fixed = {"region": DataItem(FILE, earlier_run.REGIONS, (orders.cells.size, 1), on_cells=True)}
        self._fixed |= {} if skin is None else {"skin": DataItem(FILE, "/Mesh/skin", (orders.nodes.size, 1))}
        self._on_cells = ["heat_source", "dried"] if model.drying else ["heat_source"]
        self._frames = count_frames(model)
        self._store: Store

    def _order(self, data: DataItem) -> RowOrder:
        return self.orders.cells if data.on_cells else self.orders.nodes

    def _data(self, name: str, frame: int) -> DataItem:
        on_cells, dataset = name in self._on_cells, f"/Fields/{name}/{frame}"
        shape = (self.orders.cells if on_cells else self.orders.nodes).size, 1
        is_single = name in SINGLE and frame < self._frames - 1 and self._model.domain.info.dim == 3
        return DataItem(FILE, dataset, shape, on_cells, 4 if is_single else 8)

    def _stored(self, name: str, frame: int) -> DataItem:
        """As `_data`, in the precision that the file has. An earlier release may have laid that out."""
        return replace(data := self._data(name, frame), precision=self._store.precision(data.dataset))

    def _write(self, data: DataItem, values: np.ndarray) -> DataItem:
        values = values.clip(-MOST_SINGLE, MOST_SINGLE) if data.precision == 4 else values
        self._store.write(data.dataset, self._order(data), values)
        return data

    def _start(self, names: list[str]) -> None:
        """Lays out result.h5 for these fields at every saved time, and writes the mesh."""
        model, index, domain, frames = self._model, self._index, self._model.domain, self._frames
        arrays = [self._data(name, frame) for name in (*names, *self._later) for frame in range(frames)]
        layout: dict = {d.dataset: (d.shape, f"f{d.precision}") for d in (index.points, *self._fixed.values(), *arrays)}
        layout[index.cells.dataset] = index.cells.shape, np.int64
        rows = (len(damage.state) for damage in model.damages for _ in damage.laws)
        for entry, count in zip(self._final_damage, rows, strict=True):
            layout[entry["dataset"]] = (self.orders.nodes.size, count), float
        layout |= {entry["dataset"]: ((self.orders.nodes.size, 1), float) for entry in self._final_content}
        notes = {"dimension": domain.info.dim, "axisymmetric": domain.info.axisymmetric, "damage": self._final_damage}
        self._store = Store(
            model.comm,
            self._folder / FILE,
            layout,
            notes | {"temperature": self._data("temperature", frames - 1).dataset, "content": self._final_content},
        )
        self._write(index.points, np.pad(domain.points, [(0, 0), (0, index.points.shape[1] - domain.info.dim)]))
        self._store.write(
            earlier_run.CELLS,
            self.orders.cells,
            domain.original_nodes[domain.cells[:, domain.simplex.order(VTK_EDGES)]],
        )
        self._write(self._fixed["region"], domain.cell_regions)
        if self._skin is not None:
            self._write(self._fixed["skin"], self._skin)

    @property
    def _final_damage(self) -> list[dict]:
        """An entry for each array of the final damage, from which a later case can carry on."""
        regions = self._model.domain.info.regions
        return [
            {
                "region": name,
                "id": regions.index(name),
                "model": model,
                "table": damage.laws[name].table,
                "dataset": f"/Damage/{place}/{regions.index(name)}",
            }
            for place, damage in enumerate(self._model.damages)
            for name, model in damage.models.items()
        ]

    @property
    def _final_content(self) -> list[dict]:
        """As `_final_damage`, for each tissue's excess of enthalpy. An inclusion has no region's "id"."""
        regions, curves = self._model.domain.info.regions, self._model.content.curves if self._model.content else {}
        return [
            {
                "tissue": name,
                "id": regions.index(name) if name in regions else None,
                "curve": curve.digest,
                "dataset": f"/Content/{place}",
            }
            for place, (name, curve) in enumerate(curves.items())
        ]

    def observe(self, step: Step) -> dict[str, float]:
        if step.is_frame:
            fields, number = self._nodal_fields() | self._cell_fields(), len(self._index.frames)
            if not number:
                self._start(list(fields))
            written = {name: self._write(self._stored(name, number), values) for name, values in fields.items()}
            self._index.frames.append(Frame(step.time, written | self._fixed))
            if number < INDEX_EVERY or number % INDEX_EVERY == 0:
                self._write_index()
        return {}

    def add(self, name: str, values: Floats, frame: int) -> None:
        """Writes another field, at the nodes, for a time that has been saved."""
        self._index.frames[frame].fields[name] = self._write(self._data(name, frame % len(self._index.frames)), values)

    def temperatures(self) -> Sequence[tuple[float, Floats]]:
        """Reads back each saved time, with its temperature at this rank's nodes."""
        return [
            (f.time, self._store.read(f.fields["temperature"].dataset, self.orders.nodes)[:, 0])
            for f in self._index.frames
        ]

    def serialize(self, serializer: Serializer) -> None:
        frames = self._index.frames
        times = serializer.value("times", [frame.time for frame in frames])
        names = serializer.value(
            "names", [name for frame in frames[:1] for name in frame.fields if name not in self._fixed]
        )
        if serializer.is_loading:
            self._store = Store(self._model.comm, self._folder / FILE)
            self._store.verify(serializer.optional("checksums", {}))
            frames[:] = [
                Frame(t, {name: self._stored(name, n) for name in names} | self._fixed) for n, t in enumerate(times)
            ]
        else:
            serializer.value("checksums", self._store.checksums)
        self._store.sync()
        if serializer.is_loading or len(frames) > INDEX_EVERY:
            self._write_index()

    def _write_index(self) -> None:
        on_root(self._model.comm, lambda: write_atomically(self._folder / "result.xdmf", self._index.text()))

    def _cell_fields(self) -> dict[str, Floats]:
        count, content = len(self._model.domain.cells), self._model.content
        heating = {"heat_source": self._heating() if self._heating else np.zeros(count)}
        return heating | ({"dried": content.drying.dried(content.total)} if content and content.drying else {})

    def _nodal_fields(self) -> dict[str, Floats]:
        model = self._model
        fields = {"temperature": model.temperature.x.array}
        for source in model.sources.values():
            for name, values in source.fields().items():
                count = sum(taken.partition("_")[0] == name for taken in fields)
                fields[f"{name}_{count + 1}" if count else name] = values
        if (damage := model.damage).laws:
            fields["damage"] = damage.at_nodes(damage.omega, 0.0)
            fields["lesion"] = damage.at_nodes(np.maximum(damage.levels, NO_DAMAGE_LEVEL), NO_DAMAGE_LEVEL)
        if model.injury:
            fields["injury"] = damage.at_nodes(np.maximum(model.injury_levels, NO_DAMAGE_LEVEL), NO_DAMAGE_LEVEL)
        if model.ice:
            fields["ice"] = model.ice.at_nodes(model.ice_levels, NO_DAMAGE_LEVEL)
        if model.stasis:
            fields["stasis"] = model.stasis.at_nodes(-np.expm1(-model.stasis.omega), 0.0)
        return fields | {LAWS[name].field: d.at_nodes(d.measure, 0.0) for name, d in model.compared.items()}

    def finish(self) -> None:
        """Writes the final damage and heat content, and the whole index."""
        domain = self._model.domain
        parts = (damage.of_region(name) for damage in self._model.damages for name in damage.laws)
        for entry, (nodes, state) in zip(self._final_damage, parts, strict=True):
            self._store.write(
                entry["dataset"],
                self.orders.nodes,
                np.column_stack([domain.mean_at_nodes(nodes, row) for row in state]),
            )
        for entry in self._store.notes.get("content", ()):  # a file that the first release began has no room for it
            assert self._model.content
            self._store.write(
                entry["dataset"], self.orders.nodes, saved_content.at_nodes(self._model.content, entry["tissue"])
            )
        self._store.sync()
        self._write_index()
