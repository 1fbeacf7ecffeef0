"""[geometry], [mesh], [time], [output], [thermography] and [solver]."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, PlainValidator, PrivateAttr

from fem_bioheat.case.damage import DamageModel
from fem_bioheat.case.fields import PLACE, Duration, File, Flag, LengthUnit, Moment, Names, existing_file, number
from fem_bioheat.case.section import READING, Mistake, Section, Tree, one_of
from fem_bioheat.case.units import TEMPERATURE, Kind, positive
from fem_bioheat.case.values import Value, read_value
from fem_bioheat.errors import suggest

MAX_STEPS = 1_000_000


def _script(given: Any) -> str | Path:
    return given if isinstance(given, str) and given.isidentifier() else existing_file(given)


class Geometry(Section):
    """A `script` with that script's own parameters, or a `file` with its `unit`."""

    model_config = ConfigDict(extra="allow")

    script: Annotated[str | Path, PlainValidator(_script)] | None = None
    file: File | None = None
    unit: LengthUnit | None = None
    axisymmetric: Flag = False
    _folder: Path = PrivateAttr(default_factory=lambda: READING.get().folder or Path.cwd())

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of(given, "script", "file")
        if "file" in given and "script" not in given:
            if "unit" not in given:
                yield ("unit",), 'is missing. Say what the file\'s coordinates are in, as in unit = "mm".'
            for key in given.keys() - cls.model_fields.keys():
                yield (key,), f"is not a known key beside a file. {suggest(key, cls.model_fields)}"


def _degree(given: Any) -> int:
    if type(given) is not int or given not in (1, 2):
        raise ValueError("must be 1 or 2")
    return given


class Mesh(Section):
    degree: Annotated[int, PlainValidator(_degree)] = 2
    scale: Annotated[float, number(Kind("a factor", "", low=0.01, high=100))] = 1.0


def _initial(given: Any) -> Value | Literal["steady"]:
    if given == "steady":
        return "steady"
    if isinstance(given, str) and given[:1].isalpha():
        raise ValueError('must be a temperature, { formula = "..." } or "steady"')
    return read_value(given, TEMPERATURE, PLACE)


class Time(Section):
    """`tolerance` is the error allowed in one step, as a share of the largest change of temperature so far."""

    duration: Duration
    initial: Annotated[Value | Literal["steady"], PlainValidator(_initial)] = 37.0
    tolerance: Annotated[float, number(Kind("a share", "", low=1e-9, high=0.1))] | None = None
    max_step: Duration | None = None
    step: Duration | None = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        for key in ("tolerance", "max_step"):
            if "step" in given and key in given:
                yield (key,), "does nothing beside a fixed step. Remove one of them."

    def conflicts(self) -> Iterator[Mistake]:
        for key, step in (("step", self.step), ("max_step", self.max_step)):
            if step and self.duration / step > MAX_STEPS:
                yield (key,), f"= {step:g} s makes over {MAX_STEPS:,} steps. Lengthen it, or leave it out."


class Output(Section):
    """When fields are saved, besides the start and the end. With neither key, at every tenth of the run."""

    times: tuple[Moment, ...] | None = None
    every: Annotated[float, number(positive("time", "s"))] | None = None
    damage: tuple[DamageModel, ...] = ()  # models to follow beside the one that defines the lesion


class Thermography(Section):
    """`healthy` says which tissue each tumour has displaced, where the geometry cannot tell."""

    skin: Names = ("skin",)
    contrast: Flag = True
    healthy: dict[str, str] = {}  # noqa: RUF012


def _option(given: Any) -> str | float | bool:
    if not isinstance(given, str | int | float):
        raise ValueError("must be text, a number, true or false")
    return given


Options = dict[str, Annotated[str | float | bool, PlainValidator(_option)]]


class Solver(Section):
    """PETSc options for each equation, without the leading dash. They are applied last."""

    heat: Options = {}  # noqa: RUF012
    electric: Options = {}  # noqa: RUF012
    light: Options = {}  # noqa: RUF012
