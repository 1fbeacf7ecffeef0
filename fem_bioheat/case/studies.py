"""The tables of the studies. Each is read by its own command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from fem_bioheat.case.camera import MeasuringCamera
from fem_bioheat.case.context import reading
from fem_bioheat.case.fields import Count, Flag, Moment, Names, number
from fem_bioheat.case.overrides import ByPath, with_absolute_paths
from fem_bioheat.case.paths import existing_file
from fem_bioheat.case.plans import Plan, Range
from fem_bioheat.case.schema import Case
from fem_bioheat.case.section import Mistake, Section, Tree, as_typed, one_of
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.errors import CaseError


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
    """The key that the studies of responses share."""

    responses: Names | None = None
    """Results, by their paths in summary.json. By default the lesion's volume and each probe's final temperature."""


class Sensitivity(Study):
    """The derivatives of responses with respect to a case's values."""

    parameters: Names | None = None
    """The dotted paths of the values. By default every value that the equations hold."""
    order: Annotated[int, PlainValidator(_order)] = 1
    """2 adds second derivatives."""
    predict: dict[str, ByPath[Any]] = {}  # noqa: RUF012
    """Named sets of new values by path, or of changes such as "+20 %"."""


class Distribution(Section):
    """The probability distribution of one value."""

    distribution: Literal["normal", "lognormal", "uniform", "triangular"]
    """The distribution's shape."""
    mean: Any = None
    """The mean of a normal or lognormal distribution. By default the case's value."""
    sd: Any = None
    """The standard deviation of a normal or lognormal distribution. It may be a share, as in "30 %"."""
    min: Any = None
    """The lower end of a uniform or triangular distribution."""
    max: Any = None
    """The upper end of a uniform or triangular distribution."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        has_ends = given.get("distribution") in ("uniform", "triangular")
        for key in ("min", "max") if has_ends else ("sd",):
            if key not in given:
                yield (key,), "is missing. Add it."
        for key in given.keys() & (("mean", "sd") if has_ends else ("min", "max")):
            yield (key,), "does not go with this distribution. Remove it."


class Uncertainty(Study):
    """The spread of responses that follows from distributions of a case's values."""

    parameters: Annotated[ByPath[Distribution], Field(min_length=1)]
    """A distribution for each dotted path."""
    samples: Count = 64
    """The number of samples, a power of 2."""
    seed: Seed = 0
    """The random seed of the samples."""
    sobol: Flag = True
    """Whether to find Sobol's indices."""
    ranks_per_run: Count = 1
    """The runs are spread over groups of this many ranks."""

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
    """Runs of a case with changed values."""

    grid: ByPath[Levels] = {}  # noqa: RUF012
    """For each dotted path, a list of values or { from, to, count }."""
    runs: tuple[ByPath[Any], ...] = ()
    """Sets of values by path. Each is crossed with the grid."""
    ranks_per_run: Count = 1
    """The runs are spread over groups of this many ranks."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if not (given.get("grid") or given.get("runs")):
            yield (), 'needs a grid or a list of runs, as in grid."tissues.liver.perfusion" = [0.002, 0.004].'


class Converge(Study):
    """An estimate of the error of the mesh and of the time steps."""

    ratio: Annotated[float, number(Kind("a factor", "", low=1.3, high=4))] = 1.5
    """The ratio of the cell sizes of one mesh and the next."""


class History(Section):
    """An estimate of how one value went over time."""

    of: str
    """The dotted path of the value."""
    method: Literal["deconvolution", "sequential"] = "deconvolution"
    """Deconvolution with Tikhonov's regularisation, or Beck's sequential function specification."""
    future_steps: Count | None = None
    """The number of future steps in Beck's method. By default a sixth of the readings."""
    scan: Annotated[ByPath[Levels], Field(max_length=1)] = {}  # noqa: RUF012
    """The dotted path of one more unknown, with a list or a range of candidates for it."""

    def conflicts(self) -> Iterator[Mistake]:
        if self.future_steps and self.method != "sequential":
            yield ("future_steps",), 'is for method = "sequential". Set that, or remove this.'


def _files(given: Any) -> Path | tuple[Path, ...]:
    if not isinstance(given, list | tuple) or not given:
        return existing_file(given)
    files = []
    for item in given:
        try:
            files.append(existing_file(item))
        except ValueError as error:
            raise ValueError(f'holds "{item}", which {error}') from None
    return tuple(files)


class Estimate(Section):
    """A fit of a case's values to measured temperatures."""

    data: Annotated[Path | tuple[Path, ...], PlainValidator(_files)]
    """A table of measured temperatures. With a camera it is an image, or a list of images."""
    camera: MeasuringCamera | None = None
    """The thermal camera that took the images."""
    times: Annotated[tuple[Moment, ...], Field(min_length=1)] | None = None
    """The time of each image. By default one image is of the end of the run."""
    noise: Annotated[float, number(positive("a difference of temperature", "K"))] | None = None
    """The standard deviation of one reading, or of one pixel. By default the misfit."""
    unknowns: ByPath[Range] = {}  # noqa: RUF012
    """The values to fit, with bounds for each dotted path."""
    history: History | None = None
    """Estimates how one value went over time, in place of `unknowns`."""
    starts: Count = 5
    """The most starting points to fit from."""
    seed: Seed = 0
    """The random seed of the starting points."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        """Images are always a list. A results folder gets no copy of those, which may hold a name or a photograph."""
        is_one_image = "camera" in given and isinstance(given.get("data"), str | Path)
        return given | {"data": [given["data"]]} if is_one_image else given

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from one_of({key: value for key, value in given.items() if value}, "unknowns", "history")
        if "camera" in given and given.get("history"):
            yield ("history",), "needs probes, and cannot use a camera. Remove one of them."
        if "camera" not in given and "times" in given:
            yield ("times",), "is for the images of a camera. Add estimate.camera, or give the table a column time."
        if "camera" not in given and isinstance(given.get("data"), list):
            yield ("data",), "is a list, which only a camera's images can be. Add estimate.camera, or give one table."

    def require_enough(self, readings: int, unknowns: int) -> None:
        """Raises a CaseError if there are too few readings for the unknowns, and for the noise if not given."""
        if readings < unknowns + (self.noise is None):
            raise CaseError(
                f"estimate.data has {readings} readings, too few for {unknowns} unknowns. Fix some of them."
            )


TABLES = (Sensitivity, Uncertainty, Sweep, Converge, Estimate, Plan)


def table_of[S: Section](case: Case, kind: type[S], keys: Tree) -> tuple[Case, S]:
    """Reads a study's table, with `keys` replacing the case's own. Returns the case with that table, and the table."""
    name = kind.__name__.lower()
    if not isinstance(given := as_typed(case).get(name, {}), dict):
        raise CaseError(f"{name} must be a table, as in [{name}].").within(case._label)
    given = with_absolute_paths(given, case._folder, (name,)) | with_absolute_paths(
        as_typed(keys), Path.cwd(), (name,)
    )  # as --set does
    try:
        with reading(folder=case._folder, key=(name,)):
            return case.with_values({name: given}), kind.model_validate(given)
    except CaseError as error:
        raise error.within(case._label) from None


def mistakes(case: Case) -> Iterator[str]:
    """The mistakes in the keys of each study's table that the case has."""
    for kind in TABLES:
        try:
            if kind.__name__.lower() in as_typed(case):
                table_of(case, kind, {})
        except CaseError as error:
            yield from error.problems
