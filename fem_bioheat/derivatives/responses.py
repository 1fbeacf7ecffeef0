"""The responses that have an adjoint. Their names are paths in summary.json, or like them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.responses import Name
from fem_bioheat.measures.levelset import LevelSet
from fem_bioheat.parallel import largest, total
from fem_bioheat.physics.damage import DamageField
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.time.state import Solution

if TYPE_CHECKING:
    from fem_bioheat.derivatives.linear import Tangent

SOFTNESS = 0.02  # K, the s of a soft maximum; a convention, which trades its bias against its smoothness
LEVEL_STEP = 1e-5  # of the central differences in a damage's levels; about the cube root of the rounding error


class Response(ABC):
    """One number that a run gives, with its derivatives in the run's states.

    All methods are collective. A derivative is this rank's contribution.
    """

    damage: DamageField | None = None  # that it depends on

    @abstractmethod
    def see(self, state: Solution) -> None:
        """Takes in the next state of the run."""

    @property
    @abstractmethod
    def value(self) -> float:
        """The response, once the run has ended."""

    @abstractmethod
    def seeds(self, index: int, state: Solution) -> Floats | float:
        """The response's derivative in a state's owned temperatures."""

    def curvature(self, index: int, state: Solution, tangents: Sequence["Tangent"]) -> Floats | float:
        """The second derivative in those, between each pair of tangents. The states come last first."""
        return 0.0


class WeightedTemperature(Response):
    """A weighted sum of nodal temperatures: at a time, at the end if that is None, or as a mean over the run."""

    def __init__(self, model: Model, nodes: Indices, weights: Floats, time: float | None, is_mean: bool) -> None:
        self._comm, self._time, self._is_mean = model.comm, time, is_mean
        self._weights = model.domain.sum_at_nodes(nodes.ravel(), weights.ravel())
        self._times: list[float] = []
        self._values: list[float] = []

    def see(self, state: Solution) -> None:
        self._times.append(state.time)
        self._values.append(float(self._weights @ state.temperature[: len(self._weights)]))

    @cached_property
    def _shares(self) -> Floats:
        """The weight of each state: by the trapezoidal rule for a mean, and otherwise 1 for the nearest."""
        times = np.array(self._times)
        if self._is_mean and times[-1]:
            return (np.diff(times, prepend=0) + np.diff(times, append=times[-1])) / (2 * times[-1])
        nearest = np.abs(times - (times[-1] if self._time is None else self._time)).argmin()
        return 1.0 * (np.arange(len(times)) == nearest)

    @property
    def value(self) -> float:
        return self._comm.allreduce(float(self._shares @ self._values))

    def seeds(self, index: int, state: Solution) -> Floats | float:
        return self._shares[index] * self._weights


class SoftMaximum(Response):
    """A smooth maximum of the temperature: s ln Σ exp(T / s) over some nodes and all steps.

    It is above the true maximum by s ln(how many values are near it).
    """

    def __init__(self, model: Model, nodes: np.ndarray) -> None:
        self._comm, self._owned = model.comm, model.domain.owned
        self._nodes = np.flatnonzero(nodes[: self._owned])
        self._value, self._slopes = -np.inf, np.zeros(1)

    def see(self, state: Solution) -> None:
        if state.origin != "switch":
            values = state.temperature[self._nodes]
            top = max(largest(self._comm, values), self._value)
            sums = total(self._comm, np.exp((values - top) / SOFTNESS)) + np.exp((self._value - top) / SOFTNESS)
            self._value = top + SOFTNESS * np.log(sums)

    @property
    def value(self) -> float:
        return float(self._value)

    def _shares(self, state: Solution) -> Floats:
        values = state.temperature[self._nodes]
        return 0 * values if state.origin == "switch" else np.exp((values - self._value) / SOFTNESS)

    def seeds(self, index: int, state: Solution) -> Floats | float:
        return np.bincount(self._nodes, self._shares(state), self._owned)

    def curvature(self, index: int, state: Solution, tangents: Sequence["Tangent"]) -> Floats | float:
        shares, moves = self._shares(state), np.array([tangent.temperature[self._nodes] for tangent in tangents])
        self._slopes = self._slopes + self._comm.allreduce(moves @ shares)
        whole = np.outer(self._slopes, self._slopes) / self._comm.size if index == 0 else 0.0
        return ((moves * shares) @ moves.T - whole) / SOFTNESS


class DamageFunctional(Response):
    """A sum over cells of a function of each one's final levels of damage.

    `of(places in damage.cells, their levels)` gives each cell's part. It is differentiated by differences, in the cells
    whose part changes if their levels move by `reach`. `last` is the index of the final state.
    """

    damage: DamageField

    def __init__(
        self, model: Model, damage: DamageField, of: Callable[[Indices, Floats], Floats], reach: float
    ) -> None:
        self._comm, self._of, self._reach = model.comm, of, reach
        self.damage, self._place, self.last = damage, model.damages.index(damage), -1

    def see(self, state: Solution) -> None:
        self.last, self._state = self.last + 1, state.damages[self._place]

    @cached_property
    def _levels(self) -> Floats:
        self.damage.set(self._state)
        return self.damage.by_cell(self.damage.levels)

    @cached_property
    def _cells(self) -> Indices:
        """The cells whose part may change."""
        every = np.arange(len(self._levels))
        return np.flatnonzero(
            self._of(every, self._levels + self._reach) != self._of(every, self._levels - self._reach)
        )

    @property
    def value(self) -> float:
        return total(self._comm, self._of(np.arange(len(self._levels)), self._levels))

    def seeds(self, index: int, state: Solution) -> Floats | float:
        return 0.0

    def by_levels(self) -> Floats:
        """The response's derivative in the final levels."""
        cells, slopes = self._cells, np.zeros_like(self._levels)
        for node, step in enumerate(LEVEL_STEP * np.eye(slopes.shape[1])):
            up, down = (self._of(cells, self._levels[cells] + sign * step) for sign in (1, -1))
            slopes[cells, node] = (up - down) / (2 * LEVEL_STEP)
        return self.damage.by_cell_transposed(slopes)

    def curvature_in_levels(self, shifts: Sequence[Floats]) -> Floats:
        """Its second derivative between each pair of shifts of the final levels."""
        cells, levels = self._cells, self._levels[self._cells]
        moves = [self.damage.by_cell(shift)[cells] for shift in shifts]
        sizes = [largest(self._comm, np.abs(move)) for move in moves]
        steps = [self._reach / 2 / size if size > 0 else 1.0 for size in sizes]
        middle = self._of(cells, levels).sum()

        def second_difference(move: Floats) -> float:
            return self._of(cells, levels + move).sum() + self._of(cells, levels - move).sum() - 2 * middle

        matrix = np.zeros((len(moves),) * 2)
        for i, j in zip(*np.triu_indices(len(moves)), strict=True):
            a, b = steps[i] * moves[i], steps[j] * moves[j]
            matrix[i, j] = matrix[j, i] = (second_difference(a + b) - second_difference(a - b)) / (
                4 * steps[i] * steps[j]
            )
        return matrix


