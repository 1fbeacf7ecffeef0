"""margins.npz, which holds the map of the margin on each piece of each tumour."""

import io
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fem_bioheat.errors import CaseError
from fem_bioheat.measures.margin_map import MarginMap
from fem_bioheat.results.folder import MARGINS
from fem_bioheat.results.result import Result
from fem_bioheat.results.writing import replacing


def save_margin_maps(folder: Path, maps: Mapping[tuple[int, int], MarginMap]) -> None:
    """Writes maps that are given by their region's id and their piece's number, as arrays such as "1.0.points"."""
    arrays: dict[str, Any] = {
        f"{region}.{piece}.{name}": array
        for (region, piece), each in maps.items()
        for name, array in asdict(each).items()
    }
    if arrays:
        np.savez_compressed(data := io.BytesIO(), **arrays)
        with replacing(folder / MARGINS) as partial:
            partial.write_bytes(data.getvalue())


def margin_maps(result: Result) -> dict[tuple[str, int], MarginMap]:
    """The maps that a result has, by their tumour's name and their piece's number."""
    if not (path := result.folder / MARGINS).is_file():
        return {}
    names = {region["id"]: name for name, region in result.summary["regions"].items()}
    try:
        with np.load(path) as arrays:
            keys = dict.fromkeys(tuple(map(int, name.split(".")[:2])) for name in arrays)
            return {
                (names[region], piece): MarginMap(*(arrays[f"{region}.{piece}.{f.name}"] for f in fields(MarginMap)))
                for region, piece in keys
            }
    except (ValueError, LookupError, EOFError, BadZipFile):
        raise CaseError(
            f"{path} is damaged. Restore it, or remove it for a report with no map of the margin."
        ) from None
