"""The temperature on planes through the body, at one saved time after another."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from PIL.Image import Image

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.report import canvas, style
from fem_bioheat.report.findings import BODY, has_ice, has_injury, has_lesion
from fem_bioheat.report.planes import Plane, planes_of, probes_of
from fem_bioheat.report.sections import Section
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result, can_be_damaged, run_at

ABLATION_ISOTHERMS = (43, 50, 60, 80, 100)  # °C; the isotherms that the literature speaks of
CRYOABLATION_ISOTHERMS = (-40, -20, 0)
WASH_BANDS, WASH_OPACITY = 32, 0.5  # of the temperature over a scan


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


def slices(
    result: Result,
    cutaways: Sequence[Cutaway],
    times: Sequence[float],
    span: Sequence[float] = (),
    is_final: bool = False,
) -> Iterator[Image]:
    """A picture of the temperature on the cutaways at each time.

    All have one scale of colour, which also takes in any temperatures in `span`. With `is_final`, the zones of damage
    are drawn as they end, and not as they are at that time. Each step of a treatment is drawn on its own mesh.
    """
    groups, extremes = [], list(span)
    for run, own in groupby(times, lambda time: run_at(result, time)[0]):
        views = cutaways if run is result else [Cutaway(run, each.plane, like=each) for each in cutaways]
        fields = {time: run.field(time=run_at(result, time)[1]) for time in own}
        frames = {time: [view.section.values(field) for view in views] for time, field in fields.items()}
        extremes += [extreme(part) for frame in frames.values() for part in frame for extreme in (np.min, np.max)]
        groups.append((views, frames))
    for views, frames in groups:
        yield from _on_one_mesh(result, views, frames, min(extremes), max(extremes), cutaways if is_final else ())


def _on_one_mesh(
    result: Result,
    cutaways: Sequence[Cutaway],
    frames: dict[float, list[Floats]],
    low: float,
    high: float,
    final: Sequence[Cutaway],
) -> Iterator[Image]:
    """The pictures of the `frames` by their time. Any `final` cutaways give the zones of damage, as they end."""
    (figure, panels), last = figure_for(cutaways), max(frames)
    high, paints, is_cold = max(high, low + 1e-3), [], has_ice(result.summary)
    scale = ScalarMappable(Normalize(low, high), style.COLD if is_cold else style.HEAT)
    edge, line = (style.COLD_EDGE, style.COLD_ISOTHERM) if is_cold else (style.EDGE, style.ISOTHERM)
    legend: dict[str, Line2D] = {}
    for axes, cutaway, values in zip(panels, cutaways, frames[last], strict=True):
        paints.append(_paint(axes, cutaway, values, scale))
        legend |= cutaway.outline(axes) | _mark_probes(axes, cutaway.plane, result)
        legend |= _mark_placements(axes, cutaway.plane, result)
        cutaway.frame(axes)
    figure.colorbar(scale, ax=panels, label="temperature (°C)", shrink=0.85, format="%.4g")
    legend["isotherm (°C)"] = Line2D([], [], color=line, linewidth=0.7)
    if has_lesion(result.summary):
        legend["edge of the lesion"] = Line2D([], [], color=edge)
    if has_injury(result.summary):
        legend["edge of the injury"] = Line2D([], [], color=style.INJURY, linestyle="--")
    canvas.legend_below(figure, legend)
    isotherms = ABLATION_ISOTHERMS if high > 60 else MaxNLocator(6).tick_values(low, high)
    if is_cold:
        isotherms = (*CRYOABLATION_ISOTHERMS, *(ABLATION_ISOTHERMS if high > 60 else ()))
    redraw = canvas.redrawing(figure, panels, title := figure.suptitle(canvas.when(result, last)))
    for time, frame in frames.items():
        drawn, zones_at = [], None if final else run_at(result, time)[1]
        for axes, cutaway, zones, paint, values in zip(panels, cutaways, final or cutaways, paints, frame, strict=True):
            drawn += paint(values)
            drawn += _isotherms(axes, cutaway, values, isotherms, (high - low) / 50, line)
            drawn += zones.lesion_edge(axes, zones_at, edge) + zones.injury_edge(axes, zones_at)
        title.set_text(canvas.when(result, time) + (", with the damage as it ends" if final else ""))
        yield redraw()
        for lines in drawn:
            lines.remove()


def _paint(axes: Axes, cutaway: Cutaway, values: Floats, scale: ScalarMappable) -> Callable[[Floats], list[Artist]]:
    """Starts a panel's colours. Returns a function that shows other temperatures, and returns what it added."""
    if cutaway.backdrop is not None:
        (left, bottom), (right, top) = cutaway.window
        axes.imshow(cutaway.backdrop, "gray", vmin=0, vmax=1, origin="lower", extent=(left, right, bottom, top))
        return partial(_wash, axes, cutaway, scale)
    low, high = scale.get_clim()
    paint = axes.tripcolor(cutaway.mesh, values, shading="gouraud", cmap=scale.cmap, vmin=low, vmax=high)

    def repaint(values: Floats) -> list[Artist]:
        paint.set_array(values)
        return []

    return repaint


