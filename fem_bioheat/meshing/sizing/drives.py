"""How hard and how briefly each wall drives heat into the tissue at rest. These are estimates, to size cells by."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import Boundary, Case, HeatSource
from fem_bioheat.case.section import leaves
from fem_bioheat.case.settings import frame_times
from fem_bioheat.case.timing import knots
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.case.values import Value, evaluate, variables_of
from fem_bioheat.mesh.data import MeshData, coordinate_variables

SAMPLES = 4096  # of a wall's inputs over the run
PLACES = 64  # on a wall, at which those are taken
HELD = 1e9  # W/m²/K, the coefficient of convection that stands for a fixed temperature
RADIATING = 6.5  # W/m²/K, that of a black body near 33 °C


class Tissues:
    """The properties of a mesh's cells at rest, at the temperature of the blood."""

    def __init__(self, case: Case, mesh: MeshData) -> None:
        self._case, self._mesh = case, mesh
        self.solid = ~mesh.in_regions(flowing_in(case.tissues))

    def at_rest(self, points: Floats) -> dict[str, Any]:
        """The variables of formulas at some points, before the run."""
        places = coordinate_variables(list(np.moveaxis(points, -1, 0)), self._mesh.info.axisymmetric, np.hypot)
        return places | {"T": np.float64(self._case.blood.temperature), "t": np.float64(0), "damage": np.float64(0)}

    def value(self, name: str, cells: Indices) -> Floats:
        """A property in some cells. Of one that is given per axis, it is the least."""
        mesh, found = self._mesh, np.zeros(len(cells))
        for index, region in enumerate(mesh.info.regions):
            given, inside = getattr(self._case.tissues[region], name) or 0.0, mesh.cell_regions[cells] == index
            variables = self.at_rest(mesh.points[mesh.vertices[cells[inside]]].mean(axis=1))
            axes = [evaluate(part, variables) for part in (given if isinstance(given, tuple) else [given])]
            found[inside] = np.min(np.broadcast_arrays(*axes), axis=0)
        return np.nan_to_num(found).clip(min=0)

    def conductivity(self, cells: Indices) -> Floats:
        return self.value("conductivity", cells)

    def depths(self, cells: Indices, time: float) -> Floats:
        """How deep heat gets in so many seconds: the lesser of √(αt) and the perfusion length. It may be infinite."""
        blood = self._case.blood
        perfusion = blood.density * blood.specific_heat * self.value("perfusion", cells)
        storage = self.value("density", cells) * self.value("specific_heat", cells) / time
        with np.errstate(all="ignore"):
            depths = np.sqrt(self.conductivity(cells) / np.maximum(perfusion, storage))
        return np.where(self.solid[cells] & (depths > 0), depths, np.inf)


@dataclass(frozen=True)
class Drive:
    """What one wall does to the tissue under each of its facets."""

    facets: Indices  # rows of (cell, facet)
    flux: Floats  # W/m², the most that it would drive in or out of tissue that stayed at rest
    coefficient: Floats  # W/m²/K, by which that falls as the tissue follows
    time: float  # s, the shortest for which it acts or rests. It is infinite in a steady case

    def height(self, conductance: Floats) -> Floats:
        """The change of temperature at the wall, where the tissue takes so many W/m²/K."""
        return self.flux / (self.coefficient + conductance + 1e-300)


def shortest_time(case: Case, switches: Iterable[float]) -> float:
    """The least time from a switch to the next one, or to the next time at which the fields are saved."""
    if not case.time:
        return math.inf
    starts = np.array([moment for moment in switches if 0 <= moment < case.time.duration])
    ends = np.union1d(starts, frame_times(case.time, case.output))
    following = np.append(ends, np.inf)[ends.searchsorted(starts + 1e-9 * case.time.duration, "right")]
    return float((following - starts).min(initial=np.inf))


def wall_drives(case: Case, mesh: MeshData, tissues: Tissues) -> Iterator[Drive]:
    """The drive of each boundary that has a condition."""
    for name, boundary in case.boundaries.items():
        cells, facets = mesh.boundary(name).T
        if len(rows := mesh.boundary(name)[tissues.solid[cells] & mesh.borders[cells, facets]]):
            yield _drive(case, boundary, rows, mesh, tissues)


