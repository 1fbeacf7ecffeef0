"""Keeping a sudden change at a boundary from ringing.

Until heat has crossed the first cell, the mesh cannot show the front, and Galerkin's method answers with ripples:
a wall that jumps from 37 to 90 °C cools the tissue beside it by several kelvin. One backward Euler step as long as the
cell's diffusion time τ hardly rings, so where τ is short the run takes that step.

Where τ is long, the rest of the body cannot wait. Then in the cells at the wall alone, until their own τ, conduction
and convection act on T + (τ − t) Ṫ, which leads straight to the same state. That conserves energy.
"""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case import Case
from fem_bioheat.case.boundaries import QUANTITIES
from fem_bioheat.case.section import leaves
from fem_bioheat.case.timing import jumps
from fem_bioheat.case.values import Value, evaluate, variables_of
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.domain import Part
from fem_bioheat.fem.equation import Expr, Term, live
from fem_bioheat.physics import boundaries, pennes

VISIBLE_JUMP = 0.5  # K across one cell, below which nothing is done; a convention. Ripples are up to a quarter of it
# The Fourier number α τ / h² by the cells' degree, chosen by trial. A shorter τ oscillates, and a longer one lags.
FOURIER = {1: 0.5, 2: 0.09}
LAYERS = 3  # of cells beside a wall, in which the term acts; a convention
THICKER = 2.5  # times as thick as those at the wall: a cell beyond them that is thicker is not damped; a convention
NEVER = -1e30  # s, the start time in a cell where the term has not acted
PROPERTIES = ("conductivity", "density", "specific_heat")
AT_REST = {"T": 37.0, "t": np.float64(0), "damage": 0.0}  # the state in which those are estimated


