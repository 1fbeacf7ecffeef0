"""Laying out burns so that their shapes cover some points and spare others. It solves nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.results.result import Result
from fem_bioheat.studies.plan.entries import Access, Approach
from fem_bioheat.studies.plan.shapes import Burn, solved_depths
from fem_bioheat.studies.plan.tracks import FAR, Track

STEPS = np.array([4, 2, 1, 0.5, 0.25]) * MM  # by which a search moves a burn, in turn
SWEEPS = 8  # the most times that it goes through all burns with one size of step
AMPLE = 2 * MM  # of slack, beyond which a layout is chosen for its clearance alone; a convention


@dataclass
class Demand:
    """Points that must be inside a zone of damage, if `sign` is 1, or outside it, if that is −1.

    The `offsets` are by how much the last solved treatment was deeper at each point than its burns' shapes.
    """

    points: Floats
    zone: str
    burn: Burn
    sign: int
    offsets: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.offsets = np.zeros(len(self.points))

    def slacks(self, depths: Floats) -> Floats:
        """By how much each point is on its right side, from a row of its depths for each burn."""
        return self.sign * (depths.max(axis=0) + self.offsets)

    def depths(self, tracks: Sequence[Track]) -> Floats:
        return np.array([self.burn.depths(track, self.points) for track in tracks])

    def learn(self, result: Result, tracks: Sequence[Track], at_most: float, at_least: float) -> None:
        """Corrects the shapes by a solved treatment, whose least slack is known to lie between two bounds."""
        depths = self.depths(tracks)
        self.offsets = np.nan_to_num(solved_depths(result, self.zone, self.burn, tracks, self.points) - depths.max(0))
        least = self.slacks(depths).min()
        self.offsets = (self.offsets + self.sign * (np.clip(least, at_least, at_most) - least)).round(5)


@dataclass(frozen=True)
class Layout:
    """The tracks of some burns, the deepest first. Its `slack` is the least of any point, by the burns' shapes."""

    approach: Approach
    tracks: list[Track]
    slack: float
    room: float  # the least of any track, as in `Access.room`


class Layouts:
    """Searches for the places of burns: by a pattern search, from clusters of the points of the first demand."""

    def __init__(self, access: Access, approaches: list[Approach], demands: list[Demand], on_axis: bool) -> None:
        self._access, self._approaches, self.demands, self._on_axis = access, approaches, demands, on_axis

    def slack(self, tracks: Sequence[Track]) -> float:
        return float(min(demand.slacks(demand.depths(tracks)).min() for demand in self.demands))

    def best(self, count: int, near: Layout | None = None) -> Layout | None:
        """The best layout of so many burns, or None if none has clear tracks.

        With one to stay `near`, only its approach is tried, since that is what the demands have learnt from.
        """
        random = np.random.default_rng(count)
        approaches = [near.approach] if near else self._approaches
        starts = [(each, centres) for each in approaches for centres in self._starts(each, count, random)]
        if near and len(near.tracks) == count:
            starts = [(near.approach, np.array([track.centre for track in near.tracks]))]
        found = [layout for start in starts if (layout := self._improved(*start, random)).room >= 0]
        return max(found, key=lambda each: round(min(each.slack, AMPLE) + 0.05 * each.room, 6), default=None)

    def _starts(self, approach: Approach, count: int, random: np.random.Generator) -> Iterator[Floats]:
        """The centres of clusters of the points, by Lloyd's method: round ones, and ones that lie side by side."""
        points = self.demands[0].points * ([0, 0, 1] if self._on_axis else 1)
        along = approach.track(self._access.typed, points.mean(axis=0)).along
        for shrinking in (0.0, 0.6)[: 1 + (count > 1 and not self._on_axis)]:
            seen = points - shrinking * np.outer(points @ along, along)
            centres = seen[[random.integers(len(seen))]]
            while len(centres) < count:
                centres = np.vstack([centres, seen[_gaps(seen, centres).min(axis=1).argmax()]])
            for _ in range(20):
                owners = _gaps(seen, centres).argmin(axis=1)
                members = [owners == n if (owners == n).any() else owners >= 0 for n in range(count)]
                centres = np.array([seen[own].mean(axis=0) for own in members])
            yield np.array([points[own].mean(axis=0) for own in members]).round(4)

    def _improved(self, approach: Approach, centres: Floats, random: np.random.Generator) -> Layout:
        """Moves one burn at a time, while that lessens how far the tracks are from clear, or else gains slack."""
        access = self._access
        tracks = [approach.track(access.typed, centre) for centre in centres]
        rooms, depths = [access.room(track) for track in tracks], [each.depths(tracks) for each in self.demands]
        for step in STEPS:
            score = self._score(depths, step)
            for _ in range(SWEEPS):
                before = score, sum(rooms)
                for burn, move in ((burn, move) for burn in range(len(tracks)) for move in self._moves(random)):
                    track = approach.track(access.typed, (tracks[burn].centre + step * move).round(4))
                    moved = [own.copy() for own in depths]
                    for own, demand in zip(moved, self.demands, strict=True):
                        own[burn] = demand.burn.depths(track, demand.points)
                    gained = self._score(moved, step)
                    if (gained > score or rooms[burn] < 0) and (room := access.room(track), gained) > (
                        rooms[burn],
                        score,
                    ):
                        tracks[burn], rooms[burn], depths, score = track, room, moved, gained
                if (score, sum(rooms)) == before:
                    break
        outward = np.mean([track.along for track in tracks], axis=0)
        tracks.sort(key=lambda track: float(track.centre @ outward))
        return Layout(approach, tracks, self.slack(tracks), min(access.room(track, FAR) for track in tracks))

    def _moves(self, random: np.random.Generator) -> Floats:
        axes = np.eye(3)[2:] if self._on_axis else Rotation.random(rng=random).as_matrix()
        return np.concat([axes, -axes])

    def _score(self, depths: list[Floats], step: float) -> float:
        """A smooth least slack, so that every burn gains by a move, and not only the one by the worst point."""
        slacks, width = np.concat([d.slacks(own) for d, own in zip(self.demands, depths, strict=True)]), step / 2
        least = slacks.min()
        return round(float(least - width * np.log(np.exp((least - slacks) / width).sum())), 7)


def _gaps(points: Floats, centres: Floats) -> Floats:
    return np.linalg.norm(points[:, None] - centres, axis=2)
