"""Responses: the results of a run that a study follows, such as "lesion.volume" or "probes.a.temperature@60".

A response's name is a path in summary.json, or one of a few more like them, with any time after an @.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fem_bioheat.case import units
from fem_bioheat.case.tissues import any_freezes
from fem_bioheat.errors import CaseError, refuse, suggest

if TYPE_CHECKING:
    from fem_bioheat.case.schema import Case

PIECE = re.compile(r"(.+)\.pieces\.(\d+)")  # of a tumour: its name, and the piece's number
_GROUPS = ("probes", "regions", "tumours", "sources")
_AT_A_TIME = ("temperature", "mean_temperature")
_OF_PROBES = ("temperature", "max_temperature", "time_mean_temperature")
_OF_REGIONS = (
    "volume",
    "min_temperature",
    "mean_temperature",
    "max_temperature",
    "time_mean_temperature",
    "smooth_max_temperature",
)
_UNITS = {
    "temperature": "°C",
    "contrast": "K",
    "overshoot": "K",
    "cem43": "min",
    "volume": "m^3",
    "energy": "J",
    "power": "W",
    "resistance": "ohm",
    "pause": "s",
}
_UNITS |= dict.fromkeys(("length", "diameter", "margin", "clearance"), "m") | dict.fromkeys(("start", "end"), "ohm")


@dataclass(frozen=True)
class Name:
    """The name of a response: its `text` as typed, and the `path` and `time` in that."""

    text: str
    path: tuple[str, ...]
    time: float | None

    @classmethod
    def of(cls, text: str) -> "Name":
        """Parses a name. Raises a CaseError if its time is wrong."""
        whole, at, when = text.rpartition("@") if re.search(r"@\s*[\d.]", text) else (text, "", "")
        group, _, rest = whole.partition(".")
        path = (group, *rest.rsplit(".", 1)) if group in _GROUPS else tuple(whole.split("."))
        if group == "tumours" and len(path) == 3 and (piece := PIECE.fullmatch(path[1])):
            path = (group, piece[1], "pieces", piece[2], path[2])
        try:
            return cls(
                text,
                tuple(part.strip('" ') for part in path),
                units.read(when, units.Kind("time", "s", low=0)) if at else None,
            )
        except ValueError as error:
            raise CaseError(f'The time in "{text}" {error}.') from None

    @property
    def group(self) -> str:
        return self.path[0] if len(self.path) > 1 else ""

    @property
    def item(self) -> str:
        return self.path[1] if len(self.path) > 2 else ""

    @property
    def quantity(self) -> str:
        return self.path[-1]

    @property
    def unit(self) -> str:
        if self.path == ("accuracy", "temperature"):
            return "K"
        if self.quantity.startswith("reflection"):
            return ""
        return _UNITS.get(self.quantity.rpartition("_")[2], "")

    def read_range(self, low: Any, high: Any, key: str) -> tuple[float, float]:
        """Converts bounds on this response, as typed at `key`, to SI and °C. One that is None is infinite."""
        kind = units.TEMPERATURE if self.unit == "°C" else units.Kind(self.quantity, self.unit)
        try:
            return (
                -math.inf if low is None else units.read(low, kind),
                math.inf if high is None else units.read(high, kind),
            )
        except ValueError as error:
            raise CaseError(f"{key} {error}.") from None


def is_in_summary(name: Name) -> bool:
    """Whether the response is a quantity that a run's summary.json has."""
    return not name.quantity.startswith(("time_mean", "smooth_max")) and "cem43" not in name.quantity


def offered(case: "Case") -> list[str]:
    """The names of the responses that a case has, or nearly: only its geometry tells which tissues are tumours."""
    regions = [name for name in case.tissues if name not in case.inclusions]
    names = ["max_temperature", "min_temperature", "smooth_max_temperature", "accuracy.temperature"]
    names += [f"probes.{name}.{quantity}" for name in case.probes for quantity in _OF_PROBES]
    names += [f"regions.{name}.{quantity}" for name in regions for quantity in _OF_REGIONS]
    names += [f"energy.{key}" for key in ("imbalance", "stored", "sources", "metabolism", "perfusion", "flowing")]
    names += [f"energy.boundaries.{name}" for name in case.boundaries]
    for name, source in case.sources.items():
        keys = ["energy" if case.time else "power", *source.summary_keys]
        names += [f"sources.{name}.{key}" for key in keys]
    if any_freezes(case.regions):
        names += [f"ice.{key}" for key in ("volume", "length", "diameter", "min_diameter")]
        names += [f"probes.{name}.lowest_temperature" for name in case.probes]
    if case.thermography:
        names += [f"thermography.{key}" for key in ("contrast", "min_temperature", "max_temperature")]
    if case.time:
        names += [f"probes.{name}.cem43" for name in case.probes] + [f"regions.{name}.mean_cem43" for name in regions]
        names += [f"damage.{model}.volume" for model in case.output.damage]
    if case.time and (damaged := [name for name in regions if case.tissues[name].damage]):
        names += ["accuracy.lesion"]
        names += [f"lesion.{key}" for key in ("volume", "length", "diameter", "min_diameter", "margin")]
        names += [f"{group}.{name}.ablated_fraction" for name in damaged for group in ("regions", "tumours")]
        names += [f"tumours.{name}.margin" for name in damaged]
        names += [f"tumours.{name}.pieces.0.{key}" for name in damaged for key in ("ablated_fraction", "margin")]
        if any(case.tissues[name].injury for name in damaged):
            names += [f"injury.{key}" for key in ("volume", "length", "diameter", "min_diameter")]
            names += [f"regions.{name}.injured_fraction" for name in damaged]
    return names


def read(case: "Case", texts: Iterable[str] | None, key: str, also: Iterable[str] = ()) -> list[Name]:
    """Parses and checks the responses listed at `key`.

    By default they are those of `also` that the case has, the lesion's volume and each probe; or else the peak.
    """
    known = offered(case)
    if texts is None:
        usual = [*also, "lesion.volume", *(f"probes.{name}.temperature" for name in case.probes)]
        texts = [text for text in usual if text in known] or [
            "max_temperature" if case.steps else "smooth_max_temperature"
        ]
    names, problems = [Name.of(text) for text in dict.fromkeys(texts)], []
    for name in names:
        if (whole := re.sub(r"\.pieces\.\d+\.", ".pieces.0.", ".".join(name.path))) not in known:
            problems.append(f'{key} holds "{name.text}", which this case does not have. {suggest(whole, known)}')
        elif name.time is not None and (name.quantity not in _AT_A_TIME or not case.time):
            problems.append(
                f'{key} holds "{name.text}", but only a temperature in a run over time has times. Remove the @.'
            )
        elif name.time is not None and case.time and name.time > case.time.duration:
            problems.append(f'{key} holds "{name.text}", which is after the end. Lengthen time.duration.')
    refuse(problems, case._label)
    return names


def prepared(case: "Case", names: Iterable[Name]) -> "Case":
    """The case with what these responses need: steps that land on their times, and the thermal dose."""
    values: dict[str, Any] = {}
    if times := {name.time for name in names if name.time}:
        values["output.times"] = sorted({*times, *(case.output.times or ())})
    if any("cem43" in name.quantity for name in names) and "cem43" not in case.output.damage:
        values["output.damage"] = [*case.output.damage, "cem43"]
    return case.with_values(values) if values else case
