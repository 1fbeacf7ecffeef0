"""The error that the mesh leaves in the temperature, at each node and time. It has two parts.

The local one is what a cell's polynomial cannot follow. The other is pollution: where the mesh misses some of the
energy of a field, as at an electrode's rim, the conductance of the whole body is off by that share, and so is the rise
of temperature everywhere.
"""

from functools import cached_property

import numpy as np

from fem_bioheat.accuracy.estimate import LEAST_RISE
from fem_bioheat.accuracy.residual import Enrichment, Residual
from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.fem.equation import Equation
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.system import System

FINER_MODE = 0.3  # the time that a cell takes to even out its error, over that of its own shape functions
JUMP = 0.2  # of a fixed temperature's jump: the error in the cells at it, until heat has crossed them
ALONG_LAYERS = 0.5  # of a bulge's square over the rise, as fitted to a heated corner and to a Gaussian
CLASH = 0.2  # of the range of the fixed temperatures: a step between two nodes that counts as a jump; a convention
LAG = 0.5  # of the change that is still to come while a wall's cells are damped: the error that this makes
DELAY = 0.1  # of the time for which they are damped: the shift in time that is left after a fixed temperature's jump
# By dimension, a factor on the error of a source's own field. The residual sees about half of that at an electrode's
# rim, and heat that is put in the wrong place there can count double. It is fitted to cooled needles.
SOURCE_GAIN = {1: 1.0, 2: 3.0, 3: 7.0}
# Of the voltage across a cell that dries: the error of the circuit, since a cell dries whole. It is fitted to
# a pulsed needle, by dimension.
DRYING = {1: 0.25, 2: 0.55, 3: 0.25}


