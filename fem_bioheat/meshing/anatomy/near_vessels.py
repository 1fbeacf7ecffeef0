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


@dataclass(frozen=True)
class VesselZone:
    """The vessels, by name, and the capsules within which they get cells."""

    shells: dict[str, Shell]
    capsules: tuple[Capsule, ...]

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

    def token(self, name: str, centres: Floats) -> int | None:
        """Which of some cells stands for a vessel that has got none, since a region cannot do without.

        It is the cell that is nearest to the vessel's farthest part. None if that part is in the zone.
        """
        inside = self.shells[name].inner_points
        if not len(far := inside[~self.holds(inside)]):
            return None
        return int(np.linalg.norm(centres - far[self.capsules[0].distances(far).argmax()], axis=1).argmin())
