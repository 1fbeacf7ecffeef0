"""A result's lesion or injury on the voxels of an image, as a scan would show it after the needle is out."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from fem_bioheat import limits
from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.locate import in_mesh_coordinates
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result, can_be_damaged, grid_of
from fem_bioheat.results.voxels import Voxels

# As for the margin (docs/lesions.md): the thickest film on an applicator, and the widest hole that is taken for one's.
FILM, HOLE = 3 * MM, 5 * MM
SLANT = 1.5  # a chord across a slanting track is longer than the track is wide, by up to √2 along two of x, y and z
STEP = 0.5 * MM  # between the places at which a chord looks for the zone
CHUNK = 200_000  # points at a time


class PredictedZone:
    """The final lesion or injury of a 3D or axisymmetric result, which can be asked about points in 3D."""

    def __init__(self, result: Result, zone: str) -> None:
        self._summary, self._grid = result.summary, grid_of(result)
        self._levels, self._can_die = result.field(zone), can_be_damaged(result)
        vessels = [region["id"] for region in result.summary["regions"].values() if region["flowing"]]
        self._is_vessel = np.isin(result.field("region"), vessels)

    def on_lattice(self, image: Voxels) -> tuple[Voxels, int]:
        """The voxels of an image's lattice whose centres are in the zone, even beyond the image's edges.

        They include the applicators' tracks where the zone surrounds those. Also returns how many voxels that added.
        """
        if not len(corners := self._corners()):
            return image.shifted(np.zeros(3), np.zeros((1, 1, 1), dtype=bool)), 0
        indices = image.indices(corners)
        start = np.floor(indices.min(axis=0))
        shape = tuple(int(side) for side in np.ceil(indices.max(axis=0)) - start + 1)
        try:
            limits.require_voxels(shape)
        except CaseError:
            size = f"{image.spacings.min() / MM:.3g} mm"
            raise CaseError(f"has voxels of {size}, too small for a zone of this size. Check its unit.") from None
        box = image.shifted(start, np.zeros(shape, dtype=bool))
        flat, added = box.values.reshape(-1), 0
        for first in range(0, flat.size, CHUNK):
            numbers = np.arange(first, min(first + CHUNK, flat.size))
            points = box.places(np.column_stack(np.unravel_index(numbers, shape)))
            is_dead, is_track = self._with_tracks(points)
            flat[numbers], added = is_dead | is_track, added + int(is_track.sum())
        return box, added

    def in_body(self, points: Floats) -> Mask:
        """Whether each point is in the mesh."""
        return self._probe(points)[1]

    def _corners(self) -> Floats:
        """The corners of a box around the zone, or none if it is empty."""
        cells = self._grid.cells
        nodes = self._grid.points[cells[self._can_die & (self._levels[cells].max(axis=1) >= 0)]]
        if not len(nodes):
            return np.empty((0, 3))
        low, high = nodes.min(axis=(0, 1)) - MM, nodes.max(axis=(0, 1)) + MM
        if len(low) == 2:
            low, high = np.array([-high[0], -high[0], low[1]]), high[[0, 0, 1]]
        return np.array(list(product(*zip(low, high, strict=True))))

    def _probe(self, points: Floats) -> tuple[Mask, Mask, Mask]:
        """Whether each point is in the zone, in the mesh, and in a vessel."""
        places = in_mesh_coordinates(points, self._summary["mesh"]["axisymmetric"], self._grid.simplex.dim)
        cells, weights, is_inside = self._grid.locator.find_all(places)
        is_dead = self._can_die[cells] & (np.vecdot(self._levels[self._grid.cells[cells]], weights) >= 0)
        return is_inside & is_dead, is_inside, is_inside & self._is_vessel[cells]

    def _with_tracks(self, points: Floats) -> tuple[Mask, Mask]:
        """Whether each point is in the zone, and whether it is in a hole or a film that the zone surrounds."""
        is_dead, is_inside, is_vessel = self._probe(points)
        widths = np.where(is_inside, 0.0, HOLE)  # of the widest track that each point may be in
        for start, end, radius in self._tracks():
            is_near = _distances_to_segment(points, start, end) < radius + FILM
            widths[is_near] = np.maximum(widths[is_near], 2 * (radius + FILM))
        is_track = (widths > 0) & ~is_dead & ~is_vessel
        is_track[is_track] = self._is_surrounded(points[is_track], SLANT * widths[is_track])
        return is_dead, is_track

    def _tracks(self) -> Iterator[tuple[Floats, Floats, float]]:
        """The ends and the radius of each straight stretch of an applicator, in this run or an earlier one."""
        for needle in placements(self._summary).values():
            yield np.array(needle["path"][0]), np.array(needle["path"][-1]), needle["radius"]
            for tine in needle.get("tines", ()):
                yield from ((start, end, needle["tine_radius"]) for start, end in pairwise(np.array(tine)))
        for track in self._summary.get("earlier_tracks", ()):
            yield np.array(track["start"]), np.array(track["end"]), track["radius"]

    def _is_surrounded(self, points: Floats, longest: Floats) -> Mask:
        """Whether, along two of x, y and z, each point is on a chord up to `longest` with both ends in the zone."""
        failures = np.zeros(len(points), dtype=int)
        for axis in np.eye(3):
            left = np.where(failures < 2, longest, 0.0)
            for direction in (axis, -axis):
                left = left - self._distances_to_zone(points, direction, left)
            failures += left < 0
        return failures < 2

    def _distances_to_zone(self, points: Floats, direction: Floats, reaches: Floats) -> Floats:
        """How far the zone is from each point in one direction, or infinity if it is beyond that point's reach."""
        found = np.full(len(points), np.inf)
        for depth in np.arange(STEP, reaches.max(initial=0), STEP):
            if len(rows := np.flatnonzero(np.isinf(found) & (depth <= reaches))):
                found[rows[self._probe(points[rows] + depth * direction)[0]]] = depth
        return found


def _distances_to_segment(points: Floats, start: Floats, end: Floats) -> Floats:
    if len(start) == 2:  # (r, z), on the axis
        start, end = np.insert(start, 1, 0), np.insert(end, 1, 0)
    along = np.clip((points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
    return np.linalg.norm(points - start - along[:, None] * (end - start), axis=1)
