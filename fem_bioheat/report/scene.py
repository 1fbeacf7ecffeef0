"""The data of the 3D view that turns, as templates/viewer.js reads it. Arrays are 16-bit numbers, in base 64."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.colors import to_hex

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.units import MM
from fem_bioheat.report import style
from fem_bioheat.report.parts import Part
from fem_bioheat.results.margin_maps import margin_maps
from fem_bioheat.results.result import Result

TRIANGLES, TRIANGLES_OF_A_PART = 150_000, 50_000  # at most. Each takes about 12 bytes of the page
TOP = 2**16 - 1


def scene(result: Result, parts: Sequence[Part], view: Floats) -> dict[str, Any]:
    """The parts and any maps of the margin, and a camera that looks from the direction `view`. Lengths are in mm."""
    parts = [part for part in (*parts, *_margins(result)) if part.surface.n_cells]
    surfaces = [part.surface.triangulate() for part in parts]
    allowed = _shared_out([surface.n_cells for surface in surfaces])
    body = np.reshape(parts[0].surface.bounds, (3, 2))
    focus = next((np.reshape(part.surface.bounds, (3, 2)) for part in parts if part.kind == "lesion"), body)
    size, focus_size = (float(np.linalg.norm(np.ptp(bounds, axis=1))) for bounds in (body, focus))
    return {
        "view": view.tolist(),
        "centre": focus.mean(axis=1).tolist(),
        "reach": min(0.5 * size, focus_size),
        "depth": 4 * size,
        "parts": [_packed(*each) for each in zip(parts, surfaces, allowed, strict=True)],
    }


def _margins(result: Result) -> Iterator[Part]:
    for (name, _), each in margin_maps(result).items():
        surface = pyvista.PolyData.from_regular_faces(each.points / MM, each.faces)
        surface["margin"] = each.margins / MM
        yield Part("margin", name, surface, "")


def _shared_out(counts: Sequence[int]) -> list[int]:
    """How many triangles each surface may keep. What the small ones do not need goes to the large."""
    allowed, left = list(counts), TRIANGLES
    for place, index in enumerate(np.argsort(counts)):
        allowed[index] = min(counts[index], left // (len(counts) - place), TRIANGLES_OF_A_PART)
        left -= allowed[index]
    return allowed


def decimated(points: Floats, faces: Indices, most: int) -> tuple[Floats, Indices, Indices]:
    """A surface with at most so many triangles, made by merging the points in each box of a grid (vertex clustering).

    Returns its points, its triangles, and the new point that each old one has become.
    """
    a, b, c = points[faces.T]
    area, size = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2, np.ptp(points, axis=0).max() / TOP
    while True:
        boxes = ((points - points.min(axis=0)) / size).astype(np.int64)
        numbers = np.unique(boxes @ [1, 2**17, 2**34], return_inverse=True)[1]
        kept = (merged := numbers[faces])[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
        if len(kept) <= most and numbers.max() < TOP:
            sums = np.column_stack([np.bincount(numbers, column) for column in points.T])
            return sums / np.bincount(numbers)[:, None], kept, numbers
        size = max(1.2 * size, np.sqrt(area / max(most, 1)))


def _packed(part: Part, surface: pyvista.PolyData, most: int) -> dict[str, Any]:
    points, faces, numbers = decimated(np.array(surface.points, dtype=float), surface.regular_faces, most)
    low, size = points.min(axis=0), max(float(np.ptp(points, axis=0).max()), 1e-9)
    packed = {"kind": part.kind, "name": part.name, "opacity": part.opacity, "low": low.tolist(), "size": size}
    packed |= {"points": _encoded(np.round((points - low) / size * TOP)), "faces": _encoded(faces)}
    if part.kind not in ("margin", "temperature"):
        return packed | {"stops": [(0, part.colour), (1, part.colour)]}
    values = np.full(len(points), np.inf)
    np.minimum.at(values, numbers, surface[part.kind])  # so that merging points never hides a small margin
    stops = style.MARGIN if part.kind == "margin" else _stops(part.colour, values)
    first, last = stops[0][0], stops[-1][0]
    return packed | {
        "values": _encoded(np.floor(np.clip((values - first) / (last - first), 0, 1) * TOP)),
        "stops": [((value - first) / (last - first), colour) for value, colour in stops],
        "ticks": [f"{value:z.4g}" for value in np.linspace(first, last, 4)],
    }


def _stops(colours: str, values: Floats) -> list[tuple[float, str]]:
    """Values over the whole range, each with its colour in one of Matplotlib's maps."""
    low, span = float(values.min()), max(float(np.ptp(values)), 1e-3)
    return [(low + share * span, to_hex(colormaps[colours](share))) for share in np.linspace(0, 1, 17).tolist()]


def _encoded(numbers: np.ndarray) -> str:
    return base64.b64encode(numbers.astype("<u2").tobytes()).decode()
