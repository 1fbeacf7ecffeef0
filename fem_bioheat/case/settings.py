"""The tables [mesh], [time], [output], [thermography] and [solver]."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from fem_bioheat.case.camera import SimulatedCamera
from fem_bioheat.case.damage import DamageModel
from fem_bioheat.case.fields import PLACE, Count, Duration, File, Flag, Length, LengthUnit, Moment, Names, number
from fem_bioheat.case.paths import find_path
from fem_bioheat.case.section import Mistake, Section, Tree
from fem_bioheat.case.units import TEMPERATURE, Kind, positive
from fem_bioheat.case.values import Value, read_value
from fem_bioheat.limits import STEPS

TOLERANCE = 0.02  # the default of mesh.tolerance: well below what is known of any tissue's values


def _degree(given: Any) -> int:
    if type(given) is not int or given not in (1, 2):
        raise ValueError("must be 1 or 2")
    return given


def _refinements(given: Any) -> int:
    if type(given) is not int or not 0 <= given <= 10:
        raise ValueError("must be a whole number from 0 to 10")
    return given


class Mesh(Section):
    """The order and size of the cells, and the accuracy that they are adapted to."""

    degree: Annotated[int, PlainValidator(_degree)] = 2
    """2 for curved quadratic cells, or 1 for straight linear ones, which need a much finer mesh."""
    scale: Annotated[float, number(Kind("a factor", "", low=0.01, high=100))] = 1.0
    """Multiplies every cell size. A finished mesh cannot be scaled."""
    refine: Annotated[int, PlainValidator(_refinements)] = 0
    """How many times every cell is halved, after the mesh is shared among ranks. It suits a finished mesh too."""
    tolerance: Annotated[float, number(Kind("a share", "", low=1e-6, high=0.5))] | None = None
    """The numerical error allowed, as a share of the rise in temperature and of the lesion. By default 0.02."""
    adapt: Flag | None = None
    """false keeps the geometry's own cells, whatever the physics needs. The error is still estimated."""
    max_unknowns: Count | None = None
    """The size beyond which the mesh is not refined for accuracy. By default it is less for a run of many steps."""
    vessel_reach: Length | None = None
    """How far from the applicators a patient's vessels get cells. By default, as far as the heat gets."""

    @property
    def adapts(self) -> bool:
        return self.adapt is not False

    @property
    def allowed_error(self) -> float:
        """The `tolerance`, or its default."""
        return self.tolerance or TOLERANCE

    @property
    def refined_to(self) -> float:
        """The error to refine to. A `scale` above 1 enlarges the refined cells too, unless `tolerance` is set."""
        return self.tolerance or TOLERANCE * max(self.scale, 1) ** (self.degree + 1)

    @property
    def looseness(self) -> float:
        """The `tolerance` over its default."""
        return self.allowed_error / TOLERANCE

    @property
    def size_factor(self) -> float:
        """The factor on the sizes that the physics asks for. The error goes as their cube, or square if linear."""
        return self.scale * (self.looseness ** (1 / 3) if self.degree == 2 else 0.4 * self.looseness**0.5)


def _initial(given: Any) -> Value | Path | Literal["steady"]:
    if given == "steady":
        return "steady"
    if isinstance(given, str | Path) and (folder := find_path(given)) and (folder / "summary.json").is_file():
        return _finished(folder)
    if isinstance(given, Path) or (isinstance(given, str) and (given[:1].isalpha() or {"/", "\\"} & set(given))):
        raise ValueError('must be a temperature, { formula = "..." }, "steady" or the results folder of a run')
    return read_value(given, TEMPERATURE, PLACE)


def _finished(folder: Path) -> Path:
    """The folder of a finished run. For a treatment of several steps, that is the folder of its last."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if summary["status"] == "finished" and "study" not in summary:
            return (folder / summary["steps"][-1]["runs"][-1]["folder"] if "steps" in summary else folder).resolve()
    raise ValueError("is not the folder of a run that has finished. Finish that with --resume, or choose another")


class Time(Section):
    """The duration of a run over time, its initial temperature, and its time steps."""

    duration: Duration
    """The length of the whole run. It is required, except in a case with steps."""
    initial: Annotated[Value | Literal["steady"] | Path, PlainValidator(_initial)] = 37.0
    """A temperature, a formula of position, "steady" for the body at rest, or the folder of an earlier run."""
    tolerance: Annotated[float, number(Kind("a share", "", low=1e-9, high=0.1))] | None = None
    """The error allowed in a step, as a share of the largest change of temperature so far, or of 1 K."""
    max_step: Duration | None = None
    """The longest step. By default a tenth of the run."""
    step: Duration | None = None
    """A fixed step with no error control, for studies of convergence."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        for key in ("tolerance", "max_step"):
            if "step" in given and key in given:
                yield (key,), "does nothing beside a fixed step. Remove one of them."

    def conflicts(self) -> Iterator[Mistake]:
        for key, step in (("step", self.step), ("max_step", self.max_step)):
            if step and self.duration / step > STEPS.value:
                yield (
                    (key,),
                    f"= {step:g} s makes over {STEPS.value:,} steps. Lengthen it, leave it out, or {STEPS.remedy}.",
                )


class Output(Section):
    """When fields are saved, besides the start and the end. With neither key, at every tenth of the run."""

    times: tuple[Moment, ...] | None = None
    """The times at which fields are saved."""
    every: Annotated[float, number(positive("time", "s"))] | None = None
    """The interval at which fields are saved."""
    damage: tuple[DamageModel, ...] = ()
    """Damage models to follow beside the one that defines the lesion."""
    checkpoint_every: Duration | None = None
    """The wall-clock time between checkpoints."""
    margin_ignores: Names | None = None
    """Boundaries and vessels that do not bound a margin, such as an organ's capsule or a plane of symmetry."""
    image: File | None = None
    """The patient's CT or MR, over which the report draws its slices. It is not copied into the results."""
    image_unit: LengthUnit | None = None
    """The unit of that image's coordinates, if it states none."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if "image_unit" in given and "image" not in given:
            yield ("image_unit",), "does nothing without output.image. Remove it."


def frame_times(time: Time, output: Output) -> list[float]:
    """The times after 0 at which the fields are saved."""
    every = output.every or (time.duration / 10 if output.times is None else time.duration)
    regular = (float(f"{n * every:.12g}") for n in range(1, math.ceil(time.duration / every)))
    return [*(output.times or ()), *regular, time.duration]


class Thermography(Section):
    """A thermogram: the skin's temperature, as an infrared camera sees it."""

    skin: Names = ("skin",)
    """The boundaries that the camera sees."""
    contrast: Flag = True
    """Whether to solve again without the tumours, for the difference."""
    healthy: dict[str, str] = {}  # noqa: RUF012
    """The tissue that each tumour has displaced, where the geometry cannot tell."""
    camera: SimulatedCamera | None = None
    """A camera whose image the run writes to camera.csv."""


def _option(given: Any) -> str | float | bool:
    if not isinstance(given, str | int | float):
        raise ValueError("must be text, a number, true or false")
    return given


Options = dict[str, Annotated[str | float | bool, PlainValidator(_option)]]


class Solver(Section):
    """PETSc options for each equation, without the leading dash. They are applied last."""

    heat: Options = {}  # noqa: RUF012
    """Options for the heat equation."""
    electric: Options = {}  # noqa: RUF012
    """Options for the electric potential."""
    light: Options = {}  # noqa: RUF012
    """Options for diffuse light."""
