"""The sound on the axis of a circular piston."""

import numpy as np
from numpy.typing import ArrayLike

from fem_bioheat.arrays import Floats
from fem_bioheat.exact.domains import within


def piston_on_axis(z: ArrayLike, *, radius: float, wavelength: float, focal_length: float | None = None) -> Floats:
    """The intensity at `z` from the middle of the face, over that of a plane wave with the face's velocity.

    A `focal_length` makes the face a bowl of that radius (O'Neil 1949).
    """
    z, k = within("z", z, 0), 2 * np.pi / wavelength
    if focal_length is None:
        return 4 * np.sin(k / 2 * (np.hypot(z, radius) - z)) ** 2
    depth = focal_length - np.sqrt(focal_length**2 - radius**2)
    to_rim = np.hypot(z - depth, radius)
    # This is 2 sin(k (to_rim − z) / 2) / (1 − z / F), written so that it holds at the focus too.
    return (k * 2 * focal_length * depth / (to_rim + z) * np.sinc((to_rim - z) / wavelength)) ** 2
