"""The inside of a coaxial antenna, as rings about its axis. Lengths are in metres, and z is from its very end."""

from dataclasses import astuple, dataclass
from typing import Any, Self

ENDLESS = 10.0  # where a ring ends that runs on out of the body


@dataclass(frozen=True)
class Ring:
    """A rectangle in the r-z plane: of a lossless dielectric, or of metal if it has no `permittivity`."""

    inner: float
    outer: float
    start: float
    end: float
    permittivity: float | None = None


@dataclass(frozen=True)
class AntennaSection:
    """An antenna's `rings`, of which a later one takes the place of an earlier one.

    Up to `point` it is ground to a cone. `cable` is the dielectric of its cable, from the feed back to the port.
    """

    rings: tuple[Ring, ...]
    point: float
    cable: Ring

    def as_tree(self) -> dict[str, Any]:
        """In the lists and numbers that JSON can hold."""
        cable, *rings = (list(astuple(ring)) for ring in (self.cable, *self.rings))
        return {"rings": rings, "point": self.point, "cable": cable}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        return cls(tuple(Ring(*ring) for ring in tree["rings"]), tree["point"], Ring(*tree["cable"]))

    def radius_at(self, z: float) -> float:
        """That of its outside, as it would be with no cone."""
        return max(ring.outer for ring in self.rings if ring.start <= z < ring.end)

    @property
    def steps(self) -> list[float]:
        """The places at which its outside widens."""
        starts = {ring.start for ring in self.rings if ring.start > 0}
        return sorted(z for z in starts if self.radius_at(z) > self.radius_at(z - 1e-9))
