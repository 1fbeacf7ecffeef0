"""The images that a thermal camera would take of a run's skin, as the text of camera.csv."""

import io
import math

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.camera import SimulatedCamera
from fem_bioheat.mesh.viewing import Outside


def camera_images(outside: Outside, camera: SimulatedCamera, temperatures: Floats) -> Floats:
    """The images, as (times, rows, columns), given the skin's `temperatures` as (times, facets, nodes).

    A pixel that sees a part of the body that is not skin is NaN.
    """
    view = outside.seen_by(camera, outside.shape_for(camera))
    shapes, facets = outside.simplex.shapes(view.places[view.skin]), view.facets[view.skin]
    images = np.tile(np.where(view.body, math.nan, camera.room), (len(temperatures), 1, 1))
    for image, at_nodes in zip(images, temperatures, strict=True):
        image[view.skin] = (at_nodes[facets] * shapes).sum(axis=1)
    return images + camera.offset


def as_matrices(images: Floats, times: list[float] | None) -> str:
    """Images as matrices of °C, top row first. Each of a series follows a line that gives its time."""
    text = io.StringIO()
    for index, image in enumerate(images):
        np.savetxt(text, image, "%.4f", ",", header=f"time: {times[index]:.12g} s" if times else "")
    return text.getvalue()
