"""The temperature on planes through the body, at one saved time after another."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL.Image import Image

from fem_bioheat.arrays import Floats
from fem_bioheat.report import canvas, style
from fem_bioheat.report.cutaways import Cutaway, figure_for
from fem_bioheat.report.findings import BODY, has_ice, has_injury, has_lesion
from fem_bioheat.report.planes import Plane, probes_of
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result, run_at

ABLATION_ISOTHERMS = (43, 50, 60, 80, 100)  # °C; the isotherms that the literature speaks of
CRYOABLATION_ISOTHERMS = (-40, -20, 0)
WASH_BANDS, WASH_OPACITY = 32, 0.5  # of the temperature over a scan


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