def _ablated(model: Model, regions: list[str], is_share: bool) -> Response:
    """The lesion's volume within some regions, or its share of them."""
    domain, damage = model.domain, model.damage
    volumes = domain.volumes[damage.cells] * domain.in_regions(regions)[damage.cells]
    volumes /= total(model.comm, volumes) + sum(map(domain.unmeshed_volume, regions)) if is_share else 1
    nodes, info = domain.cells[damage.cells], domain.info

    def of(cells: Indices, levels: Floats) -> Floats:
        return (
            LevelSet(domain.simplex, domain.points, nodes[cells], levels, info.axisymmetric).shares() * volumes[cells]
        )

    return DamageFunctional(model, damage, of, reach=0.3)


def _dose(model: Model, name: Name) -> Response:
    """The CEM43 at a probe, or its mean over a region."""
    domain, damage = model.domain, model.compared["cem43"]
    limits = [
        damage.laws[region].given.equivalent_minutes if region in damage.laws else 0.0 for region in domain.info.regions
    ]
    minutes = np.array(limits)[domain.cell_regions[damage.cells], None]
    if name.group == "probes":
        nodes, shapes = domain.locate(domain.in_mesh_coordinates(model.case.probes[name.item]))
        shares = 1.0 * (domain.cells[damage.cells] == nodes[:1, None]).all(axis=2).any(axis=0)[:, None]
        shapes = shapes if len(nodes) else np.zeros((1, domain.cells.shape[1]))
    else:
        shapes, shares = domain.quadrature_rule(damage.cells)
        shares *= domain.in_regions([name.item])[damage.cells, None]
        shares /= total(model.comm, shares) or 1
    return DamageFunctional(
        model, damage, lambda c, levels: (np.exp(levels @ shapes.T) * (minutes * shares)[c]).sum(axis=1), 0.01
    )


def response_of(model: Model, name: Name) -> Response | None:
    """Collective. The response of that name, or None if it has no adjoint and only the summary has it."""
    domain, (group, quantity) = model.domain, (name.group, name.quantity)
    is_mean = quantity.startswith("time_mean_")
    if (group, re.sub("^time_mean_", "", quantity)) == ("probes", "temperature"):
        point = domain.in_mesh_coordinates(model.case.probes[name.item])
        nodes, shapes = domain.locate(point)
        return WeightedTemperature(model, nodes, shapes, name.time, is_mean)
    if group == "regions" and name.item not in domain.info.regions:
        return None
    if group == "regions" and quantity in ("mean_temperature", "time_mean_temperature"):
        if model.case.tissues[name.item].flowing:
            return None
        weights = domain.node_volumes(domain.in_regions([name.item]))
        return WeightedTemperature(
            model, np.arange(len(weights)), weights / total(model.comm, weights), name.time, is_mean
        )
    if quantity == "smooth_max_temperature":
        return SoftMaximum(model, domain.nodes(domain.regions([name.item]) if group else domain.solid))
    if quantity in ("cem43", "mean_cem43"):
        return _dose(model, name)
    if name.text == "lesion.volume" and model.damage.laws:
        return _ablated(model, list(model.damage.laws), is_share=False)
    if quantity == "ablated_fraction" and name.item in model.damage.laws and "pieces" not in name.path[2:]:
        return _ablated(model, [name.item], is_share=True)
    return None
