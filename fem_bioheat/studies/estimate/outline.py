"""Telling the body from the room in a thermal image, and comparing its outline with the model's."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.camera import Camera
from fem_bioheat.case.units import MM

LEAST_STEP = 1.5  # K between the room and the body, for an outline to count; a convention
# Outlines match if they are this close on average, in pixels or as a share of the body's size. Conventions
CLOSE_IN_PIXELS, CLOSE_AS_SHARE = 0.35, 0.005
_FLIPS: dict[str, int | tuple[int, int]] = {  # the axes that each reverses
    "mirrored left to right": 1,
    "upside down, with its bottom row first": 0,
    "turned by half a circle": (0, 1),
}


def _warm_part(image: Floats) -> Mask | None:
    """The pixels above Otsu's threshold, if a sharp step parts them from the rest. Skin's own patterns are smooth."""
    known = ~np.isnan(image)
    if (count := int(known.sum())) < 2:
        return None
    ordered = np.sort(image[known])
    ordered = ordered.clip(*ordered[[count // 200, -1 - count // 200]])  # so that a few dead pixels make no class
    below, sums = np.arange(1, count), np.cumsum(ordered)
    steps = (sums[-1] - sums[:-1]) / (count - below) - sums[:-1] / below
    best = (below * (count - below) * steps**2).argmax()
    filled = image[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
    warm = filled > sums[best] / below[best] + steps[best] / 2
    edge = warm & ~ndimage.binary_erosion(warm, border_value=1)
    if steps[best] < LEAST_STEP or not edge.any():
        return None
    size = 3 + 2 * (max(image.shape) // 150)
    low, high = ndimage.minimum_filter(filled, size), ndimage.maximum_filter(filled, size)
    if np.median((high - low)[edge]) < 0.6 * steps[best]:
        return None
    # A blurred edge is halfway up its own step, which is higher where the skin is warmer.
    return np.where(ndimage.binary_dilation(edge, iterations=2), filled > (low + high) / 2, warm) if size > 3 else warm


def body_in(images: Floats, expected: Mask) -> Mask | None:
    """The pixels that show the body and not the room, or None if the images have no outline.

    The first and the last image are tried, since skin that is cooled or heated may hide the outline in one. The body
    is the warm part, unless the cold part, or the part that is not blank, plainly has the `expected` shape.
    """
    parts = [_warm_part(images[index]) for index in sorted({0, len(images) - 1})]
    if expected.all() and any(part is None for part in parts):
        return None
    found = [part for part in parts if part is not None]
    others = [*(~part for part in found), ~np.isnan(images[0])]
    found += [part for part in others if np.sum(part ^ expected) < 0.3 * min(expected.sum(), np.sum(~expected))]
    return min(found, key=lambda part: np.sum(part ^ expected), default=None)


def crossings(body: Mask) -> tuple[Floats, np.ndarray]:
    """The points of an outline, as (column, row), halfway between two pixels; and the pixel of each that is inside."""
    middles, insides = [], []
    for axis, step in enumerate(np.eye(2, dtype=int)):
        first = np.argwhere(np.diff(body, axis=axis))
        middles.append(first + step / 2)
        insides.append(np.where(body[tuple(first.T)][:, None], first, first + step))
    return np.concat(middles)[:, ::-1], np.concat(insides)


def gap(seen: Mask, expected: Mask) -> float:
    """The mean distance between two outlines, in pixels: the area between them over the shorter one's length."""
    lengths = [len(crossings(body)[0]) * np.pi / 4 for body in (seen, expected)]  # a staircase is 4/π times too long
    return float(np.sum(seen ^ expected) / (min(lengths) or max(lengths) or 1))


def matches(seen: Mask, expected: Mask) -> bool:
    return gap(seen, expected) <= max(CLOSE_IN_PIXELS, CLOSE_AS_SHARE * expected.sum() ** 0.5)


def _likely_causes(seen: Mask, expected: Mask, camera: Camera) -> Iterator[str]:
    ratio = (expected.sum() / seen.sum()) ** 0.5
    if abs(ratio - 1) > 0.02:
        yield f"The body looks {'smaller' if ratio > 1 else 'larger'} in the image than in the model."
        if not any(body[[0, -1]].any() or body[:, [0, -1]].any() for body in (seen, expected)):
            yield f'Their sizes would agree with pixel = "{camera.pixel * ratio / MM:.3g} mm".'
    elif flips := [name for name, axes in _FLIPS.items() if matches(np.flip(seen, axes), expected)]:
        yield f"It would match if the image were {' or '.join(flips)}."


def mismatch(seen: Mask, expected: Mask, camera: Camera) -> str:
    """The message for outlines that do not match, with the likely causes."""
    sentences = [
        "The body's outline in the image does not match the model's: they are "
        f"{gap(seen, expected) * camera.pixel / MM:.2g} mm apart on average.",
        *_likely_causes(seen, expected, camera),
        "Check estimate.camera, or add its centre, pixel or roll to estimate.unknowns.",
    ]
    return " ".join(sentences)
