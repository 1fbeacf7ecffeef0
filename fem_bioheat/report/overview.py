"""The picture that every run leaves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.report import sections, style
from fem_bioheat.report.rendering import Rendering
from fem_bioheat.report.sections import Section
from fem_bioheat.results.result import Result

NO_GL = "The picture has no 3D view, since OpenGL is not available. `fem-bioheat doctor` says what to install."


def overview(result: Result, rendering: Rendering) -> list[str]:
    """Returns warnings."""
    summary, dim = result.summary, result.points.shape[1]
    planes = _planes(result) if dim == 3 else [sections.whole(result)] if dim == 2 else []
    view = rendering()
    figure = Figure(figsize=(1.2 + 4.6 * (len(planes) + bool(view)) if dim == 3 else 7.5, 5.2), layout="constrained")
    panels = list(figure.subplots(1, max(len(planes), 1) + bool(view), squeeze=False)[0])
    if view:
        panels[0].imshow(imread(view))
        panels.pop(0).set_axis_off()
    if planes:
        _draw_planes(figure, panels, planes, result)
    else:
        _draw_profile(panels[0], result)
    when = f"after {result.times[-1]:g} s" if summary["solver"]["steps"] else "steady"
    figure.suptitle(f"{summary['title'] or 'Temperature'} ({when})", parse_math=False, wrap=False)
    figure.savefig(
        result.folder / ("lesion.png" if summary.get("lesion", {}).get("volume") else "temperature.png"), dpi=110
    )
    return [NO_GL] if dim == 3 and not view else []


def _centroid(result: Result, region: dict) -> Floats:
    nodes = result.points[result.cells[result.field("region") == region["id"]]].reshape(-1, 3)
    return (nodes.min(axis=0) + nodes.max(axis=0)) / 2


def _planes(result: Result) -> list[Section]:
    """Along the applicator and across it; or else upright and level, through the tumour or the hottest place."""
    lesion, regions = result.summary.get("lesion", {}), result.summary["regions"].values()
    if needles := list(result.summary["applicators"].values()):
        tip, rim, _ = np.array(needles[0]["path"])
        origin, up = (tip + rim) / 2, (rim - tip) / np.linalg.norm(rim - tip)
    elif lesion.get("volume"):
        origin, up = np.array(lesion["centre"]), np.array(lesion["axis"])
    else:
        tumours = [_centroid(result, region) for region in regions if region["tumour"]]
        hot = result.points[result.field() >= np.quantile(result.field(), 0.999)].mean(axis=0)
        inside = result.points[result.cells[:, :4]].mean(axis=1)
        origin = tumours[0] if tumours else inside[np.linalg.norm(inside - hot, axis=1).argmin()]
        x, y, z = np.eye(3)
        return [
            sections.cut(result, origin * y, x, z, ("x (mm)", f"z (mm), at y = {origin[1] / MM:z.1f}")),
            sections.cut(result, origin * z, x, y, ("x (mm)", f"y (mm), at z = {origin[2] / MM:z.1f}")),
        ]
    right = _toward_vessel(result, origin, up)
    return [
        sections.cut(result, origin, right, up, ("across the applicator (mm)", "along the applicator (mm)")),
        sections.cut(
            result, origin, right, np.cross(right, up), ("across the applicator (mm)", "across the applicator (mm)")
        ),
    ]


def _toward_vessel(result: Result, origin: Floats, axis: Floats) -> Floats:
    """At right angles to the axis, and toward the nearest vessel if there is one."""
    ids = [region["id"] for region in result.summary["regions"].values() if region["flowing"]]
    offsets = result.points[result.cells[np.isin(result.field("region"), ids)]].reshape(-1, 3) - origin
    direction = np.eye(3)[np.abs(axis).argmin()]
    if len(offsets):
        distances = np.linalg.norm(offsets, axis=1)
        toward = offsets[distances <= 1.3 * distances.min()].mean(axis=0)
        direction = toward if np.linalg.norm(np.cross(toward, axis)) > 1e-4 else direction
    direction = direction - (direction @ axis) * axis
    return direction / np.linalg.norm(direction)


def _draw_planes(figure: Figure, panels: list[Axes], planes: list[Section], result: Result) -> None:
    temperatures = result.field()
    low, high = temperatures.min(), max(temperatures.max(), temperatures.min() + 1e-3)
    legend: dict[str, Line2D] = {}
    for axes, plane in zip(panels, planes, strict=True):
        if not len(plane.corners):
            axes.set_axis_off()
            continue
        x, y = plane.corners.reshape(-1, 2).T
        mesh = Triangulation(x, y, np.arange(3 * len(plane.corners)).reshape(-1, 3))
        temperature = plane.fields["temperature"].ravel()
        colours = axes.tripcolor(mesh, temperature, shading="gouraud", cmap=style.HEAT, vmin=low, vmax=high)
        for region in result.summary["regions"].values():
            kind, colour = ("tumour", style.TUMOUR) if region["tumour"] else ("vessel", style.VESSEL)
            is_marked = region["tumour"] or region["flowing"]
            look: dict = (
                {"color": colour, "linewidth": 1.6} if is_marked else {"color": "0.6", "linewidth": 0.5, "zorder": 1.5}
            )
            edges = plane.outline(region["id"])
            axes.add_collection(LineCollection(list(edges), **look))
            if is_marked and len(edges):
                legend[kind] = Line2D([], [], color=colour)
        axes.set(aspect="equal", xlabel=plane.labels[0], ylabel=plane.labels[1])
        if "lesion" in plane.fields and plane.fields["lesion"].max() >= 0:
            _draw_lesion(axes, plane)
            legend["edge of the lesion"] = Line2D([], [], color=style.EDGE)
    figure.colorbar(colours, ax=panels, label="temperature (°C)", shrink=0.85).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    if legend:
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3, frameon=False)


def _draw_lesion(axes: Axes, plane: Section) -> None:
    """Also zooms in on it."""
    levels = plane.fields["lesion"].ravel()
    points = plane.corners.reshape(-1, 2)
    _, first, merged = np.unique(points.round(6), axis=0, return_index=True, return_inverse=True)
    triangles = merged.reshape(-1, 3)
    joined = Triangulation(
        points[first, 0], points[first, 1], triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    )
    if levels.min() < 0:
        axes.tricontour(joined, levels[first], [0.0], colors=style.EDGE, linewidths=1.5)
    dead = points[levels >= 0]
    centre, reach = (dead.min(axis=0) + dead.max(axis=0)) / 2, 0.85 * np.ptp(dead, axis=0).max()
    if reach > 0:
        low, high = np.maximum(centre - reach, points.min(axis=0)), np.minimum(centre + reach, points.max(axis=0))
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _draw_profile(axes: Axes, result: Result) -> None:
    order = np.argsort(result.points[:, 0])
    x = result.points[order, 0] / MM
    for time in result.times[np.unique(np.linspace(0, len(result.times) - 1, 6).round().astype(int))]:
        axes.plot(x, result.field("temperature", time)[order], label=f"{time:g} s")
    if "lesion" in result.field_names:
        dead = result.field("lesion")[order] >= 0
        axes.fill_between(
            x, 0, 1, where=dead, color=style.LESION, alpha=0.2, transform=axes.get_xaxis_transform(), label="lesion"
        )
    axes.set(xlabel=f"{'r' if result.summary['mesh']['axisymmetric'] else 'x'} (mm)", ylabel="temperature (°C)")
    if len(result.times) > 1:
        axes.legend()
