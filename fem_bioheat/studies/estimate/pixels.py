"""Choosing the pixels of thermal images that a fit can trust, and turning them into readings on the skin."""

import math

import numpy as np
from scipy import ndimage

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.camera import MeasuringCamera
from fem_bioheat.case.measurements import Measurements
from fem_bioheat.mesh.viewing import View

# Blocks of pixels are averaged until an image has at most so many readings. A long series may have fewer, down to the
# second number, to keep the total under the third. Conventions: skin's patterns are far wider than such a block.
MOST_IN_AN_IMAGE, FEWEST_IN_AN_IMAGE, MOST_IN_ALL = 4000, 1000, 40_000


def facing_skin(view: View, camera: MeasuringCamera) -> Mask:
    """The pixels that see skin, and not edge-on."""
    return view.skin & (view.cosines >= math.cos(camera.max_angle))


def away_from_edges(pixels: Mask, body: Mask) -> Mask:
    """The pixels that are clear of the body's edge, where a lens mixes the skin with the room."""
    margin = max(1, round(0.01 * body.sum() ** 0.5))
    return pixels & ndimage.binary_erosion(body, np.ones((3, 3)), iterations=margin, border_value=1)


def block_side(kept: Mask, images: int) -> int:
    """The side, in pixels, of the squares that are averaged into one reading each."""
    most = np.clip(MOST_IN_ALL / images, FEWEST_IN_AN_IMAGE, MOST_IN_AN_IMAGE)
    return max(1, math.ceil((kept.sum() / most) ** 0.5))


def _blocks(image: np.ndarray, side: int) -> np.ndarray:
    """An array of (rows, columns, ...) as (blocks, pixels, ...), without the pixels that are left over."""
    rows, columns, rest = image.shape[0] // side, image.shape[1] // side, image.shape[2:]
    squares = image[: rows * side, : columns * side].reshape(rows, side, columns, side, *rest)
    return squares.swapaxes(1, 2).reshape(rows * columns, side * side, *rest)


def readings(images: Floats, times: Floats | None, view: View, kept: Mask, side: int) -> Measurements:
    """The mean of each block whose pixels are all `kept`, in each image in which none of them is missing."""
    whole = _blocks(kept, side).all(axis=1)
    points = _blocks(view.points, side)[whole].mean(axis=1)
    pixels = _blocks(np.moveaxis(np.indices(kept.shape)[::-1], 0, -1), side)[whole].mean(axis=1)
    means = np.array([_blocks(image, side)[whole].mean(axis=1) for image in images])
    is_read = ~np.isnan(means).all(axis=0)
    frames, places = np.nonzero(~np.isnan(means := means[:, is_read]))
    when = None if times is None else times[frames]
    return Measurements(points[is_read], [], places, when, means[frames, places], pixels[is_read])
