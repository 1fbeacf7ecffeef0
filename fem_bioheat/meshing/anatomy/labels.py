"""A label map's regions as smooth surfaces."""

from collections.abc import Mapping

import numpy as np
import pyvista
from scipy.ndimage import gaussian_filter

from fem_bioheat.arrays import Mask
from fem_bioheat.meshing.anatomy.label_map import LabelMap
from fem_bioheat.meshing.anatomy.shell import Shell
from fem_bioheat.meshing.anatomy.volumes import Anatomy
from fem_bioheat.meshing.formats.image import Image

BLUR = 0.9  # voxels; the Gaussian's standard deviation, a convention that trades the voxels' steps against fine detail
SHARPEN = 1 / (2**0.5 - 1)  # a blur shrinks what is round, and taking off this much of a second blur cancels that
PAD = 4  # empty voxels around a region, so that its surface is closed


def read(image: Image, labels: Mapping[str, str] | None, default: str) -> Anatomy:
    """Makes an anatomy of a label map. `labels` names the region of each label, and `default` a lone label's.

    Messages and notes continue a sentence that starts with the file's name.
    """
    return anatomy_of(LabelMap.of(image, labels, default))


def anatomy_of(label_map: LabelMap) -> Anatomy:
    """The regions of a label map as smooth surfaces, with the volumes of their voxels."""
    image, shells, volumes = label_map.image, {}, {}
    for name in label_map.regions:
        mask = label_map.mask(name)
        shells[name], volumes[name] = shell_around(image, mask), float(np.count_nonzero(mask)) * image.voxel
    outside = shell_around(image, label_map.mask()) if len(shells) > 1 else None
    return Anatomy(shells, volumes, label_map.notes, outside, image.frame)


def shell_around(image: Image, mask: Mask) -> Shell:
    """A smooth surface around the voxels. It holds their volume, and every voxel's centre stays on its own side."""
    spans = [np.flatnonzero(mask.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
    mask = np.pad(mask[tuple(slice(first, last + 1) for first, last in spans)], PAD)
    once = gaussian_filter(mask.astype(np.float32), BLUR)
    smooth = (1 + SHARPEN) * once - SHARPEN * gaussian_filter(once, BLUR)
    smooth, level = np.where(mask, np.maximum(smooth, 0.62), np.minimum(smooth, 0.4)).ravel(order="F"), 0.5
    for _ in range(3):  # the smooth values fall by about 0.7 over a voxel
        surface = pyvista.ImageData(dimensions=mask.shape).contour([level], smooth, method="flying_edges")
        level = np.clip(level + 0.7 * (surface.volume - mask.sum()) / surface.area, 0.41, 0.6)
    return Shell(
        image.places(np.array(surface.points, dtype=float) + np.array(spans)[:, 0] - PAD), surface.regular_faces
    )
