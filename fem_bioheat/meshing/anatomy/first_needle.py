"""A place for the needle of a first case, which fits in a label map's body. It is no plan."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.anatomy.label_map import LabelMap
from fem_bioheat.meshing.formats.image import Image

LENGTHS = (30 * MM, 20 * MM, 10 * MM)  # of bare metal, in the order that they are tried
CLEARANCE = 3 * MM  # of tissue around the metal's axis
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
_DIRECTIONS = _STEPS / np.linalg.norm(_STEPS, axis=1)[:, None]


def first_needle(label_map: LabelMap, tumours: Sequence[str], vessels: Sequence[str]) -> dict[str, Any] | None:
    """The keys of a needle in SI, or None if none fits.

    It is centred on the largest piece of the first tumour, or else deep in the tissue. Of 26 directions, it takes the
    one that crosses the least of the `vessels`, and then the shortest way out.
    """
    image, body = label_map.image, label_map.mask()
    blood = np.zeros_like(body)
    for vessel in vessels:
        blood |= label_map.mask(vessel)
    centre = _centroid(image, label_map.mask(tumours[0])) if tumours else _deepest(image, body & ~blood)
    way = np.arange(0, 0.3, 0.5 * MM)
    for length in LENGTHS:
        found = []
        for along in _DIRECTIONS:
            metal = centre + np.linspace(-length / 2, length / 2, 31)[:, None] * along
            if _holds(image, body, _around(metal)).all():
                depth = way[_holds(image, body, centre + way[:, None] * along)].max()
                shaft = metal[0] + way[way < depth + length / 2, None] * along
                found.append((_holds(image, blood, _around(shaft)).sum(), depth, tuple(along)))
        if found:
            _, depth, best = min(found)
            aim = {"target": tumours[0]} if tumours else {"tip": centre - length / 2 * np.array(best)}
            return aim | {"entry": centre + (depth + 10 * MM) * np.array(best), "active_length": length}
    return None


def _around(points: Floats) -> Floats:
    return np.concat([points, (points[:, None] + CLEARANCE * _DIRECTIONS).reshape(-1, 3)])


def _holds(image: Image, mask: Mask, points: Floats) -> Mask:
    indices = np.linalg.solve(image.affine[:, :3], (points - image.affine[:, 3]).T)
    return ndimage.map_coordinates(mask.view(np.uint8), indices, order=0, mode="grid-constant") > 0


def _centroid(image: Image, mask: Mask) -> Floats:
    pieces = ndimage.label(mask)[0]
    return image.places(np.argwhere(pieces == np.bincount(pieces[mask]).argmax()).mean(axis=0))


def _deepest(image: Image, mask: Mask) -> Floats:
    strides = np.maximum(CLEARANCE // image.spacings, 1).astype(int)
    coarse = np.pad(mask[tuple(slice(None, None, stride) for stride in strides)], 1)
    depths = ndimage.distance_transform_edt(coarse, sampling=strides * image.spacings)
    return image.places((np.array(np.unravel_index(depths.argmax(), depths.shape)) - 1) * strides)