def _drive(case: Case, boundary: Boundary, rows: Indices, mesh: MeshData, tissues: Tissues) -> Drive:
    state = tissues.at_rest(mesh.points[mesh.facet_nodes(rows)])
    if case.time and isinstance(initial := case.time.initial, float) | bool(variables_of(initial)):
        state["T"] = evaluate(initial, state)  # type: ignore[arg-type]
    state = dict(zip(state, np.broadcast_arrays(*state.values()), strict=True))
    times = _times(case, boundary)
    some = np.linspace(0, state["T"].size - 1, PLACES).astype(int)
    signals = _loss(boundary, {name: values.ravel()[some, None] for name, values in state.items()} | {"t": times})
    signal = np.broadcast_to(signals, (PLACES, len(times)))[np.abs(signals).max(axis=1).argmax()]
    moments = np.unique([*times[:: len(times) // 16 + 1], times[np.abs(signal).argmax()]])
    flux = np.max([np.abs(_loss(boundary, state | {"t": moment})).max(axis=1) for moment in moments], axis=0)
    state["t"] = times[np.abs(signal).argmax()]
    coefficient = np.abs(_loss(boundary, state | {"T": state["T"] + 1}) - _loss(boundary, state)).max(axis=1)
    is_settled = case.time and case.time.initial == "steady"
    switches = _switches(times, signal, signal[0] if is_settled else 0.0)
    if evenly := _even_sources(case, mesh, rows[:, 0]):  # the wall then holds back tissue that warms all over
        flux = flux + 2 * coefficient
        switches += [0.0, *(m for source in evenly if case.time for m in source.switches(case.time.duration))]
    return Drive(rows, flux, coefficient, shortest_time(case, switches))


def _even_sources(case: Case, mesh: MeshData, cells: Indices) -> list[HeatSource]:
    """The sources that heat the regions of these cells evenly."""
    regions = {mesh.info.regions[index] for index in np.unique(mesh.cell_regions[cells])}
    return [
        source
        for source in case.sources.values()
        if isinstance(source, HeatSource)
        and not variables_of(source.power_density) & set("xyzr")
        and regions & set(source.regions or regions)
    ]


def _loss(boundary: Boundary, state: dict[str, Any]) -> Floats:
    """About the heat that leaves, in W/m². The estimate after the run sees to a kind of boundary that this lacks."""
    exchanges: list[tuple[Any, Value]] = [] if boundary.temperature is None else [(HELD, boundary.temperature)]
    if convection := boundary.convection:
        exchanges.append((evaluate(convection.h, state), convection.temperature))
    if radiation := boundary.radiation:
        exchanges.append((RADIATING * evaluate(radiation.emissivity, state), radiation.temperature))
    given = evaluate(boundary.evaporation or 0.0, state) - evaluate(boundary.heat_flux or 0.0, state) + 0 * state["T"]
    return np.nan_to_num(given + sum(h * (state["T"] - evaluate(outside, state)) for h, outside in exchanges))


def _times(case: Case, boundary: Boundary) -> Floats:
    """Times that show how a boundary's inputs change. The first is just before the run."""
    varying = [value for _, value in leaves(boundary) if "t" in variables_of(value)]
    if not (case.time and varying):
        return np.zeros(1)
    bends = np.array([0.0, *(moment for value in varying for moment in knots(value, case.time.duration))])
    times = np.concat([np.linspace(0, case.time.duration, SAMPLES), np.nextafter(bends, np.inf), bends])
    return np.unique([np.nextafter(0, -1), *times[(times >= 0) & (times <= case.time.duration)]])


def _switches(times: Floats, signal: Floats, before: float) -> list[float]:
    """The middle of each swing of a signal across its range: the edges of pulses, or half the periods of a wave."""
    if not (span := np.ptp([before, *signal])):
        return []
    swings = np.floor(np.abs(np.diff(signal, prepend=before)).cumsum() / span + 0.5)
    return times[np.diff(swings, prepend=0) > 0].clip(min=0).tolist()
