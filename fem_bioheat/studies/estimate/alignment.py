"""Fitting a camera's alignment, so that the model's outline falls on the outline in its image.

The method is that of iterated closest points. The points of the model that make its outline are found, the camera is
moved until they lie on the image's outline, and that is repeated. It solves no equation of heat.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.camera import Camera
from fem_bioheat.mesh.viewing import Outside
from fem_bioheat.studies.estimate.outline import crossings

ROUNDS = 15  # at most; a convention
SETTLED = 0.02  # pixels: the fit ends when a round moves the outline by less
SMOOTHING = 2.0  # pixels, over which an outline's staircase is smoothed
# A change of the camera shows in the outline only if this share of the points' motion is across it. The staircase
# alone gives about a third of that.
LEAST_ACROSS = 0.12
STRETCHES = 8  # of an outline, whose errors count as independent; a convention
_STEP = 1e-4  # of an unknown's range, for differences


@dataclass(frozen=True)
class Alignment:
    """The unknowns of a camera's alignment, as shares of their ranges, and their standard deviations.

    One that the outline does not show keeps its first value, and has an infinite deviation.
    """

    shares: Floats
    sds: Floats


def _signed_distances(body: Mask) -> Floats:
    """The distance of each pixel from an outline, negative inside it."""
    outside, inside = ndimage.distance_transform_edt(~body), ndimage.distance_transform_edt(body)
    return ndimage.gaussian_filter(np.where(body, 0.5 - inside, outside - 0.5), SMOOTHING, mode="nearest")


def _at(image: Floats, pixels: Floats) -> Floats:
    return ndimage.map_coordinates(image, pixels.T[::-1], order=1, mode="nearest")


class _Contour:
    """The points of the model that make its outline for one camera, and how they move as that camera changes."""

    def __init__(self, outside: Outside, camera_at: Callable[[Floats], Camera], shares: Floats, seen: Mask) -> None:
        self._camera_at, self._shape, camera = camera_at, (seen.shape[0], seen.shape[1]), camera_at(shares)
        view = outside.seen_by(camera, self._shape)
        self.pixels, inner = crossings(view.body)
        depths = camera.project(view.points[tuple(inner.T)], self._shape)[1]
        self._points = camera.unproject(self.pixels, depths, self._shape)
        self._shares, self._distances = shares, _signed_distances(view.body)

    def moved(self, shares: Floats) -> Floats:
        return self._camera_at(shares).project(self._points, self._shape)[0]

    def gaps(self, shares: Floats, distances: Floats) -> Floats:
        """How far each point is from an outline, less what smoothing alone has moved the model's own by."""
        return _at(distances, self.moved(shares)) - _at(self._distances, self.pixels)

    def motions(self) -> tuple[Floats, Floats]:
        """The derivatives of the points' pixels in the unknowns: of both coordinates, and across the outline alone."""
        steps = np.diag(np.where(self._shares < 0.5, _STEP, -_STEP))
        whole = np.stack([(self.moved(self._shares + step) - self.pixels) / step.sum() for step in steps], axis=-1)
        normals = np.column_stack([_at(slope, self.pixels) for slope in np.gradient(self._distances)[::-1]])
        return whole.reshape(-1, len(steps)), np.einsum("pd,pdu->pu", normals, whole)


def _shown(whole: Floats, across: Floats) -> list[int]:
    """The unknowns that an outline determines. A circle hides a roll, and every outline a move toward the camera."""
    kept: list[int] = []
    floor = 1e-4 * len(across)  # a motion of a hundredth of a pixel over the whole range is none
    for index in np.argsort(-np.linalg.norm(whole, axis=0).round(3), kind="stable").tolist():
        a, w = across[:, [*kept, index]], whole[:, [*kept, index]]
        if linalg.eigvalsh(a.T @ a, w.T @ w + floor * np.eye(len(kept) + 1))[0] > LEAST_ACROSS**2:
            kept.append(index)
    return kept


def _closest(contour: _Contour, distances: Floats, shares: Floats, free: list[int]) -> Floats:
    """The unknowns that bring a contour nearest to an outline. Stretches that are far from it count for less."""

    def whole(values: Floats) -> Floats:
        changed = shares.copy()
        changed[free] = values
        return changed

    # From 1 to 2, since SciPy's first step and its differences are in proportion to the values.
    options = {"bounds": (1, 2), "diff_step": _STEP, "loss": "soft_l1", "xtol": 1e-6, "max_nfev": 40}
    found = optimize.least_squares(lambda x: contour.gaps(whole(x - 1), distances), shares[free] + 1, **options)
    return whole(found.x - 1)


def aligned(outside: Outside, camera_at: Callable[[Floats], Camera], start: Floats, seen: Mask | None) -> Alignment:
    """Fits the unknowns of `camera_at`, from a `start`, to the body that is `seen` in an image, if one is."""
    shares, sds = start, np.full(len(start), np.inf)
    if seen is None:
        return Alignment(shares, sds)
    distances = _signed_distances(seen)
    for _ in range(ROUNDS):
        contour, sds = _Contour(outside, camera_at, shares, seen), np.full(len(start), np.inf)
        if not len(contour.pixels) or not (free := _shown(*(motions := contour.motions()))):
            break
        shares = _closest(contour, distances, shares, free)
        # A point is known to no better than the rounding to a pixel, and a whole stretch of them shares its error.
        variance = max(np.mean(contour.gaps(shares, distances) ** 2), 1 / 12) * len(contour.pixels) / STRETCHES
        sds[free] = np.sqrt(variance * np.diag(np.linalg.inv(motions[1][:, free].T @ motions[1][:, free])))
        if np.abs(contour.moved(shares) - contour.pixels).max() < SETTLED:
            break
    return Alignment(shares, sds)
