"""The margin as a map on each tumour's surface, and the shares of that surface where it is too small."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from fem_bioheat.arrays import Floats
from fem_bioheat.case.display import length
from fem_bioheat.case.units import MM
from fem_bioheat.measures.margin_map import SHARES, MarginMap
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.report import canvas, style
from fem_bioheat.report.findings import MAX_PIECES

_LOW, _HIGH = style.MARGIN[0][0], style.MARGIN[-1][0]
_SCALE = Normalize(_LOW, _HIGH)
_COLOURS = LinearSegmentedColormap.from_list("margin", [(float(_SCALE(at)), c) for at, c in style.MARGIN], 1500)


def _label(summary: dict[str, Any], tumour: str, piece: int) -> str:
    return f"{tumour}.pieces.{piece}" if len(summary["tumours"][tumour]["pieces"]) > 1 else tumour


def percent(share: float | None) -> str:
    """A share of the surface as text. It is rounded up, so that a small one never reads as none."""
    return "not known" if share is None else f"{max(math.ceil(1000 * share - 1e-6), share > 0) / 10:.1f}%"


def rows(summary: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    """The name, the least margin and the shares of the surface, for each piece of each tumour."""
    for name, tumour in summary.get("tumours", {}).items():
        for number, piece in enumerate(tumour.get("pieces", ())):
            margin = "not known" if piece["margin"] is None else length(piece["margin"])
            yield _label(summary, name, number), margin, *(percent(piece.get(key)) for key in SHARES)


def margin_figure(summary: dict[str, Any], maps: Mapping[tuple[str, int], MarginMap]) -> Figure:
    """The first few maps: each from two opposite sides in 3D, or as an outline in 2D."""
    shown, is_solid = list(maps.items())[:MAX_PIECES], summary["mesh"]["dimension"] == 3
    columns = min(len(shown) * (1 + is_solid), 4 if is_solid else 3)
    lines, side = math.ceil(len(shown) * (1 + is_solid) / columns), 3.9 if columns < 3 else 2.7
    figure = canvas.figure(max(side * columns + 1.4, 6.5), side * lines + 0.9)
    panels = (figure.add_subplot(lines, columns, place + 1) for place in range(lines * columns))
    for (name, number), each in shown:
        label = _label(summary, name, number)[:30]
        if is_solid:
            _draw_sides(next(panels), next(panels), each, label)
        else:
            _draw_outline(next(panels), each, label, summary["mesh"]["axisymmetric"])
    bar = {"label": "margin (mm)", "extend": "both", "ticks": [-5, 0, 5, 10], "shrink": min(0.9, 1.5 / lines)}
    figure.colorbar(ScalarMappable(_SCALE, _COLOURS), ax=figure.axes, **bar)
    return figure


def _draw_sides(front: Axes, back: Axes, each: MarginMap, label: str) -> None:
    """Looks along the axis that best faces the least margin, and then from the opposite side."""
    points = each.points / MM
    least = points[each.margins.argmin()]
    toward = least - (points.min(axis=0) + points.max(axis=0)) / 2
    out = int(np.abs(toward).argmax())
    right, up = (axis for axis in range(3) if axis != out)
    corners, margins = _finer_at_leaps(each)
    for axes, sign in ((front, 1 if toward[out] >= 0 else -1), (back, -1 if toward[out] >= 0 else 1)):
        far_first = np.arange(margins.size).reshape(-1, 3)[np.argsort(sign * corners[:, :, out].sum(axis=1))]
        look: dict = {"shading": "gouraud", "cmap": _COLOURS, "norm": _SCALE}
        axes.tripcolor(
            corners[:, :, right].ravel(), corners[:, :, up].ravel(), margins.ravel(), triangles=far_first, **look
        )
        axes.set(aspect="equal", xlabel=f"{'xyz'[right]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
        axes.set_title(f"{label}, from {'+' if sign > 0 else '−'}{'xyz'[out]}", fontsize="medium")
        if sign * np.cross(*np.eye(3)[[right, up]])[out] < 0:  # or it would be a mirror image
            axes.invert_xaxis()
    _mark(front, least[[right, up]])


def _finer_at_leaps(each: MarginMap) -> tuple[Floats, Floats]:
    """Each triangle's corners and their margins, in mm. Those across a leap in colour are cut up, to keep it sharp."""
    table = np.column_stack([each.points, each.margins])[each.faces] / MM
    is_crossed = np.ptp(np.digitize(each.margins, list(SHARES.values()))[each.faces], axis=1) > 0
    places, pieces = lattice(2, 5)
    table = np.concat([table[~is_crossed], (places @ table[is_crossed])[:, pieces].reshape(-1, 3, 4)])
    return table[:, :, :3], table[:, :, 3]


def _draw_outline(axes: Axes, each: MarginMap, title: str, axisymmetric: bool) -> None:
    segments, margins = each.points[each.faces] / MM, each.margins[each.faces].min(axis=1) / MM
    worst_last = np.argsort(-margins)
    for mirror in (1, -1)[: 1 + axisymmetric]:
        look: dict = {"cmap": _COLOURS, "norm": _SCALE, "linewidths": 6, "capstyle": "round"}
        axes.add_collection(LineCollection(list(segments[worst_last] * [mirror, 1]), array=margins[worst_last], **look))
    axes.margins(0.08)
    axes.set(aspect="equal", xlabel=f"{'xr'[axisymmetric]} (mm)", ylabel=f"{'yz'[axisymmetric]} (mm)")
    axes.set_title(title, fontsize="medium")
    _mark(axes, each.points[each.margins.argmin()] / MM)


def _mark(axes: Axes, place: Floats) -> None:
    axes.plot(*place, marker="o", markersize=7, color="white", markeredgecolor="black")
