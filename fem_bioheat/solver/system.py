"""One equation as an algebraic system: its residual, and a modified Newton step that reuses its Jacobian.

Terms that do not change become K u + M ∂u/∂t + b, once. The others are assembled into every residual, but into the
Jacobian only when it has stopped serving, since a matrix costs ten times as much as a vector.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats
from fem_bioheat.fem.assembly import Form, vector_of
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import ActiveSet, Equation, forms_by_part
from fem_bioheat.parallel import total
from fem_bioheat.solver.intermittent import IntermittentTerm
from fem_bioheat.solver.jacobian import Jacobian, nonzero
from fem_bioheat.solver.linear.krylov import LinearSolver, NotConverged, Options
from fem_bioheat.solver.linear.sparsity import Pattern

# These were chosen by trial. They trade assemblies against iterations.
JACOBIAN_DECAY = 0.08  # how much more of the residual a correction may leave before the Jacobian is assembled again
MAX_RESIDUAL_RATIO = 0.3  # and the most that it may leave in any case
MAX_UNCHECKED = 3  # corrections in a row after which no new residual is assembled
MAX_ACTIVE_SET_PASSES = 25  # in one correction


@dataclass(frozen=True)
class Miss:
    """How far a time step may end from the curves of an active set."""

    summed: float  # over all points, as joules of heat
    share: float  # the same as a share of what the step has to mend, if that is more
    at_a_point: float  # in the unknown's unit


class System:
    """An equation's assembled residual F and Jacobian, and a linear solver. All methods are collective.

    Vectors are at this rank's owned nodes. `options` are the user's own for PETSc.
    """

    def __init__(self, domain: Domain, equation: Equation, options: Options, pattern: Pattern) -> None:
        self.equation, self._domain = equation, domain
        steady = forms_by_part(domain, (term for term in equation.terms if not term.changes))
        changing = [term for term in equation.terms if term.changes and not term.is_active]
        implicit = forms_by_part(domain, (term for term in changing if not term.explicit))
        self._jacobian = Jacobian(domain, equation, pattern, steady, implicit)
        self._states = [function for function in (equation.unknown, equation.rate) if function is not None]
        self._residual_is_product = equation.is_linear and not (steady or any(term.explicit for term in changing))
        self._residuals = [Form(domain, form) for form in forms_by_part(domain, changing)]
        self._intermittent = [IntermittentTerm(domain, term, equation) for term in equation.terms if term.is_active]
        at_zero = (ufl.replace(form, dict.fromkeys(self._states, ufl.zero())) for form in steady)
        self._load = self.vector(nonzero(domain, at_zero))

        self._solver = partial(LinearSolver, domain, equation, self._jacobian.matrix, options)
        self.solver = self._solver()
        self._had_intermittent = self._is_fresh = False
        self._residual = np.zeros(domain.owned)
        self._unchecked_change: Floats | None = None  # since that residual was found
        self._unchecked_count = 0  # corrections in a row
        self.is_on_curves = True  # whether the last correction came as near to an active set's curves as was asked
        self.residual_ratio = 1.0  # the share of the residual that the last correction left
        self._fresh_residual_ratio = 0.0  # that share with a new Jacobian, which leaves out the explicit terms

    @property
    def changes(self) -> bool:
        """Whether the Jacobian depends on the state or the time."""
        return self._jacobian.changes

    @property
    def has_mass(self) -> bool:
        return self._jacobian.has_mass

    def add_mass(self, form: Form) -> None:
        """Gives an equation that has no rate a matrix for a shift to multiply."""
        self._jacobian.add_mass(form)

    @property
    def reactions(self) -> dict[str, float]:
        """The flux in through each set of fixed nodes that the equation watches, after the last correction."""
        domain, watched = self._domain, self.equation.watched
        if watched and self._unchecked_change is not None:
            self._residual, self._unchecked_change = (
                self._residual + self._jacobian.watched_product(self._unchecked_change),
                None,
            )
        return {name: total(domain.comm, self._residual[nodes[: domain.owned]]) for name, nodes in watched.items()}

    @property
    def work(self) -> float:
        """u·F(u) after the last correction: for a potential, its power. That is stationary at the solution, so the
        last residual serves.
        """
        unknown = self.equation.unknown.x.array[: self._domain.owned]
        return self._domain.comm.allreduce(float(self._residual @ unknown))

    @property
    def _acting(self) -> list[IntermittentTerm]:
        return [term for term in self._intermittent if term.is_active()]

    def vector(self, forms: list[Form]) -> Floats:
        """The sum of some linear forms, assembled."""
        return vector_of(self._domain, forms)

    def _linearise(self, shift: float, afresh: bool) -> None:
        """Brings the Jacobian to `shift`. It is assembled again if it has gone stale, or is wanted `afresh`."""
        afresh = self.changes and (
            afresh or not self.residual_ratio < min(self._fresh_residual_ratio + JACOBIAN_DECAY, MAX_RESIDUAL_RATIO)
        )
        acting, jacobian = self._acting, self._jacobian
        builds = afresh or bool(acting) or self._had_intermittent or not jacobian.can_move_to(shift)
        self._is_fresh, self._had_intermittent = builds and self.changes, bool(acting)
        if not builds:
            jacobian.move_to(shift)
            return
        for term in acting:
            term.shift.value = shift
        times = self.equation.unknown if self._residual_is_product else None
        others = [form for term in acting for form in term.forms[1:]]
        if (product := jacobian.build(shift, others, times, afresh)) is not None:
            self._residual = product

    def residual(self) -> Floats:
        """F at the present state, without the piecewise linear terms."""
        assembled = self.vector([*self._residuals, *(term.forms[0] for term in self._acting)])
        return self._load + assembled + self.product(self.equation.unknown, self.equation.rate)

    def _size(self, residual: Floats) -> float:
        """The norm of a residual at the free nodes, scaled by the diagonal into the unknown's own unit."""
        with np.errstate(all="ignore"):
            return total(self._domain.comm, (residual * self._jacobian.weights) ** 2) ** 0.5

    def prepare(self, shift: float, afresh: bool, transposed: bool) -> None:
        """Readies `response` for the state that the unknown has now."""
        self.residual_ratio, self._fresh_residual_ratio = 0.0, 0.0
        self._linearise(shift, afresh)
        self._jacobian.set_transposed(transposed and not self.equation.symmetric)
        self._is_fresh = False

    def product(self, unknown: fem.Function | None, rate: fem.Function | None, shift: float = 1.0) -> Floats:
        """K `unknown` + `shift` M `rate`, of the terms that do not change."""
        return self._jacobian.steady_product(unknown, rate, shift)

    def response(self, load: Floats, tolerance: float, shift: float | None = None) -> Floats:
        """The change that would cancel a residual, by the last Jacobian or else by that of `shift`."""
        if shift is not None:
            self._linearise(shift, afresh=False)
        free = self._jacobian.free.array
        try:
            return self.solver.solve(-load * free, tolerance) * free
        except NotConverged:
            if self.solver.method != "relaxation" or not math.isfinite(self._size(load)):
                raise
        slow, self.solver = self.solver, self._solver(may_relax=False)
        self.solver.solves, self.solver.iterations = slow.solves, slow.iterations
        slow.close()
        return self.response(load, tolerance)

    def diagonals(self) -> tuple[Floats, Floats]:
        """Those of the Jacobian's stiffness and of its mass."""
        return self._jacobian.diagonals()

    def mass_product(self, values: Floats) -> Floats:
        return self._jacobian.mass_product(values)

    def diffused(self, field: Floats) -> Floats:
        """Roughly what the last time step's matrix makes of a small disturbance. It leaves the solver as it was."""
        jacobian, free = self._jacobian, self._jacobian.free.array
        field = field[: len(free)] * free
        load = (jacobian.shift or 0.0) * jacobian.mass_product(field) - jacobian.smooth_product(field)
        return field + self.solver.solve_roughly(load * free) * free

    def move(self, change: Floats) -> None:
        """Adds a change to the unknown, and the shift times that to its rate."""
        for factor, state in zip((1.0, self._jacobian.shift or 0.0), self._states, strict=False):
            state.x.array[: len(change)] += factor * change
            state.x.scatter_forward()

    def correct(
        self,
        tolerance: float,
        shift: float = 0.0,
        afresh: bool = False,
        miss: Miss | None = None,
        then: Callable[[], Floats | float] = float,
        skip_check: bool = False,
    ) -> Floats:
        """Takes a Newton step, in which the rate moves by `shift` times the unknown. Returns the owned change.

        `miss` is for a time step. `then` is called after the
        step, may `move` the unknown further, and returns by how much. With `skip_check`, the residual that is left is
        found only now and then, since that costs an assembly.
        """
        self._linearise(shift, afresh)
        self._jacobian.set_transposed(False)
        active_set = self.equation.active_set if shift else None
        residual = self._residual if self._is_fresh and self._residual_is_product else self.residual()
        left, self.residual_ratio = self.residual_ratio, 1.0
        before = self._size(residual)
        if active_set and miss:
            change, before = self._solve_active_set(active_set, residual, tolerance, miss)
        else:
            self.move(change := self.response(residual, tolerance))
        further = then()
        if active_set and np.ndim(further):
            active_set.relax(self.equation.unknown.x.array)
        is_plain = not (active_set or np.ndim(further) or self._acting or self._is_fresh)
        if skip_check and is_plain and self._unchecked_count < MAX_UNCHECKED:
            self._residual, self._unchecked_change, self.residual_ratio, self._unchecked_count = (
                residual,
                change,
                left,
                self._unchecked_count + 1,
            )
            return change
        self._unchecked_change, self._unchecked_count = None, 0
        self._residual = self.residual() + (active_set.residual(self.equation.unknown.x.array) if active_set else 0)
        self.residual_ratio = self._size(self._residual) / before if before and not np.ndim(further) else 0.0
        self._fresh_residual_ratio = self.residual_ratio if self._is_fresh else self._fresh_residual_ratio
        return change + further

    def _solve_active_set(
        self, active_set: ActiveSet, smooth: Floats, tolerance: float, miss: Miss
    ) -> tuple[Floats, float]:
        """Solves again and again for the piecewise linear terms, with the `smooth` residual of the others held linear.

        Returns the change, and the size of the residual before it.
        """
        change, jacobian, unknown = np.zeros_like(smooth), self._jacobian, self.equation.unknown.x.array
        free, before, allowed = jacobian.free.array, 0.0, miss.summed
        for _ in range(MAX_ACTIVE_SET_PASSES):
            jacobian.with_piecewise_terms(*active_set.linearise())
            residual = smooth + active_set.residual(unknown)
            if not before:
                before, allowed = self._size(residual), max(allowed, miss.share * self._misplaced(residual))
            step = self.response(residual, tolerance)
            left, evenly = residual + jacobian.product(step), jacobian.product(free)
            net, stiffness = self._domain.comm.allreduce(np.array([left @ free, evenly @ free]))
            even = -net / stiffness if stiffness > 0 else 0.0  # with it, a loose solve still conserves energy
            self.move(step := step + even * free)
            change += step
            (summed, most), left = active_set.relax(unknown), left + even * evenly
            most += self._domain.largest(np.abs(left) * jacobian.weights)
            self.is_on_curves = most <= miss.at_a_point and summed + self._misplaced(left) <= allowed
            if self.is_on_curves:
                break
            smooth = smooth + jacobian.smooth_product(step)
        return change, before

    def _misplaced(self, residual: Floats) -> float:
        return total(self._domain.comm, np.abs(residual) @ self._jacobian.free.array) / (self._jacobian.shift or 1.0)

    @property
    def unbalanced(self) -> float:
        """What the last correction has left of a time step's residual, summed without signs: for heat, in joules."""
        return self._misplaced(self._residual)

    @property
    def worst_node(self) -> float:
        """The most that it has left at any node, in the unknown's unit."""
        return self._domain.largest(np.abs(self._residual) * self._jacobian.weights)

    def keep_jacobian(self) -> None:
        """Tells it that the last correction was good enough, whatever share of the residual it left."""
        self.residual_ratio = 0.0

    def close(self) -> None:
        self.solver.close()
        self._jacobian.close()