class BoundaryLayers:
    """Damps the oscillations in the cells at a wall, after the wall's temperature or flux has jumped.

    All methods are collective. Sizes and properties here are estimates, which only set how long the damping term acts.
    """

    def __init__(self, case: Case, values: Coefficients, temperature: Floats, unchanged: Collection[str]) -> None:
        """The fluxes of the `unchanged` boundaries go on from an earlier run, and so do not jump at the start."""
        self._case, self._values, self._temperature, self._unchanged = case, values, temperature, unchanged
        domain = self._domain = values.domain
        self._sizes = domain.thicknesses
        (k, self._conductivity), (rho, density), (c, specific_heat) = map(self._estimate, PROPERTIES)
        squares = FOURIER[domain.simplex.degree] * self._sizes**2
        self._diffusion_times = squares * density * specific_heat / self._conductivity
        self._k, self._diffusion_time = k, domain.cell_function(squares) * rho * c / k
        self.start_times = np.full(len(domain.cells), NEVER)  # when the term began to act in each cell
        self._start_function, self._last_end = domain.cell_function(self.start_times), 0.0
        self.unresolved = 0.0, 0.0  # the latest span of time in which a front is thinner than the cells
        at_start = self._jump_nodes(math.nextafter(0, 1), None)
        later = [domain.walls[name] for name, given in case.boundaries.items() if _jumps_in_time(given, case)]
        self._part = Part(np.flatnonzero(self._near(at_start | domain.nodes(*later))).astype(np.int32))
        self.may_be_needed = not domain.is_empty(self._part)

    def terms(self, rate: fem.Function, v: Expr) -> Iterator[Term]:
        """The damping terms: conduction and convection, acting on (τ − t) Ṫ."""
        domain = self._domain
        time_left = ufl.max_value(live(self._start_function) + self._diffusion_time - self._values.variable("t"), 0.0)
        yield Term(
            pennes.conduction(time_left * self._k, rate, v),
            self._part,
            is_active=self._is_damping,
            acts_in=self._damped_cells,
        )
        for name, boundary in self._case.boundaries.items():
            facets = domain.walls[name].entities
            wall = Part(facets[np.isin(facets[:, 0], self._part.entities)])
            if boundary.convection and not domain.is_empty(wall):
                h = self._values.value(f"boundaries.{name}.convection.h", boundary.convection.h, QUANTITIES["h"], wall)
                yield Term(
                    time_left * h * rate * v,
                    wall,
                    ("boundaries", name),
                    is_active=self._is_damping,
                    acts_in=self._damped_cells,
                )

    def _is_damping(self) -> bool:
        return self._values.time < self._last_end

    def _damped_cells(self) -> Mask:
        """With a little to spare, since the form works out their times for itself."""
        return self.start_times + 1.01 * self._diffusion_times > self._values.time

    def begin(self, time: float, earlier: float | None, spare: float) -> float:
        """Starts the damping at a switch. Call it before the fixed temperatures of `time` are put in.

        `earlier` is the time before the switch, if any. Returns the length of the backward Euler step to take now: τ if
        that is within the `spare` seconds, or else 0.
        """
        domain, jumped = self._domain, self._jump_nodes(time, earlier)
        longest = domain.largest(self._diffusion_times[self._near(jumped, layers=1)])
        if longest <= spare:
            return max(longest, 0.0)
        self.unresolved = time, time + longest
        damped = self._near(jumped) & (self._diffusion_times <= THICKER**2 * self._at_the_wall(jumped))
        self.recall(np.where(damped, time, self.start_times))
        return 0.0

    def _at_the_wall(self, jumped: Mask) -> Floats:
        """For each cell near the marked nodes, about the diffusion time of the nearest cells that have any."""
        domain, is_known = self._domain, self._near(jumped, layers=1)
        times = np.where(is_known, self._diffusion_times, 0.0)
        for _ in range(LAYERS - 1):
            nodes = domain.cells[times > 0]
            at_nodes = domain.with_ghosts(domain.mean_at_nodes(nodes.ravel(), times[times > 0].repeat(nodes.shape[1])))
            times = np.where(times > 0, times, at_nodes[domain.cells].max(axis=1))
        return times

    @property
    def time_left(self) -> Floats:
        """For how many more seconds the damping acts in each cell."""
        return np.maximum(self.start_times + self._diffusion_times - self._values.time, 0.0)

    @property
    def longest(self) -> float:
        """The seconds for which the damping acts, or has acted, in any cell."""
        return max(self._domain.largest(self._diffusion_times[self.start_times > NEVER]), 0.0)

    def recall(self, start_times: Floats) -> None:
        """Sets the time at which the damping began in each cell."""
        self.start_times = start_times
        self._domain.set_cell_values(self._start_function, start_times)
        self._last_end = self._domain.largest(start_times + self._diffusion_times)

    def _estimate(self, name: str) -> tuple[Expr, Floats]:
        """A property at rest in each cell, in UFL so that derivatives see it, and as numbers."""
        domain, shapes, numbers = self._domain, np.ones(len(self._domain.cells)), {}
        for region, tissue in self._case.regions.items():
            key, value, inside = f"tissues.{region}.{name}", getattr(tissue, name), domain.in_regions([region])
            if isinstance(value, tuple):  # given per axis
                key, value = f"{key}.0", value[0]
            elif tissue.flowing:
                value = 1.0
            numbers[region] = key, 1.0 if variables_of(value) else value
            if variables_of(value):
                shapes[inside] = evaluate(value, domain.place_of(domain.cells[inside, 0]) | AT_REST)
        parameter = self._values.by_region(numbers)
        return parameter * domain.cell_function(shapes), domain.cell_values(parameter) * shapes

    def _variables(self, nodes: Any, time: float) -> dict[str, Any]:
        return self._domain.place_of(nodes) | {"t": np.float64(time), "T": self._temperature[nodes]}

    def _jump_nodes(self, time: float, earlier: float | None) -> Mask:
        """The nodes where a boundary asks for a visible change of temperature across one cell."""
        domain, jumped = self._domain, []
        for name, boundary in self._case.boundaries.items():
            cells, facets = domain.walls[name].entities.T
            nodes = domain.cells[cells, domain.simplex.facet_nodes[facets].T]
            if boundary.temperature is not None:
                jump = evaluate(boundary.temperature, self._variables(nodes, time)) - self._temperature[nodes]
            elif name in self._unchanged:
                jump = np.zeros(1)
            else:
                flux = self._loss(name, nodes, time) - (0 if earlier is None else self._loss(name, nodes, earlier))
                jump = flux * self._sizes[cells] / self._conductivity[cells]
            is_visible = (np.abs(jump) + np.zeros(nodes.shape) > VISIBLE_JUMP).any(axis=0)
            jumped.append(Part(domain.walls[name].entities[is_visible]))
        return domain.nodes(*jumped)

    def _loss(self, name: str, nodes: Any, time: float) -> Floats:
        variables = self._variables(nodes, time)

        def coefficient(_: str, value: Value) -> Floats:
            return evaluate(value, variables)

        return boundaries.loss(self._case.boundaries[name], variables["T"], coefficient)

    def _near(self, nodes: Mask, layers: int = LAYERS) -> Mask:
        """The solid cells within some layers of the marked nodes."""
        domain = self._domain
        solid = np.isin(np.arange(len(domain.cells)), domain.solid.entities)
        for _ in range(layers):
            cells = nodes[domain.cells].any(axis=1) & solid
            nodes = domain.nodes(Part(np.flatnonzero(cells)))
        return cells


def _jumps_in_time(boundary: object, case: Case) -> bool:
    """Whether any of a boundary's values jumps in time."""
    return any(case.time and jumps(value, case.time.duration) for _, value in leaves(boundary))
