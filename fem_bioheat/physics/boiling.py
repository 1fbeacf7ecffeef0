"""The fall of the electrical conductivity in tissue that has boiled dry. The latent heat is in `heat_content`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import ufl

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Tissue
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.equation import Expr, live
from fem_bioheat.fem.integrals import CellMeans
from fem_bioheat.fem.lumping import LumpedPoints, lumping_nodes
from fem_bioheat.physics.enthalpy import EnthalpyCurve

# The most by which the logarithm of the conductivity may rise in one step. A point that has dried takes no current, so
# it cools and would take a burst of current in the next step. A larger one lets it flicker, and a smaller one lags.
MAX_RECOVERY = 0.5
# Of the range of dryness among a cell's points: by how much it may be drier between them. A plane through the middles
# of the edges would give 1 at a vertex. This is chosen by trial, on a sphere and a needle at several sizes of cell.
BETWEEN_POINTS = 0.3


class Drying:
    """The share of its electrical conductivity that each cell has left, which is `conducting` in UFL.

    At a point it falls exponentially with the temperature above boiling, by `conductivity_drop` over `drop_range`. The
    arguments are those of `HeatContent`, and a `total` is its enthalpy at the points. All methods are collective.
    """

    def __init__(
        self,
        tissues: Mapping[str, Tissue],
        curves: Mapping[str, EnthalpyCurve],
        points: LumpedPoints,
        spans: Mapping[str, slice],
        values: Coefficients,
    ) -> None:
        self._domain = domain = values.domain
        self.tissues = [name for name, tissue in tissues.items() if tissue.boiling]
        self.log_drop = np.zeros(len(points.nodes))
        # The enthalpies at which drying starts and ends and the fall ends, and the logarithm of the whole fall.
        self._wet, self._dry, self._fallen, self._drop = np.array([[0.0], [1.0], [2.0], [0.0]]) + self.log_drop
        self._parts = []  # for each tissue: its cells, its share of each, and their points
        for name, tissue in tissues.items():
            if boiling := tissue.boiling:
                span, marks = spans[name], boiling.temperature + np.array([-boiling.range, 0, boiling.drop_range])
                self._wet[span], self._dry[span], self._fallen[span] = curves[name].total(marks)
                self._drop[span] = np.log(boiling.conductivity_drop)
                shares = (
                    CellMeans(domain, values.presence([name]), domain.solid)()
                    if values.inclusions
                    else 1.0 * domain.in_regions([name])
                )
                place = np.full(len(domain.points), -1)
                place[points.nodes[span]] = np.arange(span.start, span.stop)
                places = place[lumping_nodes(domain)]
                places = np.where(places < 0, places.max(axis=1, keepdims=True), places)
                cells = np.flatnonzero((shares > 1e-9) & (places[:, 0] >= 0))
                self._parts.append((cells, shares[cells].clip(max=1), places[cells]))
        self.left = np.ones(len(domain.cells))  # in each cell
        self._function = domain.cell_function(self.left)
        self.conducting = live(self._function)
        self._heating: CellMeans | None = None
        self._start = self._window = self._least = self.log_drop

    def follow(self, densities: Iterable[Expr]) -> None:
        """Takes note of the sources' heating that depends on the conductivity."""
        own = [density for density in densities if self._function in ufl.algorithms.extract_coefficients(density)]
        self._heating = CellMeans(self._domain, sum(own), self._domain.solid) if own else None

    @property
    def affects_heating(self) -> bool:
        return self._heating is not None

    def _log_drop_at(self, total: Floats, window: Floats | float = 0.0) -> Floats:
        """The fall at an enthalpy, spread over a `window` of enthalpies around it."""
        share = (total - (self._dry + self._fallen) / 2) / (self._fallen - self._dry + window) + 0.5
        return self._drop * share.clip(0, 1)

    def _left_in_cells(self, log_drop: Floats) -> Floats:
        """A dried layer lies across the current, so the points of a cell act in series."""
        left = np.ones(len(self._domain.cells))
        if log_drop.any():
            resistivities = np.exp(log_drop)
            for cells, shares, places in self._parts:
                left[cells] -= shares * (1 - 1 / resistivities[places].mean(axis=1))
        return left

    def update(self, total: Floats) -> None:
        """Sets the conductivity of a state."""
        self.recall(self._log_drop_at(total))

    def recall(self, log_drop: Floats) -> None:
        """Sets the conductivity from the logarithm of its fall at each point."""
        self.log_drop, self.left = log_drop, self._left_in_cells(log_drop)
        self._domain.set_cell_values(self._function, self.left)

    def foresee(self, start: Floats, end: Floats, before: Floats) -> None:
        """Sets the conductivity for a step, from the enthalpy at its start and that expected at its end.

        The fall takes a few thousandths of the heat that drying does, and so far less than a step. It is spread over
        the heat that the point gains in one. `before` is the last step's `log_drop`.
        """
        self._window, self._least = np.maximum(end - start, 0), before - MAX_RECOVERY
        self._start = start
        self.recall(self._for_step(end))

    def _for_step(self, end: Floats) -> Floats:
        return np.maximum(self._log_drop_at(np.maximum(self._start, end), self._window), self._least)

    def misplaced_power(self, total: Floats) -> float:
        """The heating in each cell, times the logarithm of the factor by which `foresee` missed its conductivity."""
        missed = np.abs(np.log(self._left_in_cells(self._for_step(total)) / self.left))
        if not (self._heating and self._domain.anywhere(bool(missed.any()))):
            return 0.0
        return self._domain.total(self._heating() * self._domain.volumes * missed)

    @contextmanager
    def with_thin_layers(self, total: Floats) -> Iterator[bool]:
        """Within the block, a cell also blocks the current if it is likely to be dry between its points.

        A dried layer is some tens of micrometres thick, and spreads at once through tissue that is nearly dry. On a
        mesh it dries one point after another, and the current that crowds through the last gaps puts heat where there
        should be none. So this tells sooner when a pulse ends. It gives whether anything is dry at all.
        """
        fallen = self._log_drop_at(total)
        if not self._domain.anywhere(bool(fallen.any())):
            yield False
            return
        lost, left = self._lost(total), np.ones(len(self._domain.cells))
        for cells, shares, places in self._parts:
            most, least = (extreme.reduce(lost[places.T]) for extreme in (np.maximum, np.minimum))
            reach = BETWEEN_POINTS * (most - least) + 1e-12
            closed = (2 * (most + reach - 1) / reach).clip(0, 1) * (most > least)
            left[cells] -= shares * -np.expm1(-closed * self._drop[places[:, 0]])
        self._domain.set_cell_values(self._function, np.minimum(left, self._left_in_cells(fallen)))
        yield True
        self._domain.set_cell_values(self._function, self.left)

    def _lost(self, total: Floats) -> Floats:
        return ((total - self._wet) / (self._dry - self._wet)).clip(0, 1)

    def dried(self, total: Floats) -> Floats:
        """The share of its water that each cell has lost."""
        lost, dried = self._lost(total), np.zeros(len(self._domain.cells))
        for cells, shares, places in self._parts:
            dried[cells] += shares * lost[places].mean(axis=1)
        return dried
