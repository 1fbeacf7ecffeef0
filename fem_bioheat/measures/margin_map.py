"""The margin at every place on a tumour's surface, and the shares of that surface where it is too small."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.units import MM
from fem_bioheat.measures.levelset import share_above_zero
from fem_bioheat.mesh.facet_geometry import Facets

WANTED = 5 * MM  # the margin that is commonly asked of an ablation
SHARES = {"surface_below_0": 0.0, "surface_below_5_mm": WANTED}  # by their keys in the summary


@dataclass(frozen=True)
class MarginMap:
    """The surface of one piece of a tumour, as triangles in 3D or segments in 2D, with a margin at each point. In m."""

    points: Floats
    faces: Indices
    margins: Floats

    def areas(self, axisymmetric: bool) -> Floats:
        return Facets(self.points[self.faces], np.empty(0), axisymmetric).areas

    def shares_below(self, level: float) -> Floats:
        """The share of each face on which the margin is less than `level`."""
        excess = self.margins[self.faces] - level
        shares = (excess < 0).all(axis=1).astype(float)
        is_crossed = (excess < 0).any(axis=1) & (excess >= 0).any(axis=1)
        shares[is_crossed] = 1 - share_above_zero(excess[is_crossed])
        return shares


def surface_shares(maps: Sequence[MarginMap | None], axisymmetric: bool) -> dict[str, float | None]:
    """The SHARES of some pieces' surfaces, taken together. They are None if a piece has no map."""
    known = [each for each in maps if each]
    if not maps or len(known) < len(maps):
        return dict.fromkeys(SHARES)
    areas = np.concat([each.areas(axisymmetric) for each in known])
    return {
        key: float(np.average(np.concat([each.shares_below(level) for each in known]), weights=areas))
        for key, level in SHARES.items()
    }
