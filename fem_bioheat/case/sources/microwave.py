"""The table of a microwave generator."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from fem_bioheat.case import units
from fem_bioheat.case.dielectrics import FREQUENCY
from fem_bioheat.case.fields import Duration, Names, number
from fem_bioheat.case.section import Mistake, Tree
from fem_bioheat.case.sources.base import Power, Source, changes_of_turn, names
from fem_bioheat.case.sources.control import Control
from fem_bioheat.case.units import Kind


def _share_lost(given: Any) -> float:
    figure, unit = units.split(given)
    if unit not in ("", "%", "dB"):
        raise ValueError(f'has the unit "{unit}". Give it as in "1.5 dB" or "30 %"')
    share = 1 - 10 ** (-min(abs(figure), 1e3) / 10) if unit == "dB" else units.read(given, Kind("a share", ""))
    if not 0 <= share < 0.999:
        raise ValueError('must be a share from 0 to below 1, or have its unit, as in "1.5 dB" or "30 %"')
    return share


class MicrowaveSource(Source):
    """A microwave generator that feeds an `antenna`, or several."""

    timed_keys = ("on", "in_turn")
    reads_peaks = True
    latent_tolerance = 1e-4  # with the usual 5e-4, drying lags and a lesion is 3 % too large
    summary_keys = (
        "reflection_start",
        "reflection_end",
        "forward_energy",
        "reflected_energy",
        "escaped_energy",
        "output_energy",
        "overshoot",
    )

    kind: Literal["microwave"] = "microwave"
    antenna: Names
    """The name of an antenna in [geometry.antennas], or a list of them."""
    frequency: Annotated[float, number(FREQUENCY)]
    """The frequency, as in "2.45 GHz"."""
    power: Power
    """The forward power for each antenna. With a `cable_loss` it is that at the generator."""
    cable_loss: Annotated[float, PlainValidator(_share_lost)] = 0.0
    """The share of the power that is lost before the antenna's feed. Also in dB, as in "1.5 dB"."""
    control: Control | None = None
    """A thermostat. The power is then the most that it may apply."""
    in_turn: Duration | None = None
    """Feeds the antennas one at a time, each for this long."""

    @classmethod
    def needs(cls, given: Tree) -> tuple[str, ...]:
        return ("microwave",)

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        antennas = names(given, "antenna")
        if len(set(antennas)) < len(antennas):
            yield ("antenna",), "names an antenna twice. List each once."
        elif "in_turn" in given and len(antennas) == 1:
            yield ("in_turn",), "needs two or more antennas. List them, or remove this."

    def switches(self, duration: float) -> set[float]:
        return super().switches(duration) | changes_of_turn(self.in_turn, duration)
