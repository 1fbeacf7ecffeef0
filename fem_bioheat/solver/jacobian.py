"""The matrix of one equation: its derivative in the unknown, plus a shift times its derivative in the rate."""

from collections.abc import Iterable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.fem.assembly import Form, add_to_matrix
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation
from fem_bioheat.solver.linear.sparsity import Pattern

SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
MAX_FALL = 1e4  # by which the shift may fall without a new assembly: subtracting mass loses that many digits' worth


def nonzero(domain: Domain, forms: Iterable[ufl.Form]) -> list[Form]:
    """Collective. Compiles those of the forms that are not identically zero."""
    return [Form(domain, form) for form in map(ufl.algorithms.expand_derivatives, forms) if not form.empty()]


def derivatives(domain: Domain, forms: Iterable[ufl.Form], by: fem.Function | None) -> list[Form]:
    """Collective. Compiles the forms' derivatives in a function, leaving out those that vanish."""
    plain = (ufl.algorithms.strip_variables(form) for form in forms if by is not None and by in form.coefficients())
    return nonzero(domain, (ufl.derivative(form, by) for form in plain))


def _add_blocks(matrix: PETSc.Mat, nodes: Indices, blocks: Floats) -> PETSc.Mat:
    """Collective. Adds a square block for each row of nodes."""
    if len(nodes):
        nodes = nodes.astype(PETSc.IntType)
        matrix.setValuesLocalRCV(nodes, nodes, blocks.reshape(len(nodes), -1), addv=True)
    matrix.assemble()
    return matrix


