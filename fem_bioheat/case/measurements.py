"""Reading measured temperatures from a spreadsheet: histories at probes, or thermograms."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import series, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.case.headings import AXES, Heading, plain
from fem_bioheat.case.schema import Case
from fem_bioheat.case.series import Series
from fem_bioheat.case.sheets import Column, Sheet, column_of, listed, read_sheet
from fem_bioheat.case.units import TEMPERATURE, Kind
from fem_bioheat.errors import CaseError, suggest

_TIME = Kind("time", "s", low=0)


@dataclass(frozen=True)
class Measurements:
    """Measured temperatures. Reading i is `temperatures[i]`, at `points[places[i]]` and `times[i]`."""

    points: Floats
    probes: list[str]  # the name of each point; none for a thermogram, whose points are on the skin
    places: Indices
    times: Floats | None  # None is the end of the run
    temperatures: Floats
    pixels: Floats | None = None  # the (column, row) of each point, if the readings are from images


def read_measurements(case: Case, path: Path, key: str) -> Measurements:
    """Reads the file that the case names at `key`. Raises a CaseError if it does not fit the case."""
    try:
        sheet = read_sheet(path)
        if not any(column.heading.text for column in sheet.numeric):
            raise ValueError("needs a header with a name for each column. If it is an image, add estimate.camera")
        columns = [column for column in sheet.columns if column.heading.text]  # the first may only count the rows
        others = [c for c in columns if c.heading.name in ("time", "temperature", *AXES) or not _at_probe(case, c)]
        has_places = any(column.heading.axis in ("x", "r") for column in others)
        if has_places and (temperature := column_of("temperature", others)):
            found = _thermogram(sheet, temperature, [column for column in others if column is not temperature])
        else:
            found = _histories(case, sheet, columns, _time_in(others))
        if found.times is not None and not case.time:
            raise ValueError("has times, but the case is steady. Add [time], or remove that column")
        if found.times is not None and case.time and found.times.max() > case.time.duration * (1 + 1e-9):
            raise ValueError(f"goes on to {found.times.max():g} s, after the end. Lengthen time.duration")
    except ValueError as error:
        stop = "" if str(error)[-1] in ".?" else "."
        raise CaseError(f"{key} ({path.name}) {error}{stop}").within(case._label) from None
    return found


def _time_in(columns: list[Column]) -> Column | None:
    return column_of("time", columns) or next((column for column in columns if column.heading.name == "t"), None)


def _read(sheet: Sheet, time: Column | None, *columns: Series) -> tuple[Floats | None, list[Floats]]:
    """The times, if there are any, and the other columns."""
    if time is None:
        return None, series.read(*columns)
    times, *rest = series.read(Series(sheet, time, _TIME, rises=True), *columns)
    return times, rest


def _at_probe(case: Case, column: Column) -> tuple[str, Column] | None:
    """The probe that a column is named after, and the column with any unit that follows that name."""
    probes = {plain(name) + ending: name for ending in (".temperature", "") for name in case.probes}
    if column.heading.name in probes:
        return probes[column.heading.name], replace(column, heading=replace(column.heading, may_hold_unit=False))
    for stem, unit in () if column.heading.unit else column.heading.possible_units():
        if plain(stem) in probes and units.measures(unit, TEMPERATURE):
            return probes[plain(stem)], replace(column, heading=Heading(stem, unit))
    return None


def _histories(case: Case, sheet: Sheet, columns: list[Column], time: Column | None) -> Measurements:
    """Reads a table that has a column for each probe."""
    if time is None and case.time:
        raise ValueError("needs a column time and one for each probe, or else the columns x, y, z and temperature")
    named = {column: _at_probe(case, column) for column in columns if column is not time}
    is_history = any(column.heading.name.endswith(".temperature") for column in named)  # which has other columns too
    for text in (c.heading.text for c, probe in named.items() if not (probe or c.is_text or is_history)):
        raise ValueError(f'has a column "{text}", which is not a probe. {suggest(text, case.probes)}')
    if not (found := [probe for probe in named.values() if probe]):
        raise ValueError("has no column that is named after a probe")
    if len(probes := dict(found)) < len(found):
        raise ValueError("has two columns for the same probe. Keep one")
    times, readings = _read(sheet, time, *(Series(sheet, column, TEMPERATURE) for column in probes.values()))
    places, rows = np.nonzero(~np.isnan(table := np.array(readings)))
    for row in () if times is None else rows[np.isnan(times[rows])]:
        raise ValueError(f"has a reading with no time on line {sheet.lines[row]}")
    points = np.array([np.pad(at := case.probes[name], (0, 3 - len(at)), constant_values=np.nan) for name in probes])
    return Measurements(points, list(probes), places, None if times is None else times[rows], table[places, rows])


def _axes(columns: list[Column]) -> dict[int, Column]:
    """The columns of coordinates, by axis number. A position on no axis is refused, lest it be taken for zero."""
    first = "x" if any(column.heading.axis == "x" for column in columns) else "r"
    found = (column_of("position", [c for c in columns if c.heading.axis == axis]) for axis in (first, "y", "z"))
    axes = {place: column for place, column in enumerate(found) if column}
    unnamed = [c for c in columns if c.heading.quantities == {"position"} and not c.heading.axis and not c.is_text]
    if unnamed and len(axes) < 3:
        raise ValueError(f"does not say which axis {listed(unnamed)} is along. Head it x, y or z, or remove it")
    return axes


def _thermogram(sheet: Sheet, temperature: Column, others: list[Column]) -> Measurements:
    """Reads a table that has a row for each reading, with its position."""
    axes = _axes(others)
    wanted = [Series(sheet, temperature, TEMPERATURE), *(Series(sheet, axis, COORDINATE) for axis in axes.values())]
    times, (temperatures, *coordinates) = _read(sheet, _time_in(others), *wanted)
    table, kept = np.zeros((len(temperatures), 4)), ~np.isnan(temperatures)
    table[:, list(axes)], table[:, 3] = np.transpose(coordinates), 0 if times is None else times
    for row in np.flatnonzero(kept & np.isnan(table).any(axis=1)):
        raise ValueError(f"has a temperature with no position or no time on line {sheet.lines[row]}")
    points, places = np.unique(table[kept, :3], axis=0, return_inverse=True)
    return Measurements(points, [], places.ravel(), None if times is None else table[kept, 3], temperatures[kept])
