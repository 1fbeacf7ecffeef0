"""Where a needle or an antenna lies: as the case types it, as 3D Slicer's markups have it, or centred on a target."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.fields import Count, Direction, Distance, File, Point3
from fem_bioheat.case.section import Mistake, Tree, one_of
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, blamed_on
from fem_bioheat.mesh.data import millimetres
from fem_bioheat.meshing.formats.markups import Pair, read_pairs
from fem_bioheat.meshing.scene.parts import Part, require_on_axis
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.meshing.scene.solids import unit_vector

SHORTEST = 1 * MM  # two points that are nearer than this give no direction that can be trusted; a convention


class Track(NamedTuple):
    """The line of an applicator, in metres."""

    tip: Floats
    along: Floats  # the unit vector from the tip toward the handle
    entry: Floats | None = None

    def pulled_back(self, distance: float) -> "Track":
        """The same line with its tip drawn back. An entry that the tip has passed is dropped."""
        tip = self.tip + distance * self.along
        has_entry = self.entry is not None and (self.entry - tip) @ self.along > SHORTEST
        return Track(tip, self.along, self.entry if has_entry else None)

    def summary(self) -> dict[str, Any]:
        return {} if self.entry is None else {"entry": self.entry.tolist()}


class Applicator(Part):
    """A straight instrument, which is placed by one of `tip`, `markups` and `target`."""

    tip: Point3 | None = None
    """The position of its very end. Give this, markups or a target."""
    direction: Direction | None = (0.0, 0.0, 1.0)
    """The direction from the tip toward the handle."""
    entry: Point3 | None = None
    """A point that the shaft passes through, as on the skin, in place of a direction."""
    target: str | None = None
    """A region, such as a tumour, on whose centroid the active part is centred. It needs an entry or a direction."""
    piece: Count | None = None
    """Which piece of the target, counting from the largest, which is the default."""
    markups: File | None = None
    """A .mrk.json or .fcsv file from 3D Slicer, with the tip and then a point on the shaft."""
    pair: Count | None = None
    """Which pair of points in the markups, counting from 1, where they have several."""
    pull_back: Distance | None = None
    """How far it has been drawn back along its shaft, from the place that the other keys give."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        return given if "tip" in given and "entry" not in given else {"direction": None} | given

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        given = {key: value for key, value in given.items() if value is not None}
        yield from one_of(given, "tip", "markups", "target")
        aims = [key for key in ("direction", "entry") if key in given]
        if "markups" in given:
            yield from (((key,), "does nothing beside markups, which give the direction. Remove it.") for key in aims)
        elif "target" in given or aims:
            yield from one_of(given, "entry", "direction")
        for key, needed in (("piece", "target"), ("pair", "markups")):
            if key in given and needed not in given:
                yield (key,), f"goes with {needed}. Remove it."

    def track(self, scene: Scene, key: str, middle: float) -> Track:
        """Where it lies in the scene. `middle` is the distance from its tip to the middle of its active part."""
        if self.markups:
            track = self._marked(scene, key)
        elif self.target is not None:
            track = self._aimed(self._centre(scene, key), key, max(middle, SHORTEST))
            track = track._replace(tip=track.tip - middle * track.along)
        else:
            track = self._aimed(np.array(self.tip), key, SHORTEST)
        require_on_axis(scene, key, track.tip, track.along)
        return track.pulled_back(self.pull_back) if self.pull_back else track

    def _aimed(self, start: Floats, key: str, least: float) -> Track:
        if self.direction is not None:
            return Track(start, unit_vector(self.direction))
        if np.linalg.norm((entry := np.array(self.entry)) - start) < least:
            raise CaseError(f"{key}.entry is within {least / MM:g} mm of {millimetres(start, 1)}. Move it to the skin.")
        return Track(start, unit_vector(entry - start), entry)

    def _centre(self, scene: Scene, key: str) -> Floats:
        centres, piece = scene.centres(region := str(self.target), f"{key}.target"), self.piece or 1
        if piece > len(centres):
            raise CaseError(f'{key}.piece = {piece}, but "{region}" has only {len(centres)}. Choose one of those.')
        shell = scene.anatomy.shells.get(region) if scene.anatomy else None
        if scene.anatomy and shell and not shell.holds(centres[[piece - 1]]).all():
            scene.anatomy.notes.append(
                f"{key} is centred on the centroid of {region}, {millimetres(centres[piece - 1], 1)}, which is not in "
                "that region. Check its place, or give its tip."
            )
        return centres[piece - 1]

    def _marked(self, scene: Scene, key: str) -> Track:
        assert self.markups
        if scene.anatomy is None:
            raise CaseError(
                f"{key}.markups need a patient's label map or surfaces. Give this body a tip in their place."
            )
        with blamed_on(f"{key}.markups ({self.markups.name})"):
            pair = self._chosen(read_pairs(self.markups))
        if scene.anatomy.frame is None:
            scene.anatomy.notes.append(
                f"{key}.markups are in {pair.frame}, and the anatomy states no frame, so both keep their own "
                "coordinates. Check where the applicator lies."
            )
        tip, entry = pair.in_frame(scene.anatomy.frame)
        return Track(tip, unit_vector(entry - tip), entry)

    def _chosen(self, pairs: list[Pair]) -> Pair:
        if (self.pair is None and len(pairs) > 1) or (self.pair or 1) > len(pairs):
            count = f"{len(pairs)} pairs" if len(pairs) > 1 else "1 pair"
            raise CaseError(f"has {count} of points. Choose one beside it, as in pair = {len(pairs)}.")
        pair = pairs[(self.pair or 1) - 1]
        if np.linalg.norm(pair.points[1] - pair.points[0]) < SHORTEST:
            raise CaseError("has its tip and its second point in one place. Move the second to the skin.")
        return pair
