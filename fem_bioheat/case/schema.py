"""`Case`, the top level of a case file, which holds all the other tables."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator, PrivateAttr

from fem_bioheat.case import rules, units
from fem_bioheat.case.boundaries import Boundary
from fem_bioheat.case.context import case_folder, reading
from fem_bioheat.case.fields import Point
from fem_bioheat.case.geometry import Geometry
from fem_bioheat.case.overrides import override
from fem_bioheat.case.section import Mistake, Section, Tree, as_typed
from fem_bioheat.case.settings import Mesh, Output, Solver, Thermography, Time
from fem_bioheat.case.sources import AnySource
from fem_bioheat.case.sources.base import MAX_SWITCHES
from fem_bioheat.case.steps import TreatmentStep, conflicts_with_steps, with_total_duration
from fem_bioheat.case.tissues import PROPERTIES, Blood, Inclusion, Tissue

FORMAT = 1
STUDIES = ("sweep", "converge", "sensitivity", "uncertainty", "estimate", "plan")


def _format(given: Any) -> int:
    if type(given) is not int or given != FORMAT:
        raise ValueError(f"is not a format that this version reads. It reads {FORMAT}; upgrade for a later one")
    return given


class Case(Section):
    """Everything that a run needs, in SI and °C. It cannot be changed: `with_values` makes a changed copy."""

    format: Annotated[int, PlainValidator(_format)] = FORMAT
    """The version of this format. Later releases read earlier ones."""
    title: str = ""
    """A title for the report."""
    geometry: Geometry
    """The body's shape."""
    mesh: Mesh = Mesh.model_construct()
    """How finely the body is meshed."""
    blood: Blood = Blood.model_construct()
    """The blood that perfuses the tissues."""
    tissues: dict[str, Tissue]
    """The material of each region and each inclusion."""
    inclusions: dict[str, Inclusion] = {}  # noqa: RUF012
    """Balls of tissue that the mesh need not follow."""
    boundaries: dict[str, Boundary] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The condition on each boundary. One that is not listed is insulated."""
    sources: dict[str, AnySource] = {}  # noqa: RUF012
    """The sources of heat, which add up."""
    time: Time | None = None
    """The run's duration and time steps. Without this table the case is steady."""
    steps: Annotated[tuple[TreatmentStep, ...], Field(min_length=1)] | None = None
    """The steps of a treatment, such as overlapping burns, in place of time.duration."""
    output: Output = Output.model_construct()
    """What is saved, and when."""
    probes: dict[str, Point] = {}  # noqa: RUF012
    """Points whose temperature is followed. An axisymmetric case takes [r, z] or [x, y, z]."""
    thermography: Thermography | None = None
    """Asks for a thermogram, the map of the skin's temperature."""
    solver: Solver = Solver.model_construct()
    """Options for PETSc."""
    _folder: Path = PrivateAttr(default_factory=case_folder)
    _label: str = PrivateAttr(default="")

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        return with_total_duration({key: value for key, value in given.items() if key not in STUDIES})

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from rules.missing_properties(given)
        yield from rules.needs_time(given)
        yield from rules.late_outputs(given)
        yield from rules.unknown_sensors(given)
        yield from rules.inclusions(given)

    def conflicts(self) -> Iterator[Mistake]:
        if self.steps:
            yield from conflicts_with_steps(self._given)
        for name, source in self.sources.items():
            if self.time and len(source.switches(self.time.duration)) > MAX_SWITCHES:
                yield (
                    ("sources", name),
                    f"switches over {MAX_SWITCHES:,} times. Switch it less often.",
                )
        if self.time and isinstance(self.time.initial, Path) and self.thermography and self.thermography.contrast:
            yield (
                ("thermography", "contrast"),
                "needs a healthy body's start, which time.initial lacks. Set it to false.",
            )
        models = [tissue.damage for tissue in self.tissues.values() if tissue.damage]
        if "arrhenius" in self.output.damage and not any(model.frequency_factor for model in models):
            yield ("output", "damage"), 'holds "arrhenius", but no tissue has its constants. Add them, or remove it.'

    @classmethod
    def context_for_keys(cls, given: Tree) -> Tree:
        with suppress(LookupError, TypeError, ValueError):
            return {"blood_density": units.read(given["blood"]["density"], PROPERTIES["density"])}
        return {}

    @property
    def regions(self) -> dict[str, Tissue]:
        """The tissues that are not inclusions."""
        return {name: tissue for name, tissue in self.tissues.items() if name not in self.inclusions}

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """A copy with values replaced by their dotted paths, as `--set` does. None removes a key."""
        with reading(folder=self._folder):
            case = Case.model_validate(override(as_typed(self), values))
        case._label = self._label
        return case
