"""One equation, assembled. Terms that do not change become K u + M ∂u/∂t + b, once."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import total
from fem_bioheat.physics.compiling import compile_form
from fem_bioheat.physics.domain import Domain
from fem_bioheat.physics.equation import Equation, gather, is_live
from fem_bioheat.solver.krylov import LinearSolver, Options

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class System:
    """All methods are collective."""

    def __init__(self, domain: Domain, equation: Equation, options: Options) -> None:
        self.equation, self._domain = equation, domain
        self._shift = fem.Constant(domain.mesh, 0.0)
        self._matrix = _empty_matrix(domain)
        self._right, self._change = self._matrix.createVecs()
        self._free = self._matrix.createVecRight()
        self._free.array[:] = ~equation.fixed[: domain.owned]
        self._is_current = False

        steady = gather(domain, (term for term in equation.terms if not is_live(term.integrand)))
        changing = [term for term in equation.terms if is_live(term.integrand)]
        self._stiffness = self._assembled(self._derivatives(steady, equation.unknown))
        self._mass = self._assembled(self._derivatives(steady, equation.rate))
        implicit = gather(domain, (term for term in changing if not term.explicit))
        self._jacobians = self._derivatives(implicit, equation.unknown)
        self._jacobians += self._derivatives([self._shift * form for form in implicit], equation.rate)
        if not equation.homogeneous:
            self._residuals = [compile_form(domain.comm, form) for form in gather(domain, changing)]
            at_zero = {function: ufl.zero() for function in (equation.unknown, equation.rate) if function is not None}
            loads = (ufl.algorithms.expand_derivatives(ufl.replace(form, at_zero)) for form in steady)
            self._load = self._vector([compile_form(domain.comm, form) for form in loads if not form.empty()])
        self.solver = LinearSolver(domain, equation, self._matrix, options)
        self.reactions: dict[str, float] = {}  # what enters through the watched nodes, after the last correction

    @property
    def changes(self) -> bool:
        return bool(self._jacobians)

    def _derivatives(self, forms: list[ufl.Form], by: fem.Function | None) -> list[fem.Form]:
        found = (ufl.derivative(ufl.algorithms.strip_variables(form), by) for form in forms if by in form.coefficients())
        expanded = map(ufl.algorithms.expand_derivatives, found)
        return [compile_form(self._domain.comm, form) for form in expanded if not form.empty()]

    def _assembled(self, forms: list[fem.Form]) -> PETSc.Mat | None:
        return _assemble(self._matrix.duplicate(), forms) if forms else None

    def _vector(self, forms: list[fem.Form]) -> Floats:
        vector = la.vector(self._domain.space.dofmap.index_map)
        for form in forms:
            fem.assemble_vector(vector.array, form)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self._domain.owned]

    def _linearise(self, shift: float) -> None:
        """The Jacobian, where the rate moves by `shift` times the unknown."""
        self._shift.value = shift
        matrix = _assemble(self._matrix, self._jacobians)
        for factor, part in ((1.0, self._stiffness), (shift, self._mass)):
            if part is not None and factor:
                matrix.axpy(factor, part, _SAME)
        if self.equation.homogeneous:
            matrix.mult(self.equation.unknown.x.petsc_vec, self._right)
        self._rows = {name: self._row_sum(nodes) for name, nodes in self.equation.watched.items()}
        diagonal = matrix.getDiagonal()
        diagonal.array[(self._free.array == 0) & (diagonal.array <= 0)] = 1.0
        matrix.diagonalScale(self._free, self._free)
        matrix.setDiagonal(diagonal)
        diagonal.destroy()

    def _row_sum(self, nodes: np.ndarray) -> Floats:
        self._change.array[:] = nodes[: self._domain.owned]
        self._matrix.multTranspose(self._change, self._right)
        return self._right.array.copy()

    def _residual(self) -> None:
        self._right.array[:] = self._load + self._vector(self._residuals)
        for matrix, function in ((self._stiffness, self.equation.unknown), (self._mass, self.equation.rate)):
            if matrix is not None and function is not None:
                matrix.multAdd(function.x.petsc_vec, self._right, self._right)

    def correct(self, tolerance: float, shift: float = 0.0, relinearise: bool = True) -> Floats:
        """Takes one Newton step from the unknown's present values, and returns the change at the owned nodes."""
        is_stale = not self._is_current or shift != self._shift.value or (relinearise and self.changes)
        if is_stale or self.equation.homogeneous:
            self._linearise(shift)
            self._is_current = True
        if not self.equation.homogeneous:
            self._residual()
        owned, residual = self._domain.owned, self._right.array.copy()
        self._right.array[:] = -residual * self._free.array
        self.solver.solve(self._right, self._change, tolerance)
        change = self._change.array * self._free.array
        self.equation.unknown.x.array[:owned] += change
        self.equation.unknown.x.scatter_forward()
        self.reactions = {
            name: total(self._domain.comm, residual[nodes[:owned]].sum() + self._rows[name] @ change)
            for name, nodes in self.equation.watched.items()
        }
        return change

    def close(self) -> None:
        """PETSc frees parallel objects only when every rank asks."""
        self.solver.close()
        for thing in (self._matrix, self._stiffness, self._mass, self._right, self._change, self._free):
            if thing is not None:
                thing.destroy()


def _empty_matrix(domain: Domain) -> PETSc.Mat:
    """With an entry for every pair of nodes that share a cell, so that all matrices have one pattern."""
    u, v = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
    form = compile_form(domain.comm, u * v * ufl.dx(degree=0))
    matrix = _assemble(petsc.create_matrix(form), [form])
    matrix.zeroEntries()
    return matrix


def _assemble(matrix: PETSc.Mat, forms: list[fem.Form]) -> PETSc.Mat:
    matrix.zeroEntries()
    for form in forms:
        petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix
