"""The ways from which an applicator may come, and which of them keep clear."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.display import length
from fem_bioheat.case.plans import Entry, Plan
from fem_bioheat.case.section import dotted
from fem_bioheat.case.stages import with_changes
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.studies.plan.tracks import FAR, Obstacles, Outline, Track, avoided_regions

SAMPLES = 300  # about how many approaches stand for a box or a cone
SHORTLIST = 6  # of them, from which burns are laid out. Both trade the best plan for time


@dataclass(frozen=True)
class Approach:
    """What the tracks of a plan have in common: they fan out from an `entry`, or else all have one `direction`."""

    entry: Floats | None = None
    direction: Floats | None = None

    def track(self, like: Track, centre: Floats) -> Track:
        """The track of an applicator `like` another, with the middle of its active part at `centre`."""
        along = self.direction if self.entry is None else self.entry - centre
        assert along is not None
        along = along / max(float(np.linalg.norm(along)), 1e-12)
        return replace(like, tip=centre - like.length / 2 * along, along=along, entry=self.entry)


def approaches_in(window: Entry) -> list[Approach]:
    """The approaches that stand for a window, from its middle outward. Its `candidates` keep their order."""
    if window.candidates:
        return [Approach(np.array(point)) for point in window.candidates]
    if window.min and window.max:
        low, high = np.array([window.min, window.max])
        counts = np.ones(3, dtype=int)
        while counts.prod() < SAMPLES and (high > low).any():
            counts[((high - low) / counts).argmax()] += 2
        axes = (np.linspace(a, b, n) if n > 1 else [(a + b) / 2] for a, b, n in zip(low, high, counts, strict=True))
        points = sorted(product(*axes), key=lambda point: round(math.dist(point, (low + high) / 2), 9))
        return [Approach(np.round(point, 9)) for point in points]
    axis, count = (
        np.array(window.direction) / np.linalg.norm(np.array(window.direction)),
        SAMPLES if window.angle else 1,
    )
    heights = np.linspace(1, math.cos(window.angle or 0), count)[:, None]
    turns = np.arange(count) * math.pi * (3 - math.sqrt(5))  # by the golden angle, which spreads them evenly
    across = np.column_stack([np.cos(turns), np.sin(turns)]) @ np.linalg.svd(axis[None])[2][1:]
    return [Approach(direction=each) for each in heights * axis + np.sqrt(1 - heights**2) * across]


def applicator_of(info: MeshInfo, table: Plan) -> tuple[str, Track]:
    """The dotted path and the track of the one applicator that a plan is to place."""
    key = "plan.entry" if table.entry else "plan.max_burns"
    if len(info.applicators) != 1 or info.dim + info.axisymmetric != 3:
        raise CaseError(
            f"{key} places one needle or antenna in a 3D or axisymmetric body, and this geometry has "
            f"{len(info.applicators)}. Give it one under geometry.needles or geometry.antennas."
        )
    if table.entry and info.axisymmetric:
        raise CaseError("plan.entry has no choice in an axisymmetric body, whose axis is the track. Remove it.")
    ((name, own),) = info.applicators.items()
    return dotted(("geometry", "antennas" if "antenna" in own else "needles", name)), Track.of(own)


class Access:
    """Where a plan's applicator can be put: within the body, and with its track clear of the obstacles."""

    def __init__(self, case: Case, table: Plan, mesh: MeshData) -> None:
        self.path, self.typed = applicator_of(mesh.info, table)
        self.obstacles, self._outline = Obstacles(case, mesh, avoided_regions(case, table)), Outline(mesh)
        self.clearance, self._has_window = table.least_clearance or 0.0, table.entry is not None
        own = Approach(self.typed.entry, self.typed.along)
        self._approaches = approaches_in(table.entry) if table.entry else [own]

    def placed(self, case: Case, track: Track) -> Case:
        """The case with its applicator on a track."""
        return with_changes(case, self.changes(track))

    def changes(self, track: Track) -> dict[str, list[float]]:
        return {f"{self.path}.{key}": value for key, value in track.keys().items()}

    def room(self, track: Track, most: float = 0.0) -> float:
        """By how much a track is clearer than it must be, up to `most`. It is below 0 if it cannot be used."""
        depth = self._outline.depth(track)
        if track.entry is not None:  # the active part must be in past the entry
            depth = min(depth, float((track.entry - track.tip) @ track.along) - track.length)
        room = min(self.obstacles.gap(track, self.clearance + most) - self.clearance, most)
        return min(room, depth) if depth < 0 else room

    def shortlist(self, centres: Floats) -> list[tuple[Approach, Track]]:
        """A few approaches that have a clear track to one of the `centres`, each with the first such track.

        The best comes first: it reaches an early centre, and has most room. The others differ from it as much as they
        can. Raises a CaseError if there is none.
        """
        found, closest = [], (-math.inf, self.typed)
        for approach in self._approaches:
            for number, track in enumerate(approach.track(self.typed, centre) for centre in centres):
                if (room := self.room(track, FAR)) >= 0:
                    found.append(((number, -round(room, 5)), approach, track))
                    break
                closest = max(closest, (room, track), key=lambda each: each[0])
        if not found:
            raise CaseError(self._why_not(closest[1]))
        found.sort(key=lambda each: each[0])
        better = found[: max(len(found) // 2, SHORTLIST)]
        directions, chosen = np.array([track.along for *_, track in better]), [0]
        while len(chosen) < min(SHORTLIST, len(better)):
            chosen.append(int((directions @ directions[chosen].T).max(axis=1).argmin()))
        return [better[place][1:] for place in dict.fromkeys(chosen)]

    def _why_not(self, closest: Track) -> str:
        gap, name = self.obstacles.nearest(closest)
        way = f"from {millimetres(closest.entry, 1)} " if closest.entry is not None else ""
        fault = f"passes {length(gap)} from {name}" if gap > 0 else f"runs into {name}"
        fault = fault if gap < self.clearance else "has its active part outside the body, or short of its entry"
        key, remedy = ("plan.entry", "Widen it") if self._has_window else (self.path, "Add plan.entry")
        return (
            f"{key} has no track to the tumour that keeps {length(self.clearance)} clear. The best, {way}with its tip "
            f"at {millimetres(closest.tip, 1)}, {fault}. {remedy}, lower plan.clearance, or shorten the active_length."
        )
