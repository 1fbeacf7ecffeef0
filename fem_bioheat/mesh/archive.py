"""A mesh as one file of the cache, from which each rank can read its own rows."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.mesh.data import MeshData, MeshInfo

UNREADABLE = OSError, ValueError, KeyError, EOFError, BadZipFile
_ARRAYS = "points", "cells", "cell_regions", "hosts", "neighbours"


class Rows(NamedTuple):
    """One rank's share of a mesh's cells and points, as it is read from the file."""

    cells: Indices
    points: Floats
    checksums: tuple[int, ...]  # of the whole mesh


def arrays_of(mesh: MeshData, prefix: str = "") -> dict[str, Any]:
    """The whole mesh as arrays by name. Checkpoints hold these, so the names are part of their format."""
    arrays = {name: getattr(mesh, name) for name in _ARRAYS} | {f"facets{n}": f for n, f in enumerate(mesh.facets)}
    arrays |= {f"unmeshed{mesh.info.regions.index(name)}": shares for name, shares in mesh.unmeshed.items()}
    by_row = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    return {prefix + name: value for name, value in (by_row | {"info": json.dumps(asdict(mesh.info))}).items()}


def mesh_of(arrays: Mapping[str, np.ndarray], prefix: str = "") -> MeshData:
    """The inverse of `arrays_of`."""
    info = MeshInfo(**json.loads(arrays[f"{prefix}info"].item()))
    facets = [arrays[f"{prefix}facets{n}"] for n in range(len(info.boundaries))]
    named: dict[str, Any] = {name: arrays[prefix + name] for name in _ARRAYS}
    keys = {name: f"{prefix}unmeshed{n}" for n, name in enumerate(info.regions)}
    return MeshData(info, facets=facets, unmeshed={n: arrays[key] for n, key in keys.items() if key in arrays}, **named)


def save(mesh: MeshData, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays_of(mesh))


def load(path: Path) -> MeshData:
    with path.open("rb") as file, np.load(file) as arrays:
        return mesh_of(arrays)


def rows(path: Path, part: int, parts: int) -> Rows:
    """Reads one of several equal slices of the cells and of the points, without reading the others."""
    with ZipFile(path) as archive:
        checksums = tuple(member.CRC for member in archive.infolist())
        return Rows(_read_slice(archive, "cells", part, parts), _read_slice(archive, "points", part, parts), checksums)


def _read_slice(archive: ZipFile, name: str, part: int, parts: int) -> np.ndarray:
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        (count, width), _, kind = np.lib.format.read_array_header_1_0(file)
        start, end, size = count * part // parts, count * (part + 1) // parts, width * kind.itemsize
        file.seek(start * size, os.SEEK_CUR)
        return np.frombuffer(file.read((end - start) * size), kind).reshape(-1, width).copy()
