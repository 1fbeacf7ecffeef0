"""Measured temperatures: histories at probes, or thermograms."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.case.schema import Case
from fem_bioheat.case.sheets import Column, plain, read_columns
from fem_bioheat.case.units import TEMPERATURE, Kind
from fem_bioheat.errors import CaseError, suggest

_TIME = Kind("time", "s", low=0)


@dataclass(frozen=True)
class Measurements:
    """One reading for each of `places`, which are rows of `points`."""

    points: Floats
    probes: list[str]  # the name of each point; none for a thermogram, whose points are on the skin
    places: Indices
    times: Floats | None  # None is the end of the run
    temperatures: Floats


def read_measurements(case: Case, path: Path, key: str) -> Measurements:
    try:
        listed = read_columns(path)
        if len(columns := {column.name: column for column in listed}) < len(listed) or "" in columns:
            raise ValueError("needs a header with a different name for each column")
        times = (
            columns.pop(name).read(_TIME) if (name := next((n for n in ("time", "t") if n in columns), None)) else None
        )
        is_thermogram = "temperature" in columns and bool(columns.keys() & {"x", "r"})
        found = (_thermogram if is_thermogram else _histories)(case, columns, times)
        if found.times is not None and not case.time:
            raise ValueError("has times, but the case is steady. Add [time], or remove that column")
        if found.times is not None and case.time and found.times.max() > case.time.duration * (1 + 1e-9):
            raise ValueError(f"goes on to {found.times.max():g} s, after the end. Lengthen time.duration")
    except ValueError as error:
        raise CaseError(f"{key} ({path.name}) {error}{'.' * (str(error)[-1] not in '.?')}").within(
            case._label
        ) from None
    return found


def _histories(case: Case, columns: dict[str, Column], times: Floats | None) -> Measurements:
    probes = {plain(name) + ending: name for name in case.probes for ending in ("", ".temperature")}
    if times is None and case.time:
        raise ValueError("needs a column time and one for each probe, or else the columns x, y, z and temperature")
    for column in (column for name, column in columns.items() if name not in probes):
        if not any(name.endswith(".temperature") for name in columns):  # a history.csv has other columns too
            raise ValueError(
                f'has a column "{column.heading}", which is not a probe. {suggest(column.heading, case.probes)}'
            )
    if not (names := [name for name in columns if name in probes]):
        raise ValueError("has no column that is named after a probe")
    table = np.array([columns[name].read(TEMPERATURE) for name in names])
    places, rows = np.nonzero(~np.isnan(table))
    if times is not None and np.isnan(times[rows]).any():
        raise ValueError("has a reading with no time")
    points = np.array(
        [np.pad(at := case.probes[probes[name]], (0, 3 - len(at)), constant_values=np.nan) for name in names]
    )
    return Measurements(
        points, [probes[n] for n in names], places, None if times is None else times[rows], table[places, rows]
    )


def _thermogram(case: Case, columns: dict[str, Column], times: Floats | None) -> Measurements:
    temperatures = columns["temperature"].read(TEMPERATURE)
    axes = [
        columns[axis].read(COORDINATE) if axis in columns else 0 * temperatures
        for axis in ("x" if "x" in columns else "r", "y", "z")
    ]
    table = np.column_stack([*axes, 0 * temperatures if times is None else times])[kept := ~np.isnan(temperatures)]
    if np.isnan(table).any():
        raise ValueError("has a temperature with no position or no time")
    points, places = np.unique(table[:, :3], axis=0, return_inverse=True)
    return Measurements(points, [], places.ravel(), None if times is None else table[:, 3], temperatures[kept])
