"""HDF5 files that all ranks fill at once, in the mesh's own order, and that a kill cannot damage.

Rank 0 lays out every array beforehand. From then on only their bytes are written, never the file's structure.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.errors import BioheatError
from fem_bioheat.parallel import Comm, on_all, on_root
from fem_bioheat.physics.domain import Domain
from fem_bioheat.results.writing import replacing

type Layout = Mapping[str, tuple[tuple[int, ...], type]]
type Place = tuple[int, tuple[int, ...], str]  # an array's first byte in the file, its shape and its type


class Order:
    """Collective. Sends rows to the rank that writes them. `numbers` has the place in the file of each row."""

    def __init__(self, comm: Comm, numbers: Indices, owned: int) -> None:
        self._comm, self.numbers, self.size = comm, numbers, comm.allreduce(owned)
        starts = np.arange(comm.size + 1) * self.size // comm.size
        self.start, self._sent = int(starts[comm.rank]), np.argsort(numbers[:owned])
        self._counts = np.diff(np.searchsorted(numbers[self._sent], starts))
        self._received = np.array(comm.alltoall(self._counts.tolist()))
        self._places = self._exchange(numbers) - self.start

    def _exchange(self, values: np.ndarray) -> np.ndarray:
        width, got = int(np.prod(values.shape[1:])), np.empty((self._received.sum(), *values.shape[1:]), values.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(values[self._sent]), self._counts * width], [got, self._received * width]
        )
        return got

    def block(self, values: np.ndarray) -> np.ndarray:
        """This rank's rows of the file."""
        got = self._exchange(values)
        block = np.empty_like(got)
        block[self._places] = got
        return block


class Orders:
    def __init__(self, domain: Domain) -> None:
        self.comm = domain.comm
        self.nodes = Order(domain.comm, domain.original_nodes, domain.owned)
        self.cells = Order(domain.comm, domain.original_cells, len(domain.cells))


class Store:
    """All methods are collective. With no `layout`, the file is there already."""

    def __init__(self, comm: Comm, path: Path, layout: Layout | None = None, notes: Any = None) -> None:
        self._comm, self.path = comm, path
        if layout is None:
            self._places, self.notes = on_root(comm, lambda: _survey(path))
        else:
            self._places, self.notes = on_root(comm, lambda: _lay_out(path, layout, notes)), notes

    def write(self, name: str, order: Order, values: np.ndarray) -> None:
        offset, shape, kind = self._places[name]
        data = order.block(np.asarray(values, dtype=kind)).tobytes()

        def put() -> None:
            with self.path.open("r+b") as file:
                file.seek(offset + order.start * int(np.prod(shape[1:])) * np.dtype(kind).itemsize)
                file.write(data)

        on_all(self._comm, put, self.path)

    def read(self, name: str, order: Order) -> Floats:
        """This rank's rows."""
        offset, shape, kind = self._places[name]
        return on_all(
            self._comm, lambda: np.array(np.memmap(self.path, kind, "r", offset, shape)[order.numbers]), self.path
        )

    def sync(self) -> None:
        """Waits until the disk has it."""

        def flush() -> None:
            with self.path.open("r+b") as file:
                os.fsync(file)

        on_all(self._comm, flush, self.path)


def _lay_out(path: Path, layout: Layout, notes: Any) -> dict[str, Place]:
    """The arrays take no room on the disk until they are written."""
    at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with replacing(path) as partial, partial.open("w+b", buffering=0) as raw:
        sink = _Forgiving(raw)
        with h5py.File(sink, "w") as file:
            file["notes"] = json.dumps(notes, default=np.generic.item)
            places = {
                name: _place(file.create_dataset(name, shape, kind, dcpl=at_once, fill_time="never"))
                for name, (shape, kind) in layout.items()
            }
        if sink.failure:
            raise sink.failure
    return places


def _place(array: h5py.Dataset) -> Place:
    return array.id.get_offset(), array.shape, array.dtype.str


class _Forgiving:
    """HDF5 cannot close a file after a failed write, and may crash. So the failure is kept from it until then."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.failure: OSError | None = None
        self.read, self.readinto, self.seek, self.tell, self.flush = (
            file.read,
            file.readinto,
            file.seek,
            file.tell,
            file.flush,
        )

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            self.failure = error
        return len(data)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.failure = error


def _survey(path: Path) -> tuple[dict[str, Place], Any]:
    places = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            places[f"/{name}"] = _place(item)

    try:
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(note)
            return places, json.loads(file["notes"][()])
    except (OSError, KeyError, ValueError):
        raise BioheatError(f"{path} is missing or damaged. Start again with --force.") from None
