"""All the pictures of a run or a study, saved in its folder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from fem_bioheat.report import camera, canvas, curves, slices
from fem_bioheat.report.cutaways import Cutaway, cells, cutaways_of
from fem_bioheat.report.findings import energy_accounts, has_ice, has_lesion
from fem_bioheat.report.margins import margin_figure
from fem_bioheat.report.rendering import Rendering
from fem_bioheat.report.scan import backdrops
from fem_bioheat.report.studies import study_figure
from fem_bioheat.report.thermogram import thermogram
from fem_bioheat.results.folder import PICTURES
from fem_bioheat.results.margin_maps import margin_maps
from fem_bioheat.results.result import Result, run_at
from fem_bioheat.results.writing import replacing

MAX_FRAMES, MAX_ANIMATED = 21, 200


@dataclass
class Pictures:
    """The images that go into one report."""

    named: dict[str, Image.Image] = field(default_factory=dict)
    frames: dict[str, Image.Image] = field(default_factory=dict)  # the slices, by the label of their time
    first: str = ""  # the last of them in which the tissue has not cooled
    scene: dict[str, Any] | None = None  # of the 3D view that turns
    scan_notes: Sequence[str] = ()  # warnings about the scan under the slices
    has_scan: bool = False


def _evenly_spaced(count: int, most: int) -> list[int]:
    """At most `most` of the indices below `count`, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def over_time(
    result: Result, cutaways: Sequence[Cutaway], times: Sequence[float], span: Sequence[float] = ()
) -> Iterator[Image.Image]:
    """A picture of the temperature at each time: on the planes, or along the line of a 1D run."""
    return slices.slices(result, cutaways, times, span) if cutaways else curves.profiles(result, times)


def of_study(result: Result) -> Pictures:
    """Draws and saves the picture of a study."""
    with canvas.saving() as save:
        image = save(canvas.picture(study_figure(result)), result.folder / f"{result.summary['study']}.png")
    return Pictures({"study": image})


def of_run(result: Result, rendering: Rendering, animate: bool) -> Pictures:
    """Draws and saves all the pictures of a run."""
    folder, cutaways = result.folder / PICTURES, cutaways_of(result)
    found, times = (
        Pictures(),
        result.times[_evenly_spaced(len(result.times), MAX_ANIMATED if animate else MAX_FRAMES)].tolist(),
    )
    scan = backdrops(result, [(cutaway.plane, cutaway.window) for cutaway in cutaways])
    found.scan_notes, found.has_scan = scan.notes, bool(scan.greys)
    for cutaway, greys in zip(cutaways, scan.greys, strict=False):
        cutaway.backdrop = greys
    for stale in folder.glob("slices-[0-9][0-9][0-9].png"):
        stale.unlink()
    with canvas.saving() as save:
        pictures = enumerate(over_time(result, cutaways, times))
        frames = [save(frame, folder / f"slices-{place:03}.png") for place, frame in pictures]
        for place in (shown := _evenly_spaced(len(times), MAX_FRAMES)):
            found.frames[canvas.when(result, times[place])] = frames[place]
        found.first = canvas.when(result, hot := _last_hot(result, [times[place] for place in shown]))
        if animate:
            _animate(frames, folder / "animation.gif")
        for name, figure in _figures(result, cutaways):
            path = (result.folder if name == "thermogram" else folder) / f"{name}.png"
            found.named[name] = save(canvas.picture(figure), path)
        view, found.scene = rendering()
        if view:
            found.named["view"] = save(canvas.trimmed(view), folder / "view.png")
        has_cooled = cutaways and has_lesion(result.summary) and hot < times[-1]
        last = next(slices.slices(result, cutaways, [hot], is_final=True)) if has_cooled else frames[-1]
        overview = canvas.side_by_side(*filter(None, [found.named.get("view")]), last)
        save(overview, result.folder / ("lesion.png" if has_lesion(result.summary) else "temperature.png"))
    return found


def _last_hot(result: Result, times: Sequence[float]) -> float:
    """The last of the times at which the hottest point has half of its greatest rise, if a source heats it.

    In a run that freezes it is the time at which the body is most deeply frozen.
    """
    if has_ice(result.summary):
        return max(reversed(times), key=lambda time: _depth_of_frost(*run_at(result, time)))
    peaks = np.interp(times, result.history["time"], result.history["max_temperature"])
    rises = peaks - peaks[0]
    if result.summary["sources"] and rises.max() > 0:
        return times[np.flatnonzero(rises >= rises.max() / 2)[-1]]
    return times[-1]


def _depth_of_frost(run: Result, time: float | None) -> float:
    return -np.minimum(run.field(time=time), 0).sum()


def _animate(frames: Sequence[Image.Image], path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    milliseconds = [max(4000 // len(frames), 40)] * (len(frames) - 1) + [1500]
    with replacing(path) as partial:
        frames[0].copy().save(partial, save_all=True, append_images=frames[1:], duration=milliseconds, loop=0)


def _figures(result: Result, cutaways: Sequence[Cutaway]) -> Iterator[tuple[str, Figure]]:
    if "thermography" in result.summary:
        yield "thermogram", thermogram(result)
        if "camera" in result.summary["thermography"]:
            yield "camera", camera.simulated(result)
    if maps := margin_maps(result):
        yield "margin", margin_figure(result.summary, maps)
    if result.summary["solver"]["steps"]:
        yield "histories", curves.histories({"": result})
    if energy_accounts(result.summary):
        yield "energy", curves.energy(result)
    if cutaways:
        yield "mesh", cells(result, cutaways)


def at_the_end(result: Result, span: Sequence[float] = ()) -> Image.Image:
    """One picture of the final state, which is not saved. Its colours take in the temperatures in `span`."""
    if "study" in result.summary:
        return canvas.picture(study_figure(result))
    return next(over_time(result, cutaways_of(result), result.times[-1:].tolist(), span))
