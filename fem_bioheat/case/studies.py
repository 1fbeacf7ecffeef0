"""The tables of the studies. Each is read by its own command."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from fem_bioheat.case.fields import Count, Distance, File, Flag, Names, Temperature, number
from fem_bioheat.case.schema import Case
from fem_bioheat.case.section import Mistake, Section, Tree, as_typed, dotted, one_of, reading
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.errors import CaseError

_ENDS_A_PATH = {"formula", "table", "file", "distribution", "from", "min", "max", "sd"}


def _flattened(given: Any, path: str = "") -> Any:
    """TOML reads a dotted path without quotes as tables within tables."""
    if not isinstance(given, dict) or (path and (given.keys() & _ENDS_A_PATH or not given)):
        return {path: given} if path else given
    parts = (_flattened(value, f"{path}.{dotted((key,))}" if path else key) for key, value in given.items())
    return {key: value for part in parts for key, value in part.items()}


type ByPath[T] = Annotated[dict[str, T], BeforeValidator(_flattened)]


def _order(given: Any) -> int:
    if type(given) is not int or given not in (1, 2):
        raise ValueError("must be 1 or 2")
    return given


def _seed(given: Any) -> int:
    if type(given) is not int or given < 0:
        raise ValueError("must be a whole number, 0 or more")
    return given


Seed = Annotated[int, PlainValidator(_seed)]


class Study(Section):
    responses: Names | None = None


class Sensitivity(Study):
    parameters: Names | None = None
    order: Annotated[int, PlainValidator(_order)] = 1
    predict: dict[str, ByPath[Any]] = {}  # noqa: RUF012


class Distribution(Section):
    distribution: Literal["normal", "lognormal", "uniform", "triangular"]
    mean: Any = None
    sd: Any = None
    min: Any = None
    max: Any = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        has_ends = given.get("distribution") in ("uniform", "triangular")
        for key in ("min", "max") if has_ends else ("sd",):
            if key not in given:
                yield (key,), "is missing. Add it."
        for key in given.keys() & (("mean", "sd") if has_ends else ("min", "max")):
            yield (key,), "does not go with this distribution. Remove it."


class Uncertainty(Study):
    parameters: Annotated[ByPath[Distribution], Field(min_length=1)]
    samples: Count = 64
    seed: Seed = 0
    sobol: Flag = True
    ranks_per_run: Count = 1

    def conflicts(self) -> Iterator[Mistake]:
        if self.samples & (self.samples - 1) or not 4 <= self.samples <= 2**16:
            yield ("samples",), "must be a power of 2 from 4 to 65536, as a Sobol sequence needs."


def _levels(given: Any) -> Any:
    is_range = isinstance(given, dict) and given.keys() == {"from", "to", "count"} and type(given["count"]) is int
    if not ((is_range and 2 <= given["count"] <= 100_000) or (isinstance(given, list) and given)):
        raise ValueError("must be a list of values, or { from = ..., to = ..., count = 5 }")
    return given


Levels = Annotated[Any, PlainValidator(_levels)]


class Sweep(Study):
    grid: ByPath[Levels] = {}  # noqa: RUF012
    runs: tuple[ByPath[Any], ...] = ()
    ranks_per_run: Count = 1

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if not (given.get("grid") or given.get("runs")):
            yield (), 'needs a grid or a list of runs, as in grid."tissues.liver.perfusion" = [0.002, 0.004].'


class Converge(Study):
    ratio: Annotated[float, number(Kind("a factor", "", low=1.3, high=4))] = 1.5


class Range(Section):
    min: Any = None
    max: Any = None

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if not given:
            yield (), "needs a min or a max."


class History(Section):
    of: str
    method: Literal["deconvolution", "sequential"] = "deconvolution"
    future_steps: Count | None = None
    scan: Annotated[ByPath[Levels], Field(max_length=1)] = {}  # noqa: RUF012

    def conflicts(self) -> Iterator[Mistake]:
        if self.future_steps and self.method != "sequential":
            yield ("future_steps",), 'is for method = "sequential". Set that, or remove this.'


class Estimate(Section):
    data: File
    noise: Annotated[float, number(positive("a difference of temperature", "K"))] | None = None
    unknowns: ByPath[Range] = {}  # noqa: RUF012
    history: History | None = None
    starts: Count = 5
    seed: Seed = 0

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of({key: value for key, value in given.items() if value}, "unknowns", "history")

    def require_enough(self, readings: int, unknowns: int) -> None:
        if readings < unknowns + (self.noise is None):
            raise CaseError(
                f"estimate.data has {readings} readings, too few for {unknowns} unknowns. Fix some of them."
            )


class Hold(Section):
    region: str
    min: Temperature = 40.0
    max: Temperature = 45.0

    def conflicts(self) -> Iterator[Mistake]:
        if self.min >= self.max:
            yield ("min",), "must be below max."

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {"min": (self.min, math.inf), "max": (-math.inf, self.max)}


class Plan(Section):
    vary: Annotated[ByPath[Range], Field(min_length=1)]
    tumours: Names | None = None
    margin: Distance = 0.0
    hold: Hold | None = None
    protect: Names | None = None
    limits: ByPath[Range] = {}  # noqa: RUF012
    tries: Count | None = None


def table_of[S: Section](case: Case, kind: type[S], keys: Tree) -> tuple[Case, S]:
    """The study's table with `keys` in it, and the case with that table."""
    name = kind.__name__.lower()
    if not isinstance(given := as_typed(case).get(name, {}), dict):
        raise CaseError(f"{name} must be a table, as in [{name}].").within(case._label)
    given |= as_typed(keys)
    if isinstance(data := keys.get("data"), str | Path) and Path(data).is_file():  # as --set does
        given["data"] = Path(data).resolve()
    try:
        with reading(folder=case._folder, key=(name,)):
            return case.with_values({name: given}), kind.model_validate(given)
    except CaseError as error:
        raise error.within(case._label) from None


def mistakes(case: Case) -> Iterator[str]:
    """In the keys of the studies' tables that the case has."""
    for kind in (Sensitivity, Uncertainty, Sweep, Converge, Estimate, Plan):
        try:
            if kind.__name__.lower() in as_typed(case):
                table_of(case, kind, {})
        except CaseError as error:
            yield from error.problems
