"""Whether the full run of a plan has met its limits, and what the plan's folder says of that."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_bioheat.case.plans import Plan
from fem_bioheat.report.quantities import Quantity
from fem_bioheat.studies.core.study import finite_or_none
from fem_bioheat.studies.plan.searching import Limits

type Final = dict[str, float | None]  # the outcome of a full run


def protecting(table: Plan) -> list[str]:
    """The keys of the limits that `protect` may have set."""
    return [f"regions.{name}.{share}_fraction" for name in table.protect or () for share in ("ablated", "injured")]


def violated(outcome: Final, limits: Limits) -> list[str]:
    """The keys of the limits that an outcome does not meet. A limit on what is not known is not met."""
    return [key for key, ends in limits.items() if (value := outcome[key]) is None or not ends[0] <= value <= ends[1]]


def warnings(outcome: Final, limits: Limits, remedy: str) -> Iterator[str]:
    """A warning that says what an outcome has missed, if anything."""
    if missed := violated(outcome, limits):
        values = {key: outcome[key] for key in ([*missed, "coverage"] if "margin" in missed else missed)}
        words = {key: "not known" if v is None else Quantity.of_response(key).words(v) for key, v in values.items()}
        misses = "; ".join(f"{key} is {value}" for key, value in words.items())
        yield f"No plan was found that meets the limits. In the nearest, {misses}. {remedy}"


def summary(
    outcome: Final, limits: Limits, values: dict[str, float], heating: float, cool_down: float, tries: int
) -> dict[str, Any]:
    """The entry `plan` of summary.json."""
    return {
        "feasible": not violated(outcome, limits),
        "values": values,
        "heating": heating,
        "cool_down": cool_down,
        "outcome": outcome,
        "limits": {
            key: {"min": finite_or_none(low), "max": finite_or_none(high)} for key, (low, high) in limits.items()
        },
        "tries": tries,
    }


def copy_markups(run: Path) -> None:
    """Puts the planned applicators beside the plan's report, if its full run has written them."""
    if (markups := run / "applicators.mrk.json").is_file():
        shutil.copyfile(markups, run.parent / markups.name)
