"""The usual scores of how well two zones agree. Both are masks on one lattice, but each may have a box of its own."""

import numpy as np
import pyvista

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.results.voxels import Voxels

MAX_SHIFT = 0.4  # voxels by which smoothing may move a surface. Under a half, so that a thin part does not vanish


def scores(predicted: Voxels, measured: Voxels) -> dict[str, float | None]:
    """Dice, sensitivity, precision, the surface distances in m and the volumes in m³. `measured` is not empty.

    Those that an empty prediction does not have are None.
    """
    ours, theirs = int(predicted.values.sum()), int(measured.values.sum())
    shared, voxel = int(predicted.at(measured.filled()).sum()), abs(float(np.linalg.det(measured.affine[:, :3])))
    mean, percentile = surface_distances(predicted, measured) if ours else (None, None)
    return {
        "dice": 2 * shared / (ours + theirs),
        "sensitivity": shared / theirs,
        "precision": shared / ours if ours else None,
        "mean_surface_distance": mean,
        "surface_distance_95": percentile,
        "predicted_volume": ours * voxel,
        "measured_volume": theirs * voxel,
        "shared_volume": shared * voxel,
    }


def surface_distances(first: Voxels, second: Voxels) -> tuple[float, float]:
    """The mean and the 95th percentile, by area, of the distance from each zone's surface to the other's, in m.

    The mean is over both surfaces. The percentile is taken on each, and the larger is returned.
    """
    one, other = _surface(first), _surface(second)
    distances, areas = zip(_distances(one, other), _distances(other, one), strict=True)
    percentiles = (
        np.quantile(d, 0.95, weights=a, method="inverted_cdf") for d, a in zip(distances, areas, strict=True)
    )
    return float(np.average(np.concat(distances), weights=np.concat(areas))), float(max(percentiles))


def _surface(zone: Voxels) -> pyvista.PolyData:
    """The closed surface halfway between the voxels in a zone and those outside it, by marching cubes, in mm.

    Its steps are smoothed by Taubin's filter. They would shorten distances to it, by a sixth for 5 mm slices.
    """
    padded = np.pad(zone.values, 1).astype(np.float32)
    grid = pyvista.ImageData(dimensions=padded.shape, origin=(-1, -1, -1))
    grid["inside"] = padded.ravel(order="F")
    stepped = grid.contour([0.5], method="flying_edges")
    smooth = stepped.smooth_taubin(n_iter=40, pass_band=0.01, normalize_coordinates=True)
    points = np.array(stepped.points, dtype=float)
    points += np.clip(np.array(smooth.points) - points, -MAX_SHIFT, MAX_SHIFT)
    return pyvista.PolyData.from_regular_faces(zone.places(points) / MM, stepped.regular_faces)


def _distances(surface: pyvista.PolyData, target: pyvista.PolyData) -> tuple[Floats, Floats]:
    """The distance in m from the centre of each triangle to another surface, and the triangles' relative areas."""
    a, b, c = np.array(surface.points)[surface.regular_faces.T]
    centres = pyvista.PolyData((a + b + c) / 3).compute_implicit_distance(target)
    return np.abs(np.array(centres["implicit_distance"])) * MM, np.linalg.norm(np.cross(b - a, c - a), axis=1)
