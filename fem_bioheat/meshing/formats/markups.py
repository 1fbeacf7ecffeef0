"""3D Slicer's markups, as pairs of points. Messages continue a sentence that starts with the file's name."""

import csv
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.files import decode
from fem_bioheat.case.geometry import MARKUPS
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.limits import TABLE_MB
from fem_bioheat.meshing.formats.frames import HALF_TURN, LPS, RAS

# Slicer tells the version of the format by this name, and does not fetch it.
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)
_FRAMES = {RAS: RAS, LPS: LPS, "0": RAS, "1": LPS}  # older files have numbers
_UNITS = {"mm": MM, "um": 1e-6}


class Pair(NamedTuple):
    """An applicator's tip and a point on its shaft."""

    points: Floats  # (2, 3), in metres
    frame: str

    def in_frame(self, frame: str | None) -> Floats:
        """The points in RAS or LPS, or as they are for None."""
        return self.points if frame in (self.frame, None) else self.points * HALF_TURN + 0.0


def read_pairs(path: Path) -> list[Pair]:
    """The points of a file's lines and lists of points, two by two in its order."""
    if not path.name.lower().endswith(MARKUPS):
        raise CaseError(f"is of no format of markups that is read. Save it from 3D Slicer as {' or '.join(MARKUPS)}.")
    if path.stat().st_size > TABLE_MB.value * 1e6:
        raise CaseError(f"is too large for markups. Save only the applicator's points, or {TABLE_MB.remedy}.")
    try:
        text = decode(path.read_bytes())
        pairs = list(_from_fcsv(text) if path.suffix.lower() == ".fcsv" else _from_json(text))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise CaseError(f"cannot be read as markups: {reason}. Save it again from 3D Slicer.") from None
    if not pairs:
        raise CaseError("has no line and no list of points. In 3D Slicer, draw a line from the tip to the skin.")
    return pairs


def _from_json(text: str) -> Iterator[Pair]:
    for markup in json.loads(text)["markups"]:
        if markup["type"] in ("Line", "Fiducial"):
            points, unit = markup.get("controlPoints", []), markup.get("coordinateUnits", "mm")
            if any(point.get("positionStatus", "defined") != "defined" for point in points):
                raise CaseError("has a point that has not been placed. Place it or delete it in 3D Slicer.")
            if (unit := unit[0] if isinstance(unit, list) else unit) not in _UNITS:  # a list is a coded unit
                raise CaseError(f'has the coordinateUnits "{unit}". Save it in mm.')
            yield from _paired([point["position"] for point in points], _UNITS[unit], markup.get("coordinateSystem"))


def _from_fcsv(text: str) -> Iterator[Pair]:
    lines = [line.strip() for line in text.splitlines() if line.strip(", \t")]
    stated = (re.match(r'"?#\s*(\w+)\s*=\s*(.*)', line) for line in lines)
    header = {found[1].lower(): re.findall(r"\w+", found[2]) for found in stated if found}
    columns = [name.lower() for name in header.get("columns", ["id", "x", "y", "z"])]
    rows = list(csv.reader(line for line in lines if not line.lstrip('"').startswith("#")))
    if any(len(row) < len(columns) for row in rows):
        raise ValueError(f"a row has fewer than its {len(columns)} columns, with commas between them")
    if any(row[14:15] not in ([], [""], ["2"]) for row in rows):  # Slicer adds each point's status, and 2 is "placed"
        raise CaseError("has a point that is not placed, or a row with too many commas. Save it again from 3D Slicer.")
    points = [[row[columns.index(axis)] for axis in "xyz"] for row in rows]
    return _paired(points, MM, "".join(header.get("coordinatesystem", ())))


def _paired(positions: list[Any], unit: float, system: object) -> Iterator[Pair]:
    if (frame := _FRAMES.get(str(system).upper())) is None:
        raise CaseError("does not state that its coordinate system is RAS or LPS. Save it again from 3D Slicer.")
    if len(positions) % 2:
        raise CaseError(
            f"has an odd number of points in a list ({len(positions)}). Mark each applicator with two: its tip, and "
            "then a point on its shaft."
        )
    points = np.array([[float(x), float(y), float(z)] for x, y, z in positions]) * unit
    if not np.isfinite(points).all():
        raise ValueError("a position is not a number")
    return (Pair(pair, frame) for pair in points.reshape(-1, 2, 3))


def as_json(lines: Mapping[str, Pair]) -> str:
    """The text of a .mrk.json file, with a line of each name."""

    def line(name: str, pair: Pair) -> dict[str, Any]:
        points = [
            {"label": f"{name} {end}", "position": (point / MM).round(9).tolist(), "positionStatus": "defined"}
            for end, point in zip(("tip", "shaft"), pair.points, strict=True)
        ]
        return {"type": "Line", "name": name, "coordinateSystem": pair.frame, "coordinateUnits": "mm"} | {
            "controlPoints": points
        }

    return json.dumps({"@schema": _SCHEMA, "markups": [line(*item) for item in lines.items()]}, indent=1) + "\n"
