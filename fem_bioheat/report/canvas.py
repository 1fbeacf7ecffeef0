"""Matplotlib's figures, made and turned into pictures in one way. Names in them are never read as mathematics."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from PIL import Image, ImageOps

from fem_bioheat.report import style
from fem_bioheat.results.result import Result
from fem_bioheat.results.writing import replacing

HALO = [withStroke(linewidth=1.6, foreground="black")]
_LOOK = {
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
    "agg.path.chunksize": 20_000,
    "font.size": 9.5,
    "legend.fontsize": 8.5,
}


@contextmanager
def drawing(dpi: int) -> Iterator[None]:
    """A block in which Matplotlib has the report's style, whatever the user's own settings are."""
    with matplotlib.style.context(["default", _LOOK | {"figure.dpi": dpi}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout not applied")  # a strange or very long name
        yield


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="compressed")


def when(result: Result, time: float) -> str:
    """The label of a saved time, with its step in a treatment."""
    for step in result.summary.get("steps", ()):
        if time <= step["end"] * (1 + 1e-9):
            return f"t = {time:g} s, {step['name'][:40]}"
    return f"t = {time:g} s" if result.summary["solver"]["steps"] else "steady state"


def _labels(entries: Mapping[str, Artist]) -> list[str]:
    return [f" {name[:48]}" for name in entries]  # Matplotlib hides one that starts with _


def legend(axes: Axes, entries: Mapping[str, Artist]) -> None:
    axes.legend(list(entries.values())[:12], _labels(entries)[:12], fontsize=8.5 if len(entries) < 5 else 6.5)


def legend_below(figure: Figure, entries: Mapping[str, Artist]) -> None:
    columns = 6 if figure.get_figwidth() > 9.5 else 4 if figure.get_figwidth() > 7 else 3
    figure.legend(entries.values(), _labels(entries), loc="outside lower center", ncols=columns, frameon=False)


def swatch(colour: str | int, alpha: float = 1.0) -> Patch:
    """A patch for a legend, in a named colour or in that of the region with this number."""
    return Patch(color=colour if isinstance(colour, str) else colormaps[style.REGIONS](colour % 12), alpha=alpha, lw=0)


def picture(figure: Figure) -> Image.Image:
    """Draws a figure as an image."""
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def redrawing(figure: Figure, panels: Sequence[Axes], title: Artist) -> Callable[[], Image.Image]:
    """A function that draws a figure again, of which only the title and the insides of the panels have changed.

    The rest takes longest to draw, so it is kept (Matplotlib's blitting).
    """

    def changing() -> Iterator[Artist]:
        for axes in panels:
            parts = (*axes.collections, *axes.patches, *axes.lines, *axes.spines.values(), *axes.texts)
            yield from sorted(parts, key=Artist.get_zorder)

    canvas = FigureCanvasAgg(figure)
    for artist in changing():
        artist.set_animated(True)
    title.set_alpha(0)
    canvas.draw()
    title.set_alpha(1)
    rest = canvas.copy_from_bbox(figure.bbox)

    def redraw() -> Image.Image:
        canvas.restore_region(rest)
        for artist in (*changing(), title):
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    return redraw


@contextmanager
def saving() -> Iterator[Callable[[Image.Image, Path], Image.Image]]:
    """Gives a function that saves a picture while the next is drawn, and returns it."""
    dpi, pending = matplotlib.rcParams["figure.dpi"], []

    def write(image: Image.Image, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            image.save(partial, compress_level=3, dpi=(dpi, dpi))

    def save(image: Image.Image, path: Path) -> Image.Image:
        pending.append(pool.submit(write, image, path))
        return image

    with ThreadPoolExecutor(1) as pool:
        yield save
    for future in pending:
        future.result()


def trimmed(path: Path) -> Image.Image:
    """The image in a file, with its white surround cut down to a narrow border."""
    image = Image.open(path).convert("RGB")
    return ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), image.width // 40, "white")


def side_by_side(*images: Image.Image) -> Image.Image:
    """The images in a row, scaled to the height of the last."""
    height = images[-1].height
    scaled = [
        image.resize((image.width * height // image.height, height), Image.Resampling.LANCZOS) for image in images
    ]
    return Image.fromarray(np.concat([np.asarray(image) for image in scaled], axis=1))


def embedded(image: Image.Image, most_bytes: float = np.inf) -> str:
    """An image as a data URL, at the size of a page. It is compressed harder if that would be over `most_bytes`."""
    small = image.copy()
    small.thumbnail((1800, 4000), Image.Resampling.LANCZOS)
    for quality in (88, 75, 60, 40, 20):
        small.save(data := io.BytesIO(), "JPEG", quality=quality, subsampling=0 if quality > 60 else 2)
        if data.tell() * 4 / 3 <= most_bytes:
            break
    return f"data:image/jpeg;base64,{base64.b64encode(data.getvalue()).decode()}"
