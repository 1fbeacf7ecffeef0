"""What is shown of a plane through the body: its window, its outlines and its mesh."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.tri import Triangulation

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.report import canvas, style
from fem_bioheat.report.findings import has_ice
from fem_bioheat.report.planes import Plane, planes_of
from fem_bioheat.report.sections import Section
from fem_bioheat.results.result import Result, can_be_damaged


class Cutaway:
    """What is shown of a plane: around the lesion, or a hot spot that is small in the body; or else all of it."""

    def __init__(self, result: Result, plane: Plane, is_whole: bool = False, like: "Cutaway | None" = None) -> None:
        """It takes its window and its backdrop from the cutaway that it is `like`, if there is one."""
        self.plane, self.result, whole = plane, result, plane.section(result)
        low, high = like.window if like else _extent(whole) if is_whole else _window(result, whole)
        self.window: tuple[Floats, Floats] = low, high
        seen = (whole.corners.max(axis=1) >= low).all(axis=1) & (whole.corners.min(axis=1) <= high).all(axis=1)
        self.section = section = whole[seen]
        self.mesh = _triangulation(section, section.is_flat)
        self.backdrop: Floats | None = like.backdrop if like else None  # the greys of a scan, over all of the window

    def frame(self, axes: Axes, windows: Sequence[tuple[Floats, Floats]] = ()) -> None:
        """Labels the axes, and sets their limits to this cutaway's window, or to hold all of some other `windows`."""
        corners = np.concat(windows or [self.window])
        (left, bottom), (right, top), (x, y) = corners.min(axis=0), corners.max(axis=0), self.plane.labels
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel=x, ylabel=y)
        axes.set_title(self.plane.title, fontsize="medium")

    def outline(self, axes: Axes) -> dict[str, Line2D]:
        """Draws the regions and applicators, and returns their legend."""
        summary, legend = self.result.summary, {}
        edges, owners = self.section.borders(self.result.field("region").astype(int))
        for region in summary["regions"].values():
            kind = "tumour" if region["tumour"] else "vessel" if region["flowing"] else "other regions"
            colour, width = {"tumour": (style.TUMOUR, 1.6), "vessel": (style.VESSEL, 1.6)}.get(kind, ("0.55", 0.5))
            own = edges[owners == region["id"]]
            _strokes(axes, own, color=colour, linewidth=width, zorder=2 + width / 10)
            if len(own) and width > 1:
                legend[kind] = Line2D([], [], color=colour)
        for needle in summary["applicators"].values():
            (tip, rim, end), away = self.plane.place(needle["path"])
            if away.max() < (radius := needle["radius"] * 1e3) and len(self.plane.origin) == 3:
                side = radius * (rim - tip)[::-1] * [1, -1] / np.linalg.norm(rim - tip)
                axes.add_patch(Polygon([rim - side, rim + side, end + side, end - side], color=style.SHAFT, lw=0))
        return legend

    def lesion_edge(self, axes: Axes, time: float | None = None, colour: str = style.EDGE) -> list[Artist]:
        return self._edge(axes, "lesion", time, colors=colour, linewidths=1.6)

    def injury_edge(self, axes: Axes, time: float | None = None) -> list[Artist]:
        return self._edge(axes, "injury", time, colors=style.INJURY, linewidths=1.3, linestyles="--")

    def _edge(self, axes: Axes, zone: str, time: float | None, **look: Any) -> list[Artist]:
        if zone not in self.result.field_names:
            return []
        levels = self.section.values(self.result.field(zone, time))
        if not levels.min() < 0 < levels.max() or self._living is None:
            return []
        return [axes.tricontour(self._living, levels, [0.0], zorder=3, **look)]

    @cached_property
    def _living(self) -> Triangulation | None:
        hidden = self.section.is_flat | ~can_be_damaged(self.result)[self.section.cells]
        return None if hidden.all() else _triangulation(self.section, hidden)


def _triangulation(section: Section, hidden: Mask) -> Triangulation:
    return Triangulation(section.points[:, 0], section.points[:, 1], section.triangles, hidden)


def _strokes(axes: Axes, edges: Floats, **look: Any) -> None:
    """Draws edges as one line with gaps, which is far quicker than many lines."""
    axes.plot(*np.pad(edges, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T, **look)


def cutaways_of(result: Result) -> list[Cutaway]:
    return [Cutaway(result, plane) for plane in planes_of(result) if plane.cuts(result)]


def _extent(section: Section) -> tuple[Floats, Floats]:
    return section.points.min(axis=0), section.points.max(axis=0)


def _window(result: Result, section: Section) -> tuple[Floats, Floats]:
    """The lower and upper corners of what is shown: the damage or the hot spot, with the tumours and some room."""
    points, summary, (low, high) = section.points, result.summary, _extent(section)
    marked, room = points[:0], 0.85
    if has_ice(summary):
        marked, room = points[section.values(result.field("ice")) >= 0], 0.72
    elif "injury" in result.field_names:
        marked, room = points[section.values(result.field("injury")) >= 0], 0.72
    elif "lesion" in result.field_names:
        marked = points[section.values(result.field("lesion")) >= 0]
    if len(marked) < 3 and summary["applicators"]:
        marked, room = points[section.values(result.field()) > np.quantile(result.field(), 0.5)], 1.5
    if len(marked) < 3:
        return low, high
    centre, reach = (marked.min(axis=0) + marked.max(axis=0)) / 2, room * np.ptp(marked, axis=0).max()
    for tumour in (region for region in summary["regions"].values() if region["tumour"]):
        own = section.corners[result.field("region")[section.cells] == tumour["id"]]
        reach = max(reach, min(1.15 * np.abs(own - centre).max(initial=0), 4 * reach))
    return np.maximum(centre - reach, low), np.minimum(centre + reach, high)


def figure_for(cutaways: Sequence[Cutaway], beside: float = 1.3) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each cutaway, all of one height. `beside` is the inches left for a colour bar."""
    widths = [float(np.clip(np.divide(*(high - low)), 0.45, 2.6)) for low, high in (c.window for c in cutaways)]
    height = min(4.0, 8.6 / sum(widths))
    size = height * sum(widths) + 0.8 * len(widths) + beside, height + 1.5
    figure = canvas.figure(max(size[0], 6.5), size[1])
    return figure, list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])


def cells(result: Result, cutaways: Sequence[Cutaway]) -> Figure:
    """A figure of the mesh on the first plane: all of it, and the part that the slices show."""
    cutaway, regions = cutaways[0], result.summary["regions"]
    whole = Cutaway(result, cutaway.plane, is_whole=True)
    views = (
        [whole, cutaway] if np.ptp(cutaway.window, axis=0).max() < 0.7 * np.ptp(whole.window, axis=0).max() else [whole]
    )
    figure, panels = figure_for(views, beside=0.1)
    for axes, view in zip(panels, views, strict=True):
        corners, owners = view.section.corners.reshape(-1, 2), result.field("region")[view.section.cells] % 12
        apart = Triangulation(corners[:, 0], corners[:, 1], np.arange(len(corners)).reshape(-1, 3))
        axes.tripcolor(apart, owners.repeat(3), shading="gouraud", cmap=style.REGIONS, vmin=-0.5, vmax=11.5)
        edges = view.section.borders(np.arange(len(result.cells)))[0]
        _strokes(axes, edges, color="0.25", linewidth=0.15)
        view.frame(axes)
    canvas.legend_below(figure, {name: canvas.swatch(region["id"]) for name, region in list(regions.items())[:12]})
    return figure
