"""An applicator's track, and how far it keeps from what it must avoid. This is geometry alone, in 3D and in metres.

An axisymmetric body is its half plane y = 0, x ≥ 0, which has all the distances from a track on the axis.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.plans import Plan
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, suggest
from fem_bioheat.mesh.capsules import Capsule
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.facet_geometry import Facets, search_tree
from fem_bioheat.meshing.generate import anatomy_of

SPACING = 0.5 * MM  # the most between the points that stand for a surface
UNSEEN = SPACING / math.sqrt(3)  # the most by which a surface can be nearer than those points
FAR = 8 * MM  # a search gains nothing from a clearance that is this much more than is asked; a convention


def in_space(points: Floats) -> Floats:
    """Points in 3D, from points in 3D or in (r, z)."""
    return points if points.shape[-1] == 3 else np.insert(points, 1, 0.0, axis=-1)


@dataclass(frozen=True)
class Track:
    """The line of an applicator. Its active part is the `length` behind its `tip`, and it goes on out of the body."""

    tip: Floats
    along: Floats  # the unit vector from the tip toward the handle
    length: float
    radius: float
    entry: Floats | None = None

    @classmethod
    def of(cls, applicator: Mapping[str, Any]) -> "Track":
        """From an applicator of a `MeshInfo` or a summary."""
        tip, rim, _ = in_space(np.array(applicator["path"]))
        entry, length = applicator.get("entry"), math.dist(tip, rim)
        return cls(tip, (rim - tip) / length, length, applicator["radius"], entry and np.array(entry))

    @property
    def centre(self) -> Floats:
        """The middle of the active part."""
        return self.tip + self.length / 2 * self.along

    def points(self, length: float, spacing: float) -> Floats:
        return self.tip + np.linspace(0, length, math.ceil(length / spacing) + 1)[:, None] * self.along

    def keys(self) -> dict[str, list[float]]:
        """The keys of a needle or an antenna that put it here."""
        aim = {"direction": self.along} if self.entry is None else {"entry": self.entry}
        return {key: (value.round(9) + 0.0).tolist() for key, value in ({"tip": self.tip} | aim).items()}


def cloud_of(faces: Facets, spacing: float) -> Iterator[tuple[Floats, Floats]]:
    """Batches of points on some faces that are no farther apart than `spacing`, with the normal at each."""
    corners = faces.nodes[:, : faces.nodes.shape[2]]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    parts = np.ceil(1.05 * longest / spacing).clip(1, 200).astype(int)  # a curved edge is a little longer
    for count in np.unique(parts).tolist():
        points = (own := faces[parts == count]).points(count)
        yield in_space(np.concat(points)), in_space(own.normals.repeat(points.shape[1], axis=0))


def avoided_regions(case: Case, table: Plan) -> list[str]:
    """The regions that a track must keep clear of: the vessels, and those that the plan protects or avoids."""
    for name in (name for name in table.avoid or () if name not in case.regions):
        raise CaseError(f'plan.avoid holds "{name}", which is not a region. {suggest(name, case.regions)}')
    return list(dict.fromkeys([*flowing_in(case.tissues), *(table.protect or ()), *(table.avoid or ())]))


class Obstacles:
    """The surfaces of the regions that a track must keep clear of.

    A patient's are those of the label map or the files, since the mesh leaves out vessels that are far from the heat.
    A track comes from outside the body, so it cannot be within a region without crossing such a surface.
    """

    def __init__(self, case: Case, mesh: MeshData, names: list[str]) -> None:
        anatomy = anatomy_of(case.geometry) if names else None
        self._clouds: dict[str, Floats] = {}
        for name in names:
            if anatomy and name in anatomy.shells:
                corners = anatomy.shells[name].corners
                faces = Facets(corners, np.zeros((len(corners), 3)), False)
            else:
                faces = Facets.of(mesh, np.argwhere(mesh.in_regions([name])[:, None] & mesh.borders))
            self._clouds[name] = np.concat([points for points, _ in cloud_of(faces, SPACING)])
        self._span = float(np.linalg.norm(np.ptp(mesh.info.bounds, axis=0)))
        self._tree = search_tree(np.concat([np.empty((0, 3)), *self._clouds.values()]))

    def nearest(self, track: Track) -> tuple[float, str | None]:
        """The gap between a track's wall and the nearest region, and that one's name. It is never too large."""
        line = Capsule.of(track.tip, track.tip + self._span * track.along, track.radius)
        gaps = [(line.distances(cloud).min() - track.radius - UNSEEN, name) for name, cloud in self._clouds.items()]
        gap, name = min(gaps, default=(math.inf, None))
        return float(gap), name

    def gap(self, track: Track, most: float) -> float:
        """As `nearest`, for a search: it is quick, never more than that, and no more than about `most`."""
        reach = most + track.radius + UNSEEN + SPACING
        found = min(self._tree.query(track.points(self._span, SPACING), distance_upper_bound=reach)[0].min(), reach)
        return math.sqrt(max(found**2 - SPACING**2 / 4, 0)) - track.radius - UNSEEN

    def outcome(self, applicators: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
        """The least `clearance` of some applicators of a summary. There is none if there is nothing to avoid."""
        gaps = [self.nearest(Track.of(own))[0] for own in applicators.values()] if self._clouds else []
        return {"clearance": min(gaps)} if gaps else {}

    def summary(self, track: Track) -> dict[str, object]:
        """The entry of a burn in plan.burns."""
        gap, name = self.nearest(track)
        place = {"direction": (track.along.round(9) + 0.0).tolist()} | track.keys()
        return {**place, "clearance": gap if name else None, "nearest": name}


class Outline:
    """The body's outside, which the active part of an applicator must stay within."""

    def __init__(self, mesh: MeshData) -> None:
        is_outside = mesh.neighbours < 0
        for name, rows in mesh.named_facets.items():
            is_outside[tuple(rows.T)] &= name.removesuffix("_shaft") not in mesh.info.applicators
        faces = Facets.of(mesh, np.argwhere(is_outside))
        faces = faces[(faces.nodes[:, :, 0].max(axis=1) > 1e-9) | (not faces.axisymmetric)]  # the axis is no surface
        points, self._normals = map(np.concat, zip(*cloud_of(faces, 4 * SPACING), strict=True))
        self._tree = search_tree(points)

    def depth(self, track: Track) -> float:
        """About how far the wall of the active part is inside the body, at the least. It is below 0 if it is not."""
        distances, nearest = self._tree.query(points := track.points(track.length, 4 * SPACING))
        is_outside = np.vecdot(points - self._tree.data[nearest], self._normals[nearest]) > 0
        return float(-distances.mean() if is_outside.mean() > 0.5 else distances.min() - track.radius - 1.5 * MM)