class MeshError:
    """Follows the error from the mesh, which is sampled now and then during a run. All methods are collective."""

    def __init__(self, coupling: Coupling) -> None:
        self._coupling, self._model, self._domain = coupling, coupling.model, coupling.model.domain
        self._enrichment = Enrichment(self._domain)
        self._heat = Residual(self._enrichment, self._model.heat)
        cells = len(self._domain.cells)
        self.heights = np.zeros(cells)  # K, the local error in each cell at the last sample
        # The heat equation's error in each cell and its solution's energy, both summed over time.
        self._energies, self._energy = np.zeros(cells), 0.0
        self._source_shares = np.zeros(cells)  # of the energy of the sources' own fields
        self._sampled_sources: list[int] = []
        self._has_jumped = False
        self._voltages, self._dried = np.zeros(cells), np.zeros(cells)  # across each cell, and whether it has dried
        self._cells_at_nodes = self._at_nodes(np.ones(cells))

    def serialize(self, serializer: Serializer) -> None:
        names = "heights", "_energies", "_source_shares", "_voltages", "_dried"
        found = serializer.cellwise("cells", np.column_stack([getattr(self, name) for name in names]))
        vars(self).update(zip(names, found.T.copy(), strict=True))
        numbers = self._energy, self._sampled_sources, self._has_jumped
        self._energy, self._sampled_sources, self._has_jumped = serializer.value("numbers", numbers)

    def _at_nodes(self, values: Floats) -> Floats:
        domain = self._domain
        return domain.with_ghosts(domain.sum_at_nodes(domain.cells.ravel(), values.repeat(domain.cells.shape[1])))

    def _typical(self, values: Floats) -> Floats:
        """At each node, a mean of its cells' values that leans toward the largest."""
        return (self._at_nodes(values**4) / self._cells_at_nodes) ** 0.25

    def see_jump(self, change: Floats) -> None:
        """Notes that fixed temperatures have jumped, by this much at each node."""
        self._has_jumped = self._has_jumped or self._domain.largest(np.abs(change)) > 1e-6
        self.heights = self.heights + JUMP * np.abs(change)[self._domain.cells].max(axis=1)

    def see_sources(self) -> None:
        """Samples each source's own equation the first time that it has been solved. Its shape changes little after."""
        for index, (equation, system) in enumerate(self._coupling.auxiliary.items()):
            if index not in self._sampled_sources and self._coupling.has_solved(equation):
                self._sampled_sources.append(index)
                self._sample_source(equation, system)

    def _sample_source(self, equation: Equation, system: System) -> None:
        residual = Residual(self._enrichment, equation)
        errors = residual.errors(self._domain.with_ghosts(system.diagonals()[0]), self._nodes_at_fronts())
        gain = SOURCE_GAIN[self._domain.info.dim] ** (self._domain.simplex.degree / 2)
        self._source_shares = np.maximum(self._source_shares, gain * errors.energies / (residual.energy() or np.inf))
        if equation.name == "electric":  # it is solved for 1 V
            self._voltages = np.maximum(self._voltages, np.ptp(equation.unknown.x.array[self._domain.cells], axis=1))

    def _nodes_at_fronts(self) -> Mask:
        """The nodes of the cells that hold latent heat, or have lost some of their conductivity."""
        marks = np.zeros(len(self._domain.points), dtype=bool)
        if content := self._model.content:
            marks[content.points.nodes[content.is_latent | (content.state.log_drop > 0)]] = True
            if content.drying:
                self._dried[content.drying.left < np.exp(-1)] = 1
            marks = self._domain.around(marks)
        return marks

    def at_clashes(self) -> Mask:
        """The nodes near a place where two different fixed temperatures meet.

        The flux there has no finite energy, so its error never falls. But it stays within a few cells, however small.
        """
        domain, fixed, temperature = (
            self._domain,
            self._model.heat.fixed & ~self._model.lumen,
            self._model.temperature.x.array,
        )
        span = domain.largest(temperature[fixed]) - domain.smallest(temperature[fixed])
        if not span > 1e-6:
            return np.zeros(len(fixed), dtype=bool)
        values, pairs = np.where(fixed, temperature, np.nan)[domain.cells], domain.simplex.neighbouring_nodes
        jumps = np.nan_to_num(np.abs(values[:, pairs[:, 0]] - values[:, pairs[:, 1]])).max(axis=1)
        return domain.around(domain.nodes(domain.part(jumps > CLASH * span)))

    def sample(self, change: Floats, time: float, interval: float, clashes: Mask) -> tuple[Floats, Floats]:
        """The local error and the pollution at each node now, `interval` seconds after the last sample.

        `change` is that of the temperature since the start. Both times are infinite in a steady case. `clashes` are
        as from `at_clashes`.
        """
        domain, heat = self._domain, self._coupling.heat
        stiffness, mass = map(domain.with_ghosts, heat.diagonals())
        errors = self._heat.errors(stiffness + FINER_MODE * mass / interval, self._nodes_at_fronts())
        self.heights = errors.heights + self.heights * self._left_after(interval, stiffness, mass)
        self.heights = np.maximum(self.heights, self._along_layers(change))
        if layers := self._model.boundary_layers:
            self.heights += LAG * layers.time_left * np.abs(self._model.rate.x.array)[domain.cells].max(axis=1)
        energy, weight = self._heat.energy(), 1.0
        if np.isfinite(time):
            energy, weight = energy + domain.total(change[: domain.owned] * heat.mass_product(change)) / time, interval
        self._energies = self._energies + weight * errors.energies * ~clashes[domain.cells].any(axis=1)
        self._energy += weight * energy
        span = domain.largest(change) - domain.smallest(change)
        reach = np.minimum(np.abs(change), span) if np.isfinite(time) else np.full(len(change), span)
        pollution = domain.total(self._heat_shares) * reach + domain.total(self._circuit_shares) * np.abs(change)
        if layers and self._has_jumped:
            pollution += DELAY * min(layers.longest, time) * np.abs(self._model.rate.x.array)
        is_free = ~self._model.heat.fixed
        return is_free * self._typical(self.heights), is_free * pollution

    def _along_layers(self, change: Floats) -> Floats:
        """The error along each flat cell, which its stiffness across hides from the residual.

        It is judged by how far the temperature bulges along the edges, as where two heated walls meet.
        """
        domain, (cells, ends, middles) = self._domain, self._flat_edges
        errors, temperature = np.zeros(len(domain.cells)), self._model.temperature.x.array
        bulges = (temperature[middles] - temperature[ends].mean(axis=1)) * ~self._model.heat.fixed[middles]
        bulges *= np.where(bulges * change[middles] > 0, 0.5, 1.0)  # a shoulder is far easier to follow than a spike
        np.maximum.at(errors, cells, ALONG_LAYERS * bulges**2 / max(domain.largest(np.abs(change)), LEAST_RISE))
        return errors

    @cached_property
    def _flat_edges(self) -> tuple[Indices, Indices, Indices]:
        """The cell, the ends and the middle node of each edge that lies in the plane of a flat quadratic cell."""
        domain, simplex = self._domain, self._domain.simplex
        cells = np.flatnonzero(domain.thicknesses < domain.sizes / 4)
        nodes, edges = domain.cells[cells], np.array(simplex.edges, dtype=int).reshape(-1, 2)
        slopes = simplex.barycentric_gradients(domain.points[nodes])
        across = slopes[np.arange(len(cells)), np.linalg.norm(slopes, axis=2).argmax(axis=1)]
        rises = np.einsum("ced,cd->ce", np.diff(domain.points[nodes[:, edges]], axis=2)[:, :, 0], across)
        rows, kept = np.nonzero(np.abs(rises) < 0.2)
        return cells[rows], nodes[rows[:, None], edges[kept]], nodes[rows, simplex.dim + 1 + kept]

    def _left_after(self, interval: float, stiffness: Floats, mass: Floats) -> Floats:
        """The share of its error that each cell still has after so many seconds."""
        rates = self._enrichment.on_edges(stiffness / np.maximum(FINER_MODE * mass, 1e-200))
        return 1 / (1 + interval * rates.min(axis=1).clip(min=1e-200))

    @property
    def has_dried(self) -> bool:
        """Whether any tissue that carries a current has dried."""
        return self._domain.anywhere(bool((self._dried * self._voltages).any()))

    @property
    def dried_nodes(self) -> Mask:
        """The nodes of the cells that carry a current and have dried."""
        return self._at_nodes(self._dried * self._voltages) > 0

    @property
    def _heat_shares(self) -> Floats:
        return self._energies / (self._energy or np.inf)

    @property
    def _circuit_shares(self) -> Floats:
        dried = self._dried * self._domain.volumes * self._voltages**2  # weighted by about their heating
        blunted = self._source_shares * (1 - self._dried)  # a rim that has dried concentrates no current
        return blunted + DRYING[self._domain.info.dim] * self._voltages * dried / (self._domain.total(dried) or 1)

    @property
    def shares(self) -> Floats:
        """Each cell's part of the pollution, as a share of the rise of temperature."""
        return self._heat_shares + self._circuit_shares
