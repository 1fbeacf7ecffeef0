"""One equation, assembled.

Terms that do not change become K u + M ∂u/∂t + b, once. The others are assembled into every residual, but into the
Jacobian only when it has stopped serving, since a matrix costs ten times as much as a vector.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import total
from fem_bioheat.physics.compiling import RovingForm, compile_form
from fem_bioheat.physics.domain import Domain
from fem_bioheat.physics.equation import Equation, Kinks, Term, gather
from fem_bioheat.solver.krylov import LinearSolver, Options
from fem_bioheat.solver.matrices import Pattern, assemble

STALE = 0.08  # how much more of the residual a correction may leave before the Jacobian is assembled again
MAX_UNCHECKED = 3
MAX_KINK_PASSES = 25  # what is missed after them counts toward the error of the step


@dataclass(frozen=True)
class _Brief:
    """A term that changes too fast to lag, and that costs nothing while it does not act."""

    acts: Callable[[], bool]
    residual: fem.Form
    jacobians: list[fem.Form]
    shift: fem.Constant


class _Kinked:
    """A term that is linearised anew for each solve, in the few cells where it acts."""

    def __init__(self, domain: Domain, term: Term, unknown: fem.Function) -> None:
        form = term.form(domain)
        self.cells = term.within or (lambda: (term.over.entities,) * 2)
        self.residual, self.jacobian = (RovingForm(domain.comm, f) for f in (form, ufl.derivative(form, unknown)))


class System:
    """All methods are collective."""

    def __init__(self, domain: Domain, equation: Equation, options: Options, pattern: Pattern) -> None:
        self.equation, self._domain, self._matrix = equation, domain, pattern.matrix()
        self._right, self._change = self._matrix.createVecs()
        self._free = self._matrix.createVecRight()
        self._free.array[:] = ~equation.fixed[: domain.owned]

        steady = gather(domain, (term for term in equation.terms if not term.changes))
        changing = [term for term in equation.terms if term.changes and not term.acts and not term.within]
        implicit = gather(domain, (term for term in changing if not term.explicit))
        self._states = [function for function in (equation.unknown, equation.rate) if function is not None]
        constant = [self._derivatives(steady, state) for state in self._states]
        self._constant = [assemble(pattern.matrix(), forms) if forms else None for forms in constant]
        self._derivative_forms = [self._derivatives(implicit, state) for state in self._states]
        # With nothing to add to it, and no reactions to find, the lagged Jacobian needs no matrix of its own.
        self._is_one_matrix = equation.is_linear and not (steady or any(term.explicit for term in changing))
        self._lagged = [pattern.matrix() if fs and not self._is_one_matrix else None for fs in self._derivative_forms]
        self._residuals = [compile_form(domain.comm, form) for form in gather(domain, changing)]
        self._brief = [self._brief_term(term) for term in equation.terms if term.acts]
        self._kinked = [_Kinked(domain, term, equation.unknown) for term in equation.terms if term.within]
        self._smooth = pattern.matrix() if self._kinked else self._matrix  # the Jacobian without those
        at_zero = (ufl.replace(form, dict.fromkeys(self._states, ufl.zero())) for form in steady)
        self._load = self.vector(self._compiled(at_zero))

        self.solver = LinearSolver(domain, equation, self._matrix, options)
        self._shift: float | None = None
        self._was_brief = self._is_fresh = self._was_transposed = False
        self._residual = np.zeros(domain.owned)
        self._since: Floats | None = None  # the change after that residual was found
        self._unchecked = 0  # corrections in a row
        self.left = 1.0  # the share of the residual that the last correction left
        self._left_afresh = 0.0  # that share with a new Jacobian, which leaves out the explicit terms

    @property
    def changes(self) -> bool:
        return any(self._derivative_forms)

    @property
    def reactions(self) -> dict[str, float]:
        """What enters through each set of watched nodes, after the last correction."""
        domain, watched = self._domain, self.equation.watched
        if watched and self._since is not None:
            self._change.array[:], self._since = self._since, None
            for factor, *matrices in zip((1.0, self._shift), self._constant, self._lagged, strict=False):
                for matrix in (matrix for matrix in matrices if matrix is not None):
                    matrix.mult(self._change, self._right)
                    self._residual = self._residual + factor * self._right.array
        return {name: total(domain.comm, self._residual[nodes[: domain.owned]]) for name, nodes in watched.items()}

    @property
    def work(self) -> float:
        """u·F(u) after the last correction. It is least at a symmetric solution, so it needs no new residual."""
        unknown = self.equation.unknown.x.array[: self._domain.owned]
        return self._domain.comm.allreduce(float(self._residual @ unknown))

    @property
    def _acting(self) -> list[_Brief]:
        return [term for term in self._brief if term.acts()]

    def _compiled(self, forms: Iterable[ufl.Form]) -> list[fem.Form]:
        expanded = map(ufl.algorithms.expand_derivatives, forms)
        return [compile_form(self._domain.comm, form) for form in expanded if not form.empty()]

    def _derivatives(self, forms: list[ufl.Form], by: fem.Function) -> list[fem.Form]:
        plain = (ufl.algorithms.strip_variables(form) for form in forms if by in form.coefficients())
        return self._compiled(ufl.derivative(form, by) for form in plain)

    def _brief_term(self, term: Term) -> "_Brief":
        form, shift = term.form(self._domain), fem.Constant(self._domain.mesh, 0.0)
        parts = zip((form, shift * form), self._states, strict=False)
        jacobians = [jacobian for part, state in parts for jacobian in self._derivatives([part], state)]
        return _Brief(term.acts or bool, compile_form(self._domain.comm, form), jacobians, shift)

    def vector(self, forms: list[fem.Form]) -> Floats:
        vector = la.vector(self._domain.space.dofmap.index_map)
        for form in forms:
            fem.assemble_vector(vector.array, form)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self._domain.owned]

    def _linearise(self, shift: float, afresh: bool) -> None:
        afresh = self.changes and (afresh or not self.left < min(self._left_afresh + STALE, 0.3))
        self._is_fresh = afresh
        if not (afresh or shift != self._shift or self._acting or self._was_brief):
            return
        self._shift, self._was_brief = shift, bool(self._acting)
        for term in self._acting:
            term.shift.value = shift
        own = self._derivative_forms[0] if self._is_one_matrix else [j for t in self._acting for j in t.jacobians]
        matrix = assemble(self._smooth, own)
        if self._is_one_matrix:
            matrix.mult(self._states[0].x.petsc_vec, self._right)
            self._residual = self._right.array.copy()
        for factor, constant, lagged, forms in zip(
            (1.0, shift), self._constant, self._lagged, self._derivative_forms, strict=False
        ):
            if afresh and lagged is not None:
                assemble(lagged, forms)
            for part in (constant, lagged):
                if part is not None and factor:
                    matrix.axpy(factor, part, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        diagonal = matrix.getDiagonal()
        diagonal.array[(self._free.array == 0) & (diagonal.array <= 0)] = 1.0
        self._weights = self._free.array / np.maximum(np.abs(diagonal.array), 1e-300)
        self._constrain(matrix, diagonal)
        if self._kinked:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def _constrain(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        matrix.diagonalScale(self._free, self._free)
        matrix.setDiagonal(diagonal)
        diagonal.destroy()

    def _evaluate(self) -> Floats:
        """The residual, but for the kinked terms."""
        self._right.array[:] = self._load + self.vector([*self._residuals, *(t.residual for t in self._acting)])
        for matrix, state in zip(self._constant, self._states, strict=True):
            if matrix is not None:
                matrix.multAdd(state.x.petsc_vec, self._right, self._right)
        return self._right.array.copy()

    def _kinked_residual(self) -> Floats:
        return self.vector([term.residual.over(term.cells()[0]) for term in self._kinked])

    def _size(self, residual: Floats) -> float:
        """At the free nodes, in the unknown's own unit."""
        with np.errstate(all="ignore"):
            return total(self._domain.comm, (residual * self._weights) ** 2) ** 0.5

    def prepare(self, shift: float, afresh: bool, transposed: bool) -> None:
        """Readies `response` for the state that the unknown has now."""
        transposed = transposed and not self.equation.symmetric
        self.left, self._left_afresh = 0.0, 0.0
        self._shift = None if transposed or self._was_transposed else self._shift
        self._linearise(shift, afresh)
        if transposed:
            self._matrix.transpose()
        self._was_transposed, self._is_fresh = transposed, False

    def product(self, unknown: fem.Function | None, rate: fem.Function, shift: float = 1.0) -> Floats:
        """K `unknown` + `shift` M `rate`, of the terms that do not change. Both are symmetric."""
        total = np.zeros(self._domain.owned)
        for matrix, function, factor in zip(self._constant, (unknown, rate), (1.0, shift), strict=False):
            if matrix is not None and function is not None:
                matrix.mult(function.x.petsc_vec, self._right)
                total += factor * self._right.array
        return total

    def response(self, load: Floats, tolerance: float, shift: float | None = None) -> Floats:
        """The change that would cancel a residual, by the last Jacobian or else by that of `shift`."""
        if shift is not None:
            self._linearise(shift, afresh=False)
        self._right.array[:] = -load * self._free.array
        self.solver.solve(self._right, self._change, tolerance)
        return self._change.array * self._free.array

    def move(self, change: Floats) -> None:
        for factor, state in zip((1.0, self._shift or 0.0), self._states, strict=False):
            state.x.array[: len(change)] += factor * change
            state.x.scatter_forward()

    def correct(
        self,
        tolerance: float,
        shift: float = 0.0,
        afresh: bool = False,
        miss: float = 0.0,
        then: Callable[[], Floats | float] = float,
        trusting: bool = False,
    ) -> Floats:
        """Takes a Newton step, in which the rate moves by `shift` times the unknown. Returns the owned change.

        A time step may `miss` its kinks by that much. `then` may `move` it further, and returns by how much.
        When `trusting`, the residual that is left is found only now and then, since that costs an assembly.
        """
        self._linearise(shift, afresh)
        kinks = self.equation.kinks if shift else None
        residual = self._residual if self._is_fresh and self._is_one_matrix else self._evaluate()
        left, self.left = self.left, 1.0
        before = self._size(residual)
        if kinks:
            change, before = self._across(kinks, residual, tolerance, miss)
        else:
            self.move(change := self.response(residual, tolerance))
        further = then()
        if kinks and np.ndim(further):
            kinks.relax(self.equation.unknown.x.array)
        is_plain = not (kinks or np.ndim(further) or self._acting or self._is_fresh)
        if trusting and is_plain and self._unchecked < MAX_UNCHECKED:
            self._residual, self._since, self.left, self._unchecked = residual, change, left, self._unchecked + 1
            return change
        self._since, self._unchecked = None, 0
        self._residual = self._evaluate() + (self._kinked_residual() if kinks else 0)
        self.left = self._size(self._residual) / before if before and not np.ndim(further) else 0.0
        self._left_afresh = self.left if self._is_fresh else self._left_afresh
        return change + further

    def _across(self, kinks: Kinks, smooth: Floats, tolerance: float, miss: float) -> tuple[Floats, float]:
        """Solves with the other terms held linear. Returns the change, and the size of the residual before it."""
        change, sizes = np.zeros_like(smooth), []
        for _ in range(MAX_KINK_PASSES):
            kinks.linearise()
            self._smooth.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            for term in self._kinked:
                petsc.assemble_matrix(self._matrix, term.jacobian.over(term.cells()[1]))
            self._matrix.assemble()
            self._constrain(self._matrix, self._matrix.getDiagonal())
            residual = smooth + self._kinked_residual()
            sizes.append(self._size(residual))
            self.move(step := self.response(residual, tolerance))
            change += step
            if kinks.relax(self.equation.unknown.x.array) <= miss:
                break
            self._smooth.mult(self._change, self._right)
            smooth = smooth + self._right.array
        return change, sizes[0]

    def close(self) -> None:
        """PETSc frees parallel objects only when every rank asks."""
        self.solver.close()
        for thing in (
            *self._constant,
            *self._lagged,
            self._smooth,
            self._matrix,
            self._right,
            self._change,
            self._free,
        ):
            if thing is not None:
                thing.destroy()
