"""One response's adjoint, from the last state to the first.

The Lagrangian is the response plus each equation times its adjoint. Its first derivative in the case's values is the
gradient. Its second derivative between two tangents is the Hessian, which therefore needs no further solve.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.derivatives import tangent
from fem_bioheat.derivatives.forms import assembled
from fem_bioheat.derivatives.linear import Changes, Linearised, Tangent
from fem_bioheat.derivatives.responses import Response


class Adjoint:
    """All methods are collective. `gradient` is along each of `directions`, and both hold this rank's share."""

    def __init__(self, linear: Linearised, response: Response, directions: Sequence[Changes], curved: int) -> None:
        self._linear, self._response, self._directions = linear, response, directions
        self._owed: dict[int, Floats | float] = defaultdict(float)  # by later states, to each one's temperature
        self._by_omega = [np.zeros(len(damage.nodes)) for damage in linear.damages]
        self._heat, self._shift = np.zeros(len(linear.domain.points)), 0.0
        self._potentials = {name: np.zeros_like(self._heat) for name in linear.circuits}
        self.gradient, self.hessian = np.zeros(len(directions)), np.zeros((curved, curved))

    def step_back(self, index: int, tangents: Sequence[Sequence[Tangent]]) -> None:
        """`linear` is at the state. `tangents` are those of its past and then its own, for each curved direction."""
        linear, owned = self._linear, self._linear.domain.owned
        by_temperature, by_levels = self._response.seeds(index, linear.state, linear.damages)
        wanted = np.zeros(owned) + by_temperature + self._owed.pop(index, 0.0)
        own = [each[-1] for each in tangents]
        if tangents:
            self.hessian += self._response.curvature(index, linear.state, linear.damages, own)
        if linear.state.origin == "switch":
            self._owed[index - 1] += wanted * ~linear.model.heat.fixed[:owned]
        elif linear.state.origin != "given":
            if not linear.model.comm.allreduce(any(np.any(part) for part in (wanted, *by_levels, *self._by_omega))):
                return  # the response is of an earlier time
            wanted = self._solve(index, wanted, by_levels, tangents)
        self.gradient += [wanted @ linear.fixed(changes)[:owned] for changes in self._directions]

    def _solve(self, index: int, wanted: Floats, seeds: list[Floats], tangents: Sequence[Sequence[Tangent]]) -> Floats:
        """Returns what is left of the Lagrangian's derivative in the temperature, which is at the fixed nodes."""
        linear, forms, model, domain = self._linear, self._linear.forms, self._linear.model, self._linear.domain
        heat, shift, adjoint = linear.coupling.heat, sum(linear.weights), forms.heat_adjoint
        # An adjoint is about in proportion to its step.
        adjoint.x.array[:] = self._heat * (ratio := self._shift / shift if shift else 0.0)
        for name, function in forms.potential_adjoints.items():
            function.x.array[:] = self._potentials[name] * ratio * (name in linear.on)
            forms.conductance_adjoints[name].value = 0.0
        by_levels, by_rate, rest = list(seeds), np.zeros(domain.owned), np.zeros(domain.owned)

        def evaluate() -> None:
            by_rate[:] = heat.vector(forms.transposed[model.rate])
            rest[:] = wanted + heat.vector(forms.transposed[model.temperature]) + shift * by_rate
            for place, (damage, gain) in enumerate(zip(linear.damages, linear.gains, strict=True)):
                if damage is model.damage and (through := forms.transposed[damage.level]):
                    by_levels[place] = seeds[place] + damage.gather(assembled(through, damage.level.function_space))
                if gain:
                    by_omega = self._by_omega[place] + by_levels[place] * linear.level_slopes(damage)
                    rest[:] += domain.summed(damage.nodes, gain.slopes[len(linear.past)] * by_omega)

        def one_pass(tolerance: float) -> Floats:
            for name in linear.on:
                self._correct_circuit(name, tolerance)
            evaluate()
            return heat.response(rest + heat.product(adjoint, adjoint, shift), tolerance)

        linear.iterate(adjoint.x.array, one_pass)
        if linear.is_direct:  # its one pass saw only the guess
            evaluate()
        self._heat, self._shift = adjoint.x.array.copy(), shift
        self._potentials |= {name: forms.potential_adjoints[name].x.array.copy() for name in linear.on}
        by_rate += heat.product(None, adjoint)
        for back, weight in enumerate(reversed(linear.weights), 1):
            self._owed[index - back] -= weight * by_rate
        self._pass_on_damage(index, by_levels, tangents)
        self._add_derivatives(tangents)
        return rest + heat.product(adjoint, adjoint, shift)

    def _correct_circuit(self, name: str, tolerance: float) -> None:
        linear, forms, source = self._linear, self._linear.forms, self._linear.model.sources[name]
        if source.by_conductance:
            by_gain = linear.scalar(forms.by_gain[name])
            forms.conductance_adjoints[name].value = by_gain * source.by_conductance * source.impedance
        equation = forms.transposed[forms.potentials[name]]
        linear.correct(name, forms.potential_adjoints[name].x.array, equation, tolerance)

    def _pass_on_damage(self, index: int, by_levels: list[Floats], tangents: Sequence[Sequence[Tangent]]) -> None:
        linear, order = self._linear, len(self._linear.past)
        for place, (damage, gain) in enumerate(zip(linear.damages, linear.gains, strict=True)):
            if gain is None:
                continue
            by_omega = self._by_omega[place] = self._by_omega[place] + by_levels[place] * linear.level_slopes(damage)
            for back in range(1, order + 1):
                self._owed[index - back] += linear.domain.summed(damage.nodes, gain.slopes[order - back] * by_omega)
            for key, slopes in zip(linear.constants[place], gain.slopes[order + 1 :], strict=True):
                self.gradient += slopes @ by_omega * np.array([changes.get(key, 0.0) for changes in self._directions])
            if tangents:
                levels = np.array([each[-1].omegas[place] for each in tangents]) * linear.level_slopes(damage)
                pairs = zip(self._directions, tangents, strict=False)
                directions = [tangent.variables(linear, place, changes, each) for changes, each in pairs]
                self.hessian += gain.curvature(by_omega, directions) - (levels * by_levels[place]) @ levels.T

    def _add_derivatives(self, tangents: Sequence[Sequence[Tangent]]) -> None:
        linear, by_slots = self._linear, self._linear.forms.gradient()
        self.gradient += [np.vdot(by_slots, linear.slots(changes, {})) for changes in self._directions]
        if not tangents:
            return
        pairs = list(zip(self._directions, tangents, strict=False))
        slots = [linear.slots(changes, each[-1].conductances) for changes, each in pairs]
        self.hessian += linear.forms.curvature(
            [(tangent.fields(linear, each), s) for each, s in zip(tangents, slots, strict=True)]
        )
        for name, slot in linear.forms.gains.items():  # a strength is a product of powers
            factors = [
                [
                    *linear.strengths(name, changes),
                    (linear.model.sources[name].by_conductance, each[-1].conductances.get(name, 0.0)),
                ]
                for changes, each in pairs
            ]
            powers, shares = np.moveaxis(np.array(factors), -1, 0)
            whole = (powers * shares).sum(axis=1)
            self.hessian += by_slots[:, slot].sum() * (np.outer(whole, whole) - (powers * shares) @ shares.T)
