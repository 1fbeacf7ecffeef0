"""The tables [sources.NAME]. A new kind is a subclass of Source in its own file, and an entry in KINDS."""

from typing import Annotated, Any

from pydantic import PlainValidator

from fem_bioheat.case.section import Tree
from fem_bioheat.case.sources.base import Source
from fem_bioheat.case.sources.heat import FieldSource, HeatSource
from fem_bioheat.case.sources.laser import LaserSource
from fem_bioheat.case.sources.microwave import MicrowaveSource
from fem_bioheat.case.sources.rf import RFSource
from fem_bioheat.case.sources.ultrasound import UltrasoundSource
from fem_bioheat.errors import suggest

KINDS: dict[str, type[Source]] = {
    "rf": RFSource,
    "microwave": MicrowaveSource,
    "laser": LaserSource,
    "ultrasound": UltrasoundSource,
    "heat": HeatSource,
    "field": FieldSource,
}


def source_type(given: Tree) -> type[Source] | None:
    """The class for a source's table that has not been validated. None if its kind is missing or unknown."""
    return KINDS.get(given["kind"]) if isinstance(given.get("kind"), str) else None


def _read(given: Any) -> Source:
    if not isinstance(given, dict) or "kind" not in given:
        raise ValueError(f"must be a table with a kind. Choose from: {', '.join(KINDS)}")
    if (chosen := source_type(given)) is None:
        raise ValueError(f'has the unknown kind "{given["kind"]}". {suggest(given["kind"], KINDS)}')
    return chosen.model_validate(given)


AnySource = Annotated[Source, PlainValidator(_read)]
