"""Vessels that get cells only in a zone around the applicators, and beyond it only a share of the cells there."""

from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.mesh.capsules import Capsule, within
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.meshing.anatomy.shell import Shell

STUMP = 3.0  # in a vessel's mean radii: the ball of it that has cells, however far it is from the applicators


@dataclass(frozen=True)
class VesselZone:
    """The vessels, by name, and the capsules within which they get cells."""

    shells: dict[str, Shell]
    capsules: tuple[Capsule, ...]

    @classmethod
    def of(cls, shells: dict[str, Shell], capsules: list[Capsule]) -> "VesselZone":
        """The zone with a part of each vessel in it, since a region cannot do without cells."""
        stumps = (_stump(shell, capsules) for shell in shells.values())
        return cls(shells, tuple(dict.fromkeys([*capsules, *filter(None, stumps)])))

    def holds(self, points: Floats, slack: Floats | float = 0.0) -> Mask:
        return within(self.capsules, points, slack)

    def shares(self, name: str, vertices: Floats) -> Floats:
        """The share of each tetrahedron that a vessel takes up outside the zone, from 27 points in it."""
        shell, centres = self.shells[name], vertices.mean(axis=1)
        radii = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
        near = np.flatnonzero(~self.holds(centres, -radii))
        near = near[shell.is_within(centres[near], radii[near]) | shell.holds(centres[near])]
        places, pieces = lattice(3, 3)
        points = (places[pieces].mean(axis=1) @ vertices[near]).reshape(-1, 3)
        shares = np.zeros(len(vertices))
        shares[near] = (shell.holds(points) & ~self.holds(points)).reshape(len(near), len(pieces)).mean(axis=1)
        return shares


def _stump(shell: Shell, capsules: list[Capsule]) -> Capsule | None:
    """A ball around the nearest place where a vessel is about as thick as on average, unless the capsules hold one."""
    radius, depths = shell.tube_radius, shell.distance(shell.inner_points)
    thick = shell.inner_points[depths >= 0.7 * depths.max()]
    if within(capsules, thick, -radius).any():
        return None
    centre = thick[capsules[0].distances(thick).argmin()]
    return Capsule.of(centre, centre, STUMP * radius)
