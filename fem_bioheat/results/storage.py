"""HDF5 files of the fields of all ranks, in the mesh's own order, which a kill cannot damage.

Every array is laid out beforehand. From then on only their bytes are written, never the file's structure.

Rank 0 alone touches the file, a block of rows at a time. An NFS client writes whole pages from its own cache, so nodes
that wrote neighbouring rows could put zeros over each other's.
"""

import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.fem.domain import Domain
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.writing import damaged_file_error, flush_to_disk, replacing

BLOCK_ROWS = 1 << 18  # 2 MB of a field, or 20 MB of cells

type Layout = Mapping[str, tuple[tuple[int, ...], type | str]]
type Location = tuple[int, tuple[int, ...], str]  # an array's first byte in the file, its shape and its type


class RowOrder:
    """Where this rank's nodes or cells go among the rows of an array in the file. Collective.

    `numbers` has the row in the file of each of this rank's rows, of which it owns the first `owned`.
    """

    def __init__(self, comm: Comm, numbers: Indices, owned: int) -> None:
        self._comm, self.numbers, self.size = comm, numbers, comm.allreduce(owned)
        self._sorted = np.argsort(numbers[:owned])
        self.starts = range(0, self.size, BLOCK_ROWS)
        self._bounds = np.searchsorted(numbers[self._sorted], [*self.starts, self.size])

    def blocks(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Gathers `values` into the file's rows, a block at a time. The blocks are empty on every rank but 0."""
        for start, (first, last) in zip(self.starts, pairwise(self._bounds), strict=True):
            own = self._sorted[first:last]
            parts = self._comm.gather((self.numbers[own] - start, values[own])) or []
            block = np.empty((sum(len(rows) for rows, _ in parts), *values.shape[1:]), values.dtype)
            for rows, theirs in parts:
                block[rows] = theirs
            yield block


class RowOrders:
    """The row orders of a domain's nodes and of its cells."""

    def __init__(self, domain: Domain) -> None:
        self.comm = domain.comm
        self.nodes = RowOrder(domain.comm, domain.original_nodes, domain.owned)
        self.cells = RowOrder(domain.comm, domain.original_cells, len(domain.cells))


class Store:
    """An HDF5 file of arrays, with `notes` in JSON. All methods are collective.

    With a `layout`, which has each array's shape and type, the file is made. With none, it is there already.
    """

    def __init__(self, comm: Comm, path: Path, layout: Layout | None = None, notes: Any = None) -> None:
        self._comm, self.path = comm, path
        self.checksums: dict[str, int] = {}  # the CRC-32 of each array that has been written or verified
        if layout is None:
            self._locations, self.notes = on_root(comm, lambda: _read_layout(path))
        else:
            self._locations, self.notes = on_root(comm, lambda: _lay_out(path, layout, notes)), notes

    def write(self, name: str, order: RowOrder, values: np.ndarray) -> None:
        """Writes an array from each rank's own rows."""
        blocks = order.blocks(np.asarray(values, dtype=self._locations[name][2]))
        for start, block in zip(order.starts, blocks, strict=True):
            self.checksums[name] = self._on_root(partial(self._put, name, start, block))

    def precision(self, name: str) -> int:
        """The bytes of one number of an array. This is not collective."""
        if name not in self._locations:
            raise damaged_file_error(self.path)
        return np.dtype(self._locations[name][2]).itemsize

    def write_small(self, name: str, values: np.ndarray) -> None:
        """Writes an array of at most one block, from rank 0's `values`."""
        self._on_root(partial(self._put, name, 0, np.asarray(values, dtype=self._locations[name][2])))

    def read(self, name: str, order: RowOrder) -> Floats:
        """Reads this rank's rows of an array."""
        _, shape, kind = self._locations[name]
        values = np.empty((len(order.numbers), *shape[1:]), kind)
        for start in order.starts:
            block = self._on_root(partial(self._get, name, start))
            within = (start <= order.numbers) & (order.numbers < start + len(block))
            values[within] = block[order.numbers[within] - start]
        return values

    def read_small(self, name: str) -> np.ndarray:
        """Reads all of an array of at most one block."""
        return self._on_root(partial(self._get, name, 0))

    def verify(self, checksums: Mapping[str, int]) -> None:
        """Refuses the file unless these arrays are as they were written."""
        if not self._on_root(lambda: all(self._checksum(name) == kept for name, kept in checksums.items())):
            raise damaged_file_error(self.path)
        self.checksums |= checksums

    def sync(self) -> None:
        """Waits until the disk has all that has been written."""
        self._on_root(partial(flush_to_disk, self.path))

    def _on_root[T](self, work: Callable[[], T]) -> T:
        return on_root(self._comm, work, path=self.path)

    def _put(self, name: str, start: int, block: np.ndarray) -> int:
        """Writes a block from the row `start` on, and returns the array's checksum so far."""
        with self.path.open("r+b") as file:
            file.seek(self._locations[name][0] + start * block[0].nbytes)
            file.write(block.data)
        return zlib.crc32(block.data, self.checksums[name] if start else 0)

    def _get(self, name: str, start: int) -> np.ndarray:
        offset, shape, kind = self._locations.get(name, (None, (), ""))
        if offset is None:
            raise damaged_file_error(self.path)
        width, rows = math.prod(shape[1:]), min(BLOCK_ROWS, shape[0] - start)
        block = np.fromfile(self.path, kind, rows * width, offset=offset + start * width * np.dtype(kind).itemsize)
        if len(block) < rows * width:
            raise damaged_file_error(self.path)
        return block.reshape(rows, *shape[1:])

    def _checksum(self, name: str) -> int:
        checksum = zlib.crc32(self._get(name, 0).data)
        for start in range(BLOCK_ROWS, self._locations[name][1][0], BLOCK_ROWS):
            checksum = zlib.crc32(self._get(name, start).data, checksum)
        return checksum


def _lay_out(path: Path, layout: Layout, notes: Any) -> dict[str, Location]:
    """Makes the file, and returns where each array lies in it. They take no room on the disk until they are written."""
    import h5py  # only rank 0 needs it

    at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with replacing(path) as unfinished, unfinished.open("w+b", buffering=0) as raw:
        sink = _DeferredErrorFile(raw)
        with h5py.File(sink, "w") as file:
            file["notes"] = json.dumps(notes, default=np.generic.item)
            locations = {
                name: _location(file.create_dataset(name, shape, kind, dcpl=at_once, fill_time="never"))
                for name, (shape, kind) in layout.items()
            }
        if sink.failure:
            raise sink.failure
    return locations


def _location(array: Any) -> Location:
    return array.id.get_offset(), array.shape, array.dtype.str


class _DeferredErrorFile:
    """A file for HDF5 to write to, which keeps an error in `failure` and does not raise it.

    HDF5 cannot close a file after a failed write, and may crash. So the caller raises the error once it is closed.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self.failure: OSError | None = None
        self.read, self.readinto = file.read, file.readinto
        self.seek, self.tell, self.flush = file.seek, file.tell, file.flush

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


def _read_layout(path: Path) -> tuple[dict[str, Location], Any]:
    """Where each array lies in a file that is there already, and the file's notes."""
    import h5py

    locations = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            locations[f"/{name}"] = _location(item)

    try:
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(note)
            return locations, json.loads(file["notes"][()])
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):  # h5py has many ways to say so
        raise damaged_file_error(path) from None
