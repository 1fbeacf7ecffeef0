"""The heat content of the tissues whose enthalpy is not linear in the temperature.

Pennes' equation has the storage term ρc ∂T/∂t, with ρc at 37 °C. This adds ∂E/∂t, for the excess E of each tissue's
`EnthalpyCurve`. Stepping E, and not its slope times ∂T/∂t, conserves energy at any step and cannot jump over a peak.

E is lumped at nodes, as in finite volumes. Latent heat holds the temperature wherever it is, and at quadrature points
it would make more demands than there are unknowns, which leaves it scattered among them.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Tissue
from fem_bioheat.case.tissues import any_boils
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.equation import Expr, Term
from fem_bioheat.fem.lumping import LumpedPoints
from fem_bioheat.physics.boiling import Drying
from fem_bioheat.physics.enthalpy import EnthalpyCurve


@dataclass(frozen=True)
class ContentState:
    """What the heat content holds at one time, at each of its points."""

    excess: Floats  # J/m³
    log_drop: Floats  # the logarithm of the factor by which drying has cut the electrical conductivity


class HeatContent:
    """The heat equation's `ActiveSet`. Temperatures are nodal, and methods that return a number are collective.

    Newton's method in T would jump back and forth across a narrow range of latent heat. So each iteration takes the
    total enthalpy that the last one found, and linearises about the point of the curve that has it (Swaminathan and
    Voller, 1993). `excess` is always the E that the linear equation used, so energy is conserved wherever they stop.

    A time step calls `begin_step` and `expect`, and then `linearise` and `relax` around each solve. The `points` run
    through the tissues in turn, and `spans` has the slice of each.
    """

    def __init__(self, tissues: Mapping[str, Tissue], values: Coefficients) -> None:
        self._values, self.domain = values, values.domain
        self.curves = {name: EnthalpyCurve.of(tissue) for name, tissue in tissues.items()}
        rules = [LumpedPoints.of(self.domain, values.presence([name])) for name in tissues]
        ends = np.cumsum([0, *(len(rule.nodes) for rule in rules)]).tolist()
        self.spans = {name: slice(start, end) for name, start, end in zip(tissues, ends, ends[1:], strict=False)}
        self.points = LumpedPoints.joined(rules)
        self._capacities = np.concat(
            [np.full(len(r.nodes), c.capacity) for r, c in zip(rules, self.curves.values(), strict=True)]
        )
        self.excess = np.zeros(len(self.points.nodes))
        self._is_fixed = np.zeros(len(self.excess), dtype=bool)
        # Of the iterate: its total enthalpy, and the curve's temperature, slope and kind there. Then its linearisation.
        self.total, self._on_curve, self._slopes = np.zeros((3, len(self.excess)))
        self.is_latent = self._is_fixed.copy()
        self._intercepts, self._tangents = np.zeros((2, len(self.excess)))
        self._shift, self._past = 0.0, np.zeros_like(self.excess)
        self.drying = Drying(tissues, self.curves, self.points, self.spans, values) if any_boils(tissues) else None

    def _each(self) -> Iterator[tuple[EnthalpyCurve, slice]]:
        return zip(self.curves.values(), self.spans.values(), strict=True)

    # The terms of the heat equation

    def terms(self, rate: fem.Function, v: Expr) -> Iterator[Term]:
        """Takes out of the storage term what `mass` puts back, lumped.

        A lumped E that fell with T could outweigh a consistent ρc, and the matrix would be indefinite. So all of ρc but
        the curve's least slope is lumped too. That moves no heat in or out of the body.
        """
        lumped = sum(
            self._values.presence([name]) * self._values.constant(curve.capacity - curve.least_capacity)
            for name, curve in self.curves.items()
        )
        yield Term(-lumped * rate * v, self.domain.solid, is_numerical=True)

    def mass(self) -> tuple[Indices, Floats]:
        least = np.concat([np.full(span.stop - span.start, curve.least_capacity) for curve, span in self._each()])
        return self.points.blocks(self._capacities - least)

    def linearise(self) -> tuple[Indices, Floats]:
        self._tangents = self._slopes.copy()
        self._intercepts = self.total - (self._capacities + self._tangents) * self._on_curve
        return self.points.blocks(self._shift * self._tangents)

    def _linearised(self, temperature: Floats) -> Floats:
        return self._intercepts + self._tangents * self.points.interpolate(temperature)

    def residual(self, temperature: Floats) -> Floats:
        return self.domain.sum_at_nodes(*self.points.load(self._shift * self._linearised(temperature) - self._past))

    def relax(self, temperature: Floats) -> tuple[float, float]:
        self._set_iterate(temperature, self._linearised(temperature))
        misses = np.abs(self.excess - self.total + self._capacities * self._on_curve)
        return self.integral(misses), self.domain.largest(np.append(misses / self._capacities, 0))

    def _set_iterate(self, temperature: Floats, excess: Floats) -> None:
        """Finds the point of the curve that has a state's total enthalpy, or its temperature where that is fixed."""
        self.excess, at_points = excess, self.points.interpolate(temperature)
        self.total = total = self._capacities * at_points + excess
        for curve, span in self._each():
            if len(fixed := span.start + np.flatnonzero(self._is_fixed[span])):
                total[fixed] = curve.total(at_points[fixed])
            segments = curve.segment_of(total[span])
            self._on_curve[span], self._slopes[span] = curve.temperature(total[span]), curve.slopes[segments]
            self.is_latent[span] = curve.is_latent[segments]

    # The state

    def start(self, temperature: Floats, fixed: Mask, excess: Floats | None = None) -> None:
        """Starts from a temperature, and from an earlier run's `excess` wherever that is a number."""
        self._is_fixed, own = fixed[self.points.nodes], self.on_the_curves(temperature)
        self.excess = own if excess is None else np.where(np.isnan(excess), own, excess)
        self.restart(temperature)

    def restart(self, temperature: Floats) -> None:
        """After a switch, in which fixed temperatures may have jumped."""
        self._set_iterate(temperature, np.where(self._is_fixed, self.on_the_curves(temperature), self.excess))
        if self.drying:
            self.drying.update(self.total)

    def on_the_curves(self, temperature: Floats) -> Floats:
        """The excess at each point, as a temperature alone gives it."""
        at_points = self.points.interpolate(temperature)
        return np.concat([curve.excess(at_points[span]) for curve, span in self._each()])

    @property
    def state(self) -> ContentState:
        return ContentState(self.excess, self.drying.log_drop if self.drying else np.zeros_like(self.excess))

    def recall(self, temperature: Floats, state: ContentState) -> None:
        """Puts back the state of an earlier solution."""
        self._set_iterate(temperature, state.excess)
        if self.drying:
            self.drying.recall(state.log_drop)

    def begin_step(self, weights: Sequence[float], past: Sequence[Floats]) -> None:
        """Sets the step's formula: ∂E/∂t is the sum of each weight times (E − that `past` E)."""
        self._shift = sum(weights)
        self._past = sum((w * excess for w, excess in zip(weights, past, strict=True)), 0 * self.excess)

    def expect(self, start: tuple[Floats, ContentState], temperature: Floats, excess: Floats) -> None:
        """Takes a guess at the step's end, to linearise about and for the sources to see.

        `start` has the temperature and the state that the step starts from.
        """
        self._set_iterate(temperature, excess)
        if self.drying:
            earlier = self._capacities * self.points.interpolate(start[0]) + start[1].excess
            self.drying.foresee(earlier, self.total, start[1].log_drop)

    def misplaced_power(self) -> float:
        """After a step: the watts that the sources put amiss, since they saw the state that was expected."""
        return self.drying.misplaced_power(self.total) if self.drying else 0.0

    def unresolved_state(self) -> AbstractContextManager[bool]:
        """A block in which the sources see what may be too thin for the mesh. It gives whether there is any such."""
        return self.drying.with_thin_layers(self.total) if self.drying else nullcontext(False)

    # What is measured

    @property
    def has_fronts(self) -> bool:
        """Collective. Whether any point is taking up or giving off latent heat."""
        return self.domain.anywhere(bool((self.is_latent & ~self._is_fixed).any()))

    @property
    def flickers(self) -> bool:
        """Whether single points may swing from step to step, as they do where drying cuts off their heating."""
        return bool(self.drying and self.drying.affects_heating)

    @property
    def heat(self) -> float:
        """The joules that the body holds beyond what it would with ρc at 37 °C."""
        return self.integral(self.excess)

    def integral(self, values: Floats) -> float:
        """That of some values at the points, over the body."""
        return self.domain.total(self.points.volumes @ values)

    def heat_of_jump(self, before: Floats, after: Floats) -> float:
        """By how much `heat` changes when fixed temperatures jump."""
        return self.integral(self._is_fixed * (self.on_the_curves(after) - self.on_the_curves(before)))
