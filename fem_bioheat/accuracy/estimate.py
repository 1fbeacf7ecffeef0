"""What is known of a run's numerical error once it has ended."""

from dataclasses import dataclass
from typing import Any

from fem_bioheat.arrays import Floats

LEAST_RISE = 0.01  # K. A smaller change of temperature is not followed to the tolerance; a convention


@dataclass(frozen=True)
class Error:
    """An estimated error, by where it comes from."""

    local: float = 0.0  # the cells at the place itself
    pollution: float = 0.0  # those elsewhere
    steps: float = 0.0
    inherited: float = 0.0  # such as that of an earlier run. It is not in the `total`, which refining lessens

    @property
    def mesh(self) -> float:
        return self.local + self.pollution

    @property
    def total(self) -> float:
        return self.mesh + self.steps


@dataclass(frozen=True)
class Estimate:
    """The errors of a run's answers, and where in this rank's cells they come from."""

    rise: float  # K, the largest change of temperature
    temperature: Error  # K, of the peak or of a probe, whichever is worst
    lesion: Error | None  # a share of its volume
    local_shares: Floats  # the error in each cell where it bears on an answer, as a share of that
    pollution_shares: Floats  # each cell's part of the pollution, as a share of the rise
    has_fronts: bool  # of latent heat
    has_dried: bool  # under a current
    is_rough: bool  # the peak is in a dried layer that no mesh resolves, and its error is not known
    vessel_reach: float | None = None  # m, out to which vessels need cells, if that is further than they had them

    def share(self, part: str = "total") -> float:
        """A part of the error, as a share of the rise or of the lesion, whichever is more."""
        of_rise = getattr(self.temperature, part) / max(self.rise, LEAST_RISE)
        return max(of_rise, getattr(self.lesion, part) if self.lesion else 0.0)

    def summary(self) -> dict[str, Any]:
        """The entry `accuracy` of summary.json."""
        lesion = self.lesion
        return {
            "temperature": self.temperature.total,
            "lesion": lesion and min(lesion.total + lesion.inherited, 1.0),
            "rise": self.rise,
            "mesh": {"temperature": self.temperature.mesh, "lesion": lesion and lesion.mesh},
            "steps": {"temperature": self.temperature.steps, "lesion": lesion and lesion.steps},
            "is_rough": self.is_rough,
        }
