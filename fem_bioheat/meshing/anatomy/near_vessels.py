"""Vessels that get cells only in a zone around the applicators, and beyond it only a share of the cells there."""

from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.mesh.capsules import Capsule, within
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.meshing.anatomy.shell import Shell

# Out to this share of the way to the zone's edge, vessels have their usual cells. At the edge those are so many times
# larger. Both were chosen by trial, and change a lesion by about 0.1 %.
CORE, AT_EDGE = 0.5, 2.0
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

    def holds(self, points: Floats) -> Mask:
        return within(self.capsules, points)

    def coarsening(self, points: Floats) -> Floats:
        """The factor on the size of vessels' cells at each point. It rises toward the edge, where heat is slight."""
        shares = np.min([capsule.distances(points) / capsule.radius for capsule in self.capsules], axis=0)
        return np.interp(shares, (CORE, 1), (1, AT_EDGE))

    def shares(self, name: str, mesh: MeshData, hosts: Mask, volume: float) -> Floats:
        """The share that a vessel takes up of each of the cells `hosts`, outside the zone's core.

        They are sampled at 8 points in a cell, and then scaled so that none of the vessel's `volume` is lost there.
        """
        (places, pieces), vertices = lattice(3, 2), mesh.points[mesh.vertices]
        points = (places[pieces].mean(axis=1) @ vertices).reshape(-1, 3)
        shares = self.shells[name].holds(points).reshape(len(vertices), -1).mean(axis=1)
        is_outer = self.coarsening(vertices.mean(axis=1)) > 1
        meshed = np.where(is_outer & mesh.in_regions([name]), 1, shares * ~(is_outer & hosts)) @ mesh.cell_volumes
        shares *= is_outer & hosts
        return (shares * np.clip((volume - meshed) / (shares @ mesh.cell_volumes or 1.0), 0, 1.3)).clip(max=1)


def _stump(shell: Shell, capsules: list[Capsule]) -> Capsule | None:
    """A ball around the nearest place where a vessel is about as thick as on average, unless the capsules hold one."""
    radius, depths = shell.tube_radius, shell.distance(shell.inner_points)
    thick = shell.inner_points[depths >= 0.7 * depths.max()]
    if within(capsules, thick, -radius).any():
        return None
    centre = thick[capsules[0].distances(thick).argmin()]
    return Capsule.of(centre, centre, STUMP * radius)
