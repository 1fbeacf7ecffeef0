"""What heat or cold does to a tissue: its tables `damage`, `injury` and `stasis`."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from fem_bioheat.case.fields import Flag, Temperature, number
from fem_bioheat.case.section import Mistake, Section, Tree
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.case.values import Table, read_value

type DamageModel = Literal["arrhenius", "cem43", "threshold", "three-state", "cold"]

HOT_THRESHOLD, COLD_THRESHOLD = 50.0, -40.0  # °C; conventions of the field
WARMEST_COLD_THRESHOLD = 20.0  # °C; a higher one is taken to be meant for heat
MAX_CYCLES = 10

Rate = Annotated[float, number(positive("frequency", "1/s"))]
Energy = Annotated[float, number(positive("energy per mole", "J/mol"))]
Span = Annotated[float, number(Kind("a difference of temperature", "K", low=0.01, high=1000))]

_KEYS = {
    "arrhenius": ("frequency_factor", "activation_energy"),
    "cem43": ("equivalent_minutes",),
    "threshold": ("threshold",),
    "cold": ("threshold", "cycles", "repeated_threshold", "thaw_temperature"),
    "three-state": ("forward_rate", "backward_rate", "temperature_scale", "initially_alive", "dead_fraction"),
}


class Damage(Section):
    """A model of cell death, for `damage` or `injury`. The three-state constants are O'Neill and others' (2011)."""

    model: DamageModel = "arrhenius"
    """The model that defines the zone."""
    onset: Temperature | None = None
    """The temperature below which the Arrhenius and three-state models kill nothing."""
    stops_perfusion: Flag = False
    """Multiplies the perfusion by exp(−Ω), where Ω is the damage."""

    frequency_factor: Rate | None = None
    """The frequency factor A of the Arrhenius model."""
    activation_energy: Energy | None = None
    """The activation energy E of the Arrhenius model."""

    equivalent_minutes: Annotated[float, number(positive("time", "min"))] = 240.0
    """The thermal dose that kills, in the CEM43 model."""

    threshold: Temperature = HOT_THRESHOLD
    """The temperature that kills, in the threshold model. In the cold model it is -40 °C by default."""

    cycles: Annotated[int, Field(strict=True, ge=2, le=MAX_CYCLES)] | None = None
    """In the cold model, tissue also dies if it reaches `repeated_threshold` in this many freezes."""
    repeated_threshold: Temperature = -20.0
    """The temperature that kills when it is reached in each of `cycles` freezes. The default is unconfirmed."""
    thaw_temperature: Temperature = 0.0
    """Two freezes count apart only where the tissue has been warmer than this between them."""

    forward_rate: Rate = 3.33e-3
    """The three-state model's rate constant of harm."""
    backward_rate: Annotated[float, number(Kind("frequency", "1/s", low=0))] = 7.77e-3
    """The three-state model's rate constant of healing."""
    temperature_scale: Span = 40.5
    """The rise over which the three-state model's forward rate grows by a factor of e."""
    initially_alive: Annotated[float, number(Kind("a share", "", low=0, high=0.999999))] = 0.99
    """The share of cells that start alive, in the three-state model. The default is unconfirmed."""
    dead_fraction: Annotated[float, number(Kind("a share", "", low=0.01, high=0.999))] = 0.8
    """The share of dead cells at the lesion's edge, in the three-state model. The default is unconfirmed."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        return {"threshold": COLD_THRESHOLD} | given if given.get("model") == "cold" else given

    def conflicts(self) -> Iterator[Mistake]:
        if self.model == "cold" and self.threshold > WARMEST_COLD_THRESHOLD:
            yield (
                ("threshold",),
                f'is {self.threshold:g} °C, but the model "cold" kills below it. Try -40.',
            )
        if self.model == "threshold" and self.threshold <= 0:
            yield ("threshold",), 'is freezing, but the model "threshold" kills above it. Set model = "cold".'
        if (
            self.cycles
            and not self.threshold < self.repeated_threshold < self.thaw_temperature
            and self.model == "cold"
        ):
            yield ("repeated_threshold",), "must lie between threshold and thaw_temperature."

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        constants = _KEYS["arrhenius"]
        if given.get("model", "arrhenius") == "arrhenius" or given.keys() & constants:
            for key in (key for key in constants if key not in given):
                yield (key,), 'is missing, and the Arrhenius model needs it. Add it, or set model = "cem43".'

    def unused_keys(self, also: Iterable[str]) -> set[str]:
        """The keys that neither this table's model reads, nor any of the models in `also`."""
        used = {key for model in (self.model, *also) for key in _KEYS[model]}
        return {key for keys in _KEYS.values() for key in keys} - used


def has_own_law(given: Tree) -> bool:
    """Whether a damage table, as typed, says which law it follows."""
    return "model" in given or given.keys() >= set(_KEYS["arrhenius"])


def law_of(model: str, table: Tree) -> tuple[Any, ...]:
    """What two resolved tables must share for the damage that one has gathered to mean the same in the other."""
    constants = {"arrhenius": _KEYS["arrhenius"], "three-state": _KEYS["three-state"][:-1]}
    constants["cold"] = ("cycles", "thaw_temperature")
    return model, *(table.get(key) for key in constants.get(model, ()))


def _relative_flow(given: Any) -> tuple[tuple[float, float], ...]:
    wrong = ValueError("must be rows of [share stalled, flow over its resting value], as in [[0, 1], [1, 0]]")
    try:
        curve = read_value({"table": given, "of": "damage"}, Kind("a factor", "", low=0))
    except ValueError:
        raise wrong from None
    if not isinstance(curve, Table) or curve.table[0] != (0, 1) or curve.table[-1][0] > 1:
        raise wrong
    return curve.table


class Stasis(Section):
    """How heat changes perfusion, in place of `stops_perfusion`. The defaults are used for kidney, but unconfirmed."""

    frequency_factor: Rate = 1.98e106
    """A in the Arrhenius integral Ω. The share of the vessels that have stalled is 1 − exp(−Ω)."""
    activation_energy: Energy = 6.67e5
    """E in the Arrhenius integral Ω."""
    onset: Temperature = 42.0
    """The temperature below which no vessels stall."""
    relative_flow: Annotated[tuple[tuple[float, float], ...], PlainValidator(_relative_flow)] = (
        (0.0, 1.0),
        (0.02, 1.6),
        (0.08, 0.82),
        (0.97, 0.12),
        (1.0, 0.0),
    )
    """Rows of [share of vessels stalled, factor on the perfusion], starting with [0, 1]."""

    @property
    def as_damage(self) -> Damage:
        """The Arrhenius model whose integral is this Ω."""
        return Damage(
            frequency_factor=self.frequency_factor, activation_energy=self.activation_energy, onset=self.onset
        )
