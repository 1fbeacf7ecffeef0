"""[sources.NAME]. A new kind is a subclass of Source and an entry in KINDS."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import PlainValidator

from fem_bioheat.case.fields import PLACE, Moment, Names, varying
from fem_bioheat.case.section import Mistake, Section, Tree, one_of
from fem_bioheat.case.units import Kind
from fem_bioheat.case.values import Value
from fem_bioheat.errors import suggest

POWER = Kind("power", "W", low=0)
DRIVES = {
    "power": POWER,
    "voltage_rms": Kind("voltage", "V", low=0),
    "current_rms": Kind("current", "A", low=0),
}
QUANTITIES = DRIVES | {"power_density": Kind("heat per volume", "W/m^3")}


def names(given: Tree, key: str) -> list[str]:
    """The names under a key of a table that has not been checked yet."""
    value = given.get(key)
    return [name for name in (value if isinstance(value, list) else [value]) if isinstance(name, str)]


class Source(Section):
    needs: ClassVar[tuple[str, ...]] = ()  # properties that every tissue must have
    boundary_keys: ClassVar[tuple[str, ...]] = ()  # keys that list boundaries
    region_keys: ClassVar[tuple[str, ...]] = ()

    kind: str
    on: tuple[tuple[Moment, Moment], ...] | None = None

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        given.setdefault("kind", cls.model_fields["kind"].default)  # in place: a typed source keeps its kind as a tree
        return given

    def conflicts(self) -> Iterator[Mistake]:
        for index, (start, end) in enumerate(self.on or ()):
            if end <= start:
                yield ("on", index), f"ends at {end:g} s, which is not after its start. Write [start, end]."

    def is_on(self, time: float) -> bool:
        return self.on is None or any(start < time <= end for start, end in self.on)


class RFSource(Source):
    """A radio-frequency generator between `electrodes` and `ground`."""

    needs = ("electrical_conductivity",)
    boundary_keys = ("electrodes", "ground")

    kind: Literal["rf"] = "rf"
    electrodes: Names
    ground: Names
    power: Annotated[Value, varying(POWER, "t")] | None = None
    voltage_rms: Annotated[Value, varying(DRIVES["voltage_rms"], "t")] | None = None
    current_rms: Annotated[Value, varying(DRIVES["current_rms"], "t")] | None = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of(given, *DRIVES)
        for name in set(names(given, "electrodes")) & set(names(given, "ground")):
            yield ("ground",), f'holds "{name}", which is an electrode too. Remove it from one of them.'


class HeatSource(Source):
    """A `power` spread evenly over `regions`, or a `power_density` in them. With no regions, the whole body."""

    region_keys = ("regions",)

    kind: Literal["heat"] = "heat"
    regions: Names | None = None
    power: Annotated[Value, varying(POWER, "t")] | None = None
    power_density: Annotated[Value, varying(QUANTITIES["power_density"], (*PLACE, "t", "T"))] | None = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of(given, "power", "power_density")


KINDS: dict[str, type[Source]] = {"rf": RFSource, "heat": HeatSource}


def source_type(given: Tree) -> type[Source] | None:
    return KINDS.get(given["kind"]) if isinstance(given.get("kind"), str) else None


def _read(given: Any) -> Source:
    if not isinstance(given, dict) or "kind" not in given:
        raise ValueError(f"must be a table with a kind. Choose from: {', '.join(KINDS)}")
    if (chosen := source_type(given)) is None:
        raise ValueError(f'has the unknown kind "{given["kind"]}". {suggest(given["kind"], KINDS)}')
    return chosen.model_validate(given)


AnySource = Annotated[Source, PlainValidator(_read)]