class Jacobian:
    """An equation's Jacobian, whose rows and columns of fixed nodes keep only their diagonal. Methods are collective.

    The `steady` terms are held as `stiffness` and `mass`. The `changing` ones are in the matrix as they were when it
    was last built; a new shift is put in by adding mass, so they need no matrix of their own.
    """

    def __init__(
        self, domain: Domain, equation: Equation, pattern: Pattern, steady: list[ufl.Form], changing: list[ufl.Form]
    ) -> None:
        self._is_fixed = equation.fixed
        self._pattern, states = pattern, (equation.unknown, equation.rate)
        constant = (derivatives(domain, steady, state) for state in states)
        self.stiffness, self.mass = (add_to_matrix(pattern.matrix(), forms) if forms else None for forms in constant)
        if equation.active_set:
            self.mass = _add_blocks(pattern.matrix() if self.mass is None else self.mass, *equation.active_set.mass())
        self._by_unknown, self._by_rate = (derivatives(domain, changing, state) for state in states)
        self._changing_mass = pattern.matrix() if self._by_rate else None
        self._masses = [mass for mass in (self.mass, self._changing_mass) if mass is not None]
        self._smooth = pattern.matrix()  # without the piecewise linear terms
        self.matrix = pattern.matrix() if equation.active_set else self._smooth
        # With an active set the steps are many, and a term that acts in a few cells must not cost a whole assembly.
        self._kept = pattern.matrix() if equation.active_set and any(t.is_active for t in equation.terms) else None
        self._given, self._found = self.matrix.createVecs()
        self.free = self.matrix.createVecRight()
        self.free.array[:] = ~equation.fixed[: domain.owned]
        self.weights = np.zeros(domain.owned)  # they put a residual at the free nodes into the unknown's unit
        self.shift: float | None = None
        self._highest = self._built_at = 0.0  # shifts
        self._is_transposed = False
        watched = np.logical_or.reduce([np.zeros_like(equation.fixed), *equation.watched.values()])
        self._watched = np.flatnonzero(watched[: domain.owned]) if equation.watched and self._masses else None
        self._watched_rows: PETSc.Mat | None = None

    @property
    def changes(self) -> bool:
        return bool(self._by_unknown or self._by_rate)

    @property
    def has_mass(self) -> bool:
        return bool(self._masses)

    def add_mass(self, form: Form) -> None:
        self._masses.append(add_to_matrix(self._pattern.matrix(), [form]))

    def can_move_to(self, shift: float) -> bool:
        """Whether `move_to` would be accurate."""
        return self.shift is not None and MAX_FALL * shift >= self._highest

    def build(
        self, shift: float, others: Sequence[Form] = (), times: fem.Function | None = None, afresh: bool = True
    ) -> Floats | None:
        """Assembles it at the present state, with any `others`. Returns its product with `times`, fixed rows too.

        Unless it is wanted `afresh`, only the others may be new, if a copy of the rest is kept.
        """
        if afresh or self._kept is None or self.shift is None:
            self._smooth.zeroEntries()
            add_to_matrix(self._smooth, self._by_unknown)
            if self._kept is not None:
                self._smooth.copy(self._kept, SAME)
        else:
            self._kept.copy(self._smooth, SAME)
        if others:
            add_to_matrix(self._smooth, others)
        if self.stiffness is not None:
            self._smooth.axpy(1.0, self.stiffness, SAME)
        if self._changing_mass is not None:
            self._changing_mass.zeroEntries()
            add_to_matrix(self._changing_mass, self._by_rate)
        self._shift_by(shift)
        self.shift = self._highest = self._built_at = shift
        self._is_transposed = False
        if self._watched is not None and not others:
            self._keep_watched_rows()
        product = None if times is None else self._product(self._smooth, times.x.array)
        self._finish()
        return product

    def move_to(self, shift: float) -> None:
        """Changes the shift by adding mass, with no assembly."""
        if shift != self.shift:
            self._shift_by(shift - (self.shift or 0.0))
            self.shift, self._highest = shift, max(self._highest, shift)
            self._finish()

    def set_transposed(self, transposed: bool) -> None:
        """Transposes it for an adjoint, until it is next built. A new shift keeps that, as the masses are symmetric."""
        if transposed != self._is_transposed:
            self.matrix.transpose()
            self._is_transposed = transposed

    def with_piecewise_terms(self, nodes: Indices, blocks: Floats) -> None:
        """Makes `matrix` the smooth part plus a square block for each row of nodes."""
        self._smooth.copy(self.matrix, SAME)
        is_free = ~self._is_fixed[nodes]
        _add_blocks(self.matrix, nodes, blocks * (is_free[:, :, None] & is_free[:, None, :]))

    def product(self, change: Floats) -> Floats:
        return self._product(self.matrix, change)

    def smooth_product(self, change: Floats) -> Floats:
        return self._product(self._smooth, change)

    def mass_product(self, values: Floats) -> Floats:
        """The derivative in the rate, times some values at the nodes."""
        return sum((self._product(mass, values) for mass in self._masses), np.zeros_like(self.weights))

    def diagonals(self) -> tuple[Floats, Floats]:
        """Those of the derivatives in the unknown and in the rate, as last built."""
        mass = sum((mass.getDiagonal(self._found).array.copy() for mass in self._masses), np.zeros_like(self.weights))
        whole = np.abs(self._smooth.getDiagonal(self._found).array)
        return np.maximum(whole - (self.shift or 0.0) * mass, 1e-9 * whole), mass

    def steady_product(self, unknown: fem.Function | None, rate: fem.Function | None, shift: float) -> Floats:
        """`stiffness` times the unknown, plus `shift` times `mass` times the rate. Both are symmetric."""
        total = np.zeros_like(self.weights)
        for matrix, function, factor in (self.stiffness, unknown, 1.0), (self.mass, rate, shift):
            if matrix is not None and function is not None:
                total += factor * self._product(matrix, function.x.array)
        return total

    def watched_product(self, change: Floats) -> Floats:
        """What a time step's change adds to the residual at the watched nodes; zero at the others."""
        assert self._watched_rows is not None
        total, rows = np.zeros_like(change), self._watched_rows.createVecLeft()
        self._given.array[:] = change
        self._watched_rows.mult(self._given, rows)
        total[self._watched] = rows.array
        rows.destroy()
        for mass in self._masses if (since := (self.shift or 0.0) - self._built_at) else ():
            total[self._watched] += since * self._product(mass, change)[self._watched]
        return total

    def _product(self, matrix: PETSc.Mat, values: Floats) -> Floats:
        self._given.array[:] = values[: len(self.weights)]
        matrix.mult(self._given, self._found)
        return self._found.array.copy()

    def _shift_by(self, factor: float) -> None:
        for mass in self._masses if factor else ():
            self._smooth.axpy(factor, mass, SAME)

    def _keep_watched_rows(self) -> None:
        numbers = (self._watched + self.matrix.owner_range[0]).astype(PETSc.IntType)
        rows = PETSc.IS().createGeneral(numbers, self.matrix.comm)
        if self._watched_rows is not None:
            self._watched_rows.destroy()
        self._watched_rows = self._smooth.createSubMatrix(rows)
        rows.destroy()

    def _finish(self) -> None:
        self.weights = self.free.array / np.maximum(np.abs(self._constrain(self._smooth)), 1e-300)
        if self.matrix is not self._smooth:
            self._smooth.copy(self.matrix, SAME)

    def _constrain(self, matrix: PETSc.Mat) -> Floats:
        """Empties the rows and columns of fixed nodes, but for the diagonal, which it returns."""
        diagonal = matrix.getDiagonal(self._found)
        diagonal.array[(self.free.array == 0) & (diagonal.array <= 0)] = 1.0
        matrix.diagonalScale(self.free, self.free)
        matrix.setDiagonal(diagonal)
        return diagonal.array

    def close(self) -> None:
        """Frees the matrices. PETSc does that for parallel objects only when every rank asks."""
        matrices = self.stiffness, *self._masses, self._smooth, self.matrix, self._kept, self._watched_rows
        for thing in (*matrices, self._given, self._found, self.free):
            if thing is not None:
                thing.destroy()
