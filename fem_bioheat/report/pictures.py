"""All the pictures of a run or a study, saved in its folder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from fem_bioheat.report import canvas, curves, slices
from fem_bioheat.report.findings import energy_accounts
from fem_bioheat.report.rendering import Rendering
from fem_bioheat.report.studies import study_figure
from fem_bioheat.report.thermogram import thermogram
from fem_bioheat.results.folder import PICTURES, replacing
from fem_bioheat.results.result import Result

MAX_FRAMES, MAX_ANIMATED = 21, 200


@dataclass
class Pictures:
    named: dict[str, Image.Image] = field(default_factory=dict)
    frames: dict[str, Image.Image] = field(default_factory=dict)  # by when they are of


def some_times(result: Result, count: int) -> list[float]:
    return result.times[np.unique(np.linspace(0, len(result.times) - 1, count).round().astype(int))].tolist()


def over_time(result: Result, cutaways: Sequence[slices.Cutaway], times: Sequence[float]) -> Iterator[Figure]:
    return slices.slices(result, cutaways, times) if cutaways else curves.profiles(result, times)


def of_study(result: Result) -> Pictures:
    image = canvas.picture(study_figure(result))
    canvas.save(image, result.folder / f"{result.summary['study']}.png")
    return Pictures({"study": image})


def of_run(result: Result, rendering: Rendering, animate: bool) -> Pictures:
    summary, folder, cutaways = result.summary, result.folder / PICTURES, slices.cutaways_of(result)
    found, times = Pictures(), some_times(result, MAX_ANIMATED if animate else MAX_FRAMES)
    frames = list(map(canvas.picture, over_time(result, cutaways, times)))
    for place in np.unique(np.linspace(0, len(times) - 1, MAX_FRAMES).round().astype(int)):
        found.frames[canvas.when(result, times[place])] = frames[place]
    for stale in folder.glob("slices-[0-9][0-9][0-9].png"):
        stale.unlink()
    for place, frame in enumerate(frames):
        canvas.save(frame, folder / f"slices-{place:03}.png")
    if animate:
        with replacing(folder / "animation.gif") as partial:
            pause = [max(4000 // len(frames), 40)] * (len(frames) - 1) + [1500]
            frames[0].save(partial, save_all=True, append_images=frames[1:], duration=pause, loop=0)
    found.named |= {name: canvas.picture(figure) for name, figure in _figures(result, cutaways)}
    if view := rendering():
        found.named["view"] = Image.open(view).convert("RGB")
    for name, image in found.named.items():
        canvas.save(image, (result.folder if name == "thermogram" else folder) / f"{name}.png")
    overview = canvas.side_by_side(*filter(None, [found.named.get("view")]), frames[-1])
    canvas.save(
        overview, result.folder / f"{'lesion' if summary.get('lesion', {}).get('volume') else 'temperature'}.png"
    )
    return found


def _figures(result: Result, cutaways: Sequence[slices.Cutaway]) -> Iterator[tuple[str, Figure]]:
    if "thermography" in result.summary:
        yield "thermogram", thermogram(result)
    if result.summary["solver"]["steps"]:
        yield "histories", curves.histories({"": result})
    if energy_accounts(result.summary):
        yield "energy", curves.energy(result)
    if cutaways:
        yield "mesh", slices.cells(result, cutaways)


def at_the_end(result: Result) -> Image.Image:
    """One picture, which is not saved."""
    if "study" in result.summary:
        return canvas.picture(study_figure(result))
    return canvas.picture(next(over_time(result, slices.cutaways_of(result), result.times[-1:].tolist())))
