"""Regions that are given by their surfaces, and which one a point is in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.mesh.capsules import Capsule
from fem_bioheat.mesh.data import millimetres
from fem_bioheat.meshing.anatomy.near_vessels import VesselZone
from fem_bioheat.meshing.anatomy.shell import Shell

LARGEST_CELL = 0.014  # m; a convention, as for the built-in liver


@dataclass
class Anatomy:
    """A body whose regions are given by closed surfaces.

    Where regions overlap, the smaller one has the place. The body is all of them, or else what `outside` holds.
    """

    shells: dict[str, Shell]
    volumes: dict[str, float]  # as the file has them
    notes: list[str]
    outside: Shell | None = None
    frame: str | None = None  # RAS or LPS, if its files state one
    zone: VesselZone | None = None  # if there is one, its vessels are regions only within it

    def confine(self, vessels: Sequence[str], capsules: list[Capsule]) -> None:
        """Lets those of the named regions that it has claim only what is in the capsules. The largest keeps all."""
        if shells := {name: self.shells[name] for name in self.names[:-1] if name in vessels}:
            zone = VesselZone(shells, tuple(dict.fromkeys(capsules)))
            self.zone = None if all(zone.holds(shell.corners[:, 0]).all() for shell in shells.values()) else zone

    @property
    def names(self) -> list[str]:
        """The regions, from the smallest."""
        return sorted(self.volumes, key=self.volumes.__getitem__)

    @property
    def bounds(self) -> Floats:
        corners = np.concat([shell.bounds for shell in self.shells.values()])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def extent(self) -> str:
        """A sentence for messages, which says where the anatomy is."""
        return f"The anatomy spans {' to '.join(map(millimetres, self.bounds.round(4)))}."

    def holds(self, points: Floats) -> Mask:
        """Whether each point is in the body."""
        return self.outside.holds(points) if self.outside else self._any_holds(self.names, points)

    def _any_holds(self, names: list[str], points: Floats) -> Mask:
        held = np.zeros(len(points), dtype=bool)
        for name in reversed(names):
            held[~held] = self.shells[name].holds(points[~held])
        return held

    def claims(self, name: str, points: Floats) -> Mask:
        """Whether each point belongs to the named region and not to a larger one.

        A point that is in none goes to the nearest, since the mesh's outside is not exact.
        """
        if self.zone and name in self.zone.shells:
            held = self.zone.holds(points)
            held[held] = self._claims_anywhere(name, points[held])
            return held
        return self._claims_anywhere(name, points)

    def _claims_anywhere(self, name: str, points: Floats) -> Mask:
        own, larger = self.shells[name], self.names[self.names.index(name) + 1 :]
        held, (low, high) = own.holds(points), own.bounds
        near = np.flatnonzero(~held & (np.abs(points - (low + high) / 2) < 0.7 * (high - low).max()).all(axis=1))
        if len(free := near[~self._any_holds(larger, points[near])]):
            to_larger = np.min([self.shells[other].distance(points[free]) for other in larger], axis=0)
            held[free] = own.distance(points[free]) < to_larger
        return held

    @property
    def largest_cell(self) -> float:
        diagonal = float(np.linalg.norm(np.ptp(self.bounds, axis=0)))
        return max(min(LARGEST_CELL, diagonal / 20), diagonal / 50)

    @property
    def block(self) -> Floats:
        """The lowest and the highest corner of the block that the anatomy is carved out of."""
        return self.bounds + np.array([[-1], [1]]) * self.largest_cell
