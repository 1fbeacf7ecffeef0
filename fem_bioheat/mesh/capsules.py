"""Capsules, which are all that lies within a radius of a line segment. They mark the surroundings of applicators."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fem_bioheat.arrays import Floats, Mask

ALONG_SHAFT = 1 / 3  # of the reach around an applicator's active part: that around its shaft. A convention


class Capsule(NamedTuple):
    """The points within `radius` of the segment from `start` to `end`, in metres."""

    start: tuple[float, ...]
    end: tuple[float, ...]
    radius: float

    @classmethod
    def of(cls, start: Iterable[float], end: Iterable[float], radius: float) -> "Capsule":
        return cls(tuple(map(float, start)), tuple(map(float, end)), float(radius))

    def distances(self, points: Floats) -> Floats:
        """The distance of each point from the segment."""
        offsets, along = points - self.start, np.subtract(self.end, self.start)
        shares = (offsets @ along / (along @ along or 1.0)).clip(0, 1)
        return np.linalg.norm(offsets - shares[:, None] * along, axis=1)


def within(capsules: Iterable[Capsule], points: Floats, slack: Floats | float = 0.0) -> Mask:
    """Whether each point is in any of the capsules, or within `slack` of one."""
    return np.any([capsule.distances(points) < capsule.radius + slack for capsule in capsules], axis=0)


def around_applicators(applicators: Mapping[str, Mapping[str, Any]], reach: float) -> list[Capsule]:
    """All that is within `reach` of the active parts of the applicators of a `MeshInfo`, and close to their shafts."""
    found = []
    for applicator in applicators.values():
        tip, rim, end = np.array(applicator["path"])
        found += [Capsule.of(tip, rim, reach), Capsule.of(rim, rim + 2.5 * (end - rim), ALONG_SHAFT * reach)]
        found += [Capsule.of(tine[len(tine) // 2], tine[-1], reach) for tine in applicator.get("tines", ())]
    return found
