"""A treatment followed by its cool-down, in which damage goes on growing."""

from collections.abc import Iterator
from typing import Any

from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.schema import Case
from fem_bioheat.case.section import dotted, leaves
from fem_bioheat.case.tissues import any_freezes
from fem_bioheat.case.values import Table, Value
from fem_bioheat.errors import CaseError

HEATING = 42.0  # °C; a boundary that is held above this is part of the treatment. A convention


def end_of_heating(case: Case) -> float:
    """When the last source is switched off. It is the run's end if a boundary heats or freezes, or nothing does."""
    assert case.time
    end = case.time.duration
    stops = [min(stop, end) for source in case.sources.values() for start, stop in source.spans(0, end) if start < end]
    return end if any(_boundaries(case, end)) else max((stop for stop in stops if stop > 0), default=end)


def with_cool_down(case: Case, seconds: float) -> Case:
    """The case up to the end of its heating, and `seconds` more in which whatever heated or froze is off.

    Other coolants go on.
    """
    end = end_of_heating(case)
    values: dict[str, Any] = {"time.duration": end + seconds}
    values["output.times"] = [*(time for time in case.output.times or () if time < end), end]
    for name, source in case.sources.items():
        if repeat := source.repeat:
            values[dotted(("sources", name, "repeat", "until"))] = (
                end if repeat.until is None else min(repeat.until, end)
            )
            continue
        spans = [(0.0, end)] if source.on is None else source.on
        values[dotted(("sources", name, "on"))] = [[start, min(stop, end)] for start, stop in spans if start < end]
    return case.with_values(values | dict(_boundaries(case, end)))


def paused(case: Case) -> Case:
    """The case with whatever heats or freezes off from its start, as in a cool-down."""
    values: dict[str, Any] = {dotted(("sources", name, "on")): [] for name in case.sources}
    values |= {dotted(("sources", name, "repeat")): None for name, source in case.sources.items() if source.repeat}
    return case.with_values(values | dict(_boundaries(case, -1.0)))


def _boundaries(case: Case, end: float) -> Iterator[tuple[str, Value]]:
    """New values of the boundaries, by path, for a heating that stops at `end`.

    After it no heat flux goes in, nothing that has heated is warmer than the blood, and nothing that has frozen tissue
    is colder.
    """
    freezes = any_freezes(case.tissues)
    for key, value in leaves(case.boundaries, ("boundaries",)):
        if value is not None and key[-1] in ("heat_flux", "temperature"):
            rest, harmless = (0.0, 0.0) if key[-1] == "heat_flux" else (case.blood.temperature, HEATING)
            known = [y for _, y in value.table] if isinstance(value, Table) else [value]
            if isinstance(value, Formula) or max(known) > harmless or (freezes and min(known) < 0):
                yield dotted(key), _ended(value, end, rest, dotted(key), freezes)


def _ended(value: Value, end: float, rest: float, key: str, freezes: bool) -> Value:
    """A value that is as before up to the time `end`.

    After it, it is no more than `rest`. If tissue `freezes`, it is also `rest` wherever it would be below zero.
    """
    if not isinstance(value, Table):
        text = value.formula if isinstance(value, Formula) else repr(value)
        capped = f"min({text}, {rest!r})"
        return Formula(
            f"where(t > {end!r}, {f'where(({text}) < 0, {rest!r}, {capped})' if freezes else capped}, {text})"
        )
    if value.of != "t":
        raise CaseError(f"{key} is a table of {value.of}, so its heating cannot be ended. Write it as a formula.")
    last = float(value.evaluate({"t": end}))
    after = rest if freezes and last < 0 else min(last, rest)
    return Table((*(row for row in value.table if row[0] < end), (end, last), (end, after)), "t")
