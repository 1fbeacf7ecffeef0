"""The patient's CT or MR under the slices. Only its greys on those planes are kept, and never its name or header."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.report.planes import Plane, case_of
from fem_bioheat.results.result import Result
from fem_bioheat.results.voxels import Voxels, in_frame, read_image, reworded

PIXELS = 400  # along each side of a slice
SOFT_TISSUE = (-160.0, 240.0)  # Hounsfield units that are black and white, as in the usual window for the abdomen
AIR = -500.0  # a scan with values below this is shown as a CT
NAME, WITHOUT = "The scan in output.image", "The slices are drawn without it."


@dataclass(frozen=True)
class Backdrops:
    """For each plane the scan's greys, from 0 to 1 and NaN beyond it; or none. `notes` are warnings for the user."""

    greys: Sequence[Floats] = ()
    notes: Sequence[str] = ()


def backdrops(result: Result, views: Sequence[tuple[Plane, tuple[Floats, Floats]]]) -> Backdrops:
    """The scan that the result's case names, on some planes, each between two corners in mm.

    A scan that cannot be shown is no error, since the report is of use without it.
    """
    output = case_of(result).get("output", {})
    if "image" not in output:
        return Backdrops()
    if result.summary["mesh"]["dimension"] < 3:
        return Backdrops(notes=[f"{NAME} is shown only under a 3D body. Remove that key."])
    if not (path := result.folder / Path(output["image"])).is_file():
        advice = "To show it, correct that path in the folder's case.toml, and build the report again."
        return Backdrops(notes=[f"{NAME} is not at hand. {WITHOUT} {advice}"])
    try:
        scan, notes = in_frame(read_image(path, output.get("image_unit")), result.summary["mesh"].get("frame"))
    except CaseError as error:
        why = reworded(error, NAME, 'image_unit = "mm"').replace(str(path), "the file").replace(path.name, "the file")
        return Backdrops(notes=[f"{why} {WITHOUT}"])
    planes, notes = [_on_plane(scan, *view) for view in views], [f"{NAME} {note}" for note in notes]
    if not len(seen := np.concat([np.empty(0), *(values[np.isfinite(values)] for values in planes)])):
        return Backdrops(notes=[f"{NAME} does not reach the slices. Check that it is of this body. {WITHOUT}"])
    black, white = SOFT_TISSUE if (scan.values[::4, ::4] < AIR).any() else np.quantile(seen, [0.005, 0.995])
    return Backdrops([np.clip((values - black) / ((white - black) or 1), 0, 1) for values in planes], notes)


def _on_plane(scan: Voxels, plane: Plane, window: tuple[Floats, Floats]) -> Floats:
    """The scan's values at the centres of a picture's pixels, from its bottom row up, interpolated linearly."""
    from scipy.ndimage import map_coordinates

    (low, high), shares = window, (np.arange(PIXELS)[:, None] + 0.5) / PIXELS
    across, up = (MM * (low + shares * (high - low))).T
    places = plane.origin + across[None, :, None] * plane.right + up[:, None, None] * plane.up
    values = map_coordinates(scan.values, np.moveaxis(scan.indices(places), -1, 0), float, order=1, mode="nearest")
    return np.where(scan.covers(places), values, np.nan)