def _wash(axes: Axes, cutaway: Cutaway, scale: ScalarMappable, values: Floats) -> list[Artist]:
    """Lays see-through bands of temperature over a scan. They fade out toward the body's own temperature."""
    low, high = scale.get_clim()
    levels = np.linspace(low - 1e-6, high + 1e-6, WASH_BANDS + 1)
    nearest = np.clip(BODY, levels[:-1], levels[1:])
    colours = scale.to_rgba((levels[:-1] + levels[1:]) / 2)
    colours[:, 3] = WASH_OPACITY * np.clip(np.abs(nearest - BODY) / (0.2 * (high - low)), 0, 1)
    return [axes.tricontourf(cutaway.mesh, values, levels, colors=colours, antialiased=False)]


def _isotherms(
    axes: Axes, cutaway: Cutaway, values: Floats, levels: Sequence[float], clear: float, colour: str
) -> list[Artist]:
    """Draws and labels the isotherms that are `clear` of the extremes, and returns what it drew.

    One at the level of a wide, even area would only trace its rounding.
    """
    if not (kept := [level for level in levels if values.min() + clear < level < values.max() - clear / 5]):
        return []
    kept = [level for level in kept if np.mean(np.abs(values - level) < clear / 20) < 0.05] or kept[-1:]
    lines = axes.tricontour(cutaway.mesh, values, kept, colors=colour, linewidths=0.7, linestyles="-")
    drawn: list[Artist] = [lines]
    for place, (level, pieces) in enumerate(zip(kept, lines.allsegs, strict=True)):
        points, (low, high), angle = np.concat([np.empty((0, 2)), *pieces]), cutaway.window, 2.3 + 0.55 * place
        inside = points[(np.abs(points - (low + high) / 2) < 0.46 * (high - low)).all(axis=1)]
        for x, y in inside[np.argsort(inside @ [np.cos(angle), np.sin(angle)])[-1:]]:
            look: dict = {"ha": "center", "va": "center", "fontsize": 7.5, "color": "white", "zorder": 5}
            drawn.append(axes.text(x, y, f"{level:g}", path_effects=canvas.HALO, in_layout=False, **look))
    return drawn


def _mark_probes(axes: Axes, plane: Plane, result: Result) -> dict[str, Line2D]:
    look: dict = {"marker": "o", "markersize": 4, "color": "white", "markeredgecolor": "black", "linestyle": ""}
    near = [at[0] for at, away in map(plane.place, probes_of(result).values()) if away[0] < 1]
    return {"probe": axes.plot(*np.transpose(near), **look, zorder=4)[0]} if near else {}


def _mark_placements(axes: Axes, plane: Plane, result: Result) -> dict[str, Line2D]:
    """Draws each place of a treatment's applicators, as seen on the plane: its active part, with a mark at the tip."""
    look: dict = {"marker": "D", "markevery": [0], "markersize": 3.5, "markeredgecolor": "black", "linewidth": 0.9}
    places = placements(result.summary).values() if "steps" in result.summary else ()
    lines = [axes.plot(*plane.place(own["path"][:2])[0].T, color=style.SHAFT, zorder=4, **look)[0] for own in places]
    return {"applicator in each step": lines[0]} if lines else {}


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
