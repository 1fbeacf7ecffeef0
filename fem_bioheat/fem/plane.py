"""A complex field on a grid of rectangles, which each rank holds whole. It is apart from the body's mesh.

PETSc is built for real numbers here, so the field has two components, and a complex factor is a 2 × 2 matrix.
"""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from fem_bioheat.arrays import Complexes, Floats, Indices, Mask
from fem_bioheat.errors import SolveError
from fem_bioheat.fem.compiling import compiled
from fem_bioheat.fem.equation import Expr
from fem_bioheat.parallel import Comm

GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5  # the two Gauss points of an interval, as shares of it
REFACTOR_ABOVE = 6  # iterations with an earlier matrix's factors, beyond which new ones pay; chosen by trial


def times(number: Expr) -> Expr:
    """The matrix that multiplies by a complex number, which is given as its two parts."""
    return ufl.as_matrix([[number[0], -number[1]], [number[1], number[0]]])


class Plane:
    """The marked cells of the grid with the lines `r` and `z`, and the biquadratic complex `field` on them.

    An array over the cells has the shape of `is_kept`. Making a form is collective over `comm`, and nothing else is.
    """

    def __init__(self, comm: Comm, r: Floats, z: Floats, is_kept: Mask) -> None:
        self._comm, self._lines, self._shape = comm, (r, z), is_kept.shape
        i, j = np.nonzero(is_kept)
        corners = (i[:, None] + [0, 1, 0, 1]) * len(z) + j[:, None] + [0, 0, 1, 1]
        used, cells = np.unique(corners, return_inverse=True)
        points = np.column_stack([r[used // len(z)], z[used % len(z)]])
        geometry = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, cells.reshape(-1, 4).astype(np.int64), ufl.Mesh(geometry), points)
        self.field = fem.Function(fem.functionspace(self.mesh, ("Lagrange", 2, (2,))))
        self.test = ufl.TestFunction(self.field.function_space)
        self.dx, self.ds = (ufl.Measure(kind, self.mesh, metadata={"quadrature_degree": 5}) for kind in ("dx", "ds"))
        self._cellwise = fem.functionspace(self.mesh, ("DG", 0, (2,)))
        self._cell_of = self._places(self._cellwise)
        at_gauss = basix.ufl.element(
            "Lagrange", "quadrilateral", 1, basix.LagrangeVariant.gl_warped, discontinuous=True
        )
        self._by_quarters = fem.functionspace(self.mesh, at_gauss)
        self.quarter = ufl.TestFunction(self._by_quarters)  # shares an integral among a cell's four Gauss points
        self._quarter_of = self._places(self._by_quarters, parts=2)

    def _places(self, space: fem.FunctionSpace, parts: int = 1) -> tuple[Indices, ...]:
        """Where each of a space's nodes is in the grid, once each of its intervals is cut into so many parts."""
        points = space.tabulate_dof_coordinates().T
        along = (np.interp(x, lines, np.arange(len(lines))) for x, lines in zip(points, self._lines, strict=False))
        return tuple((parts * each).astype(int) for each in along)

    def cellwise(self, values: Complexes) -> fem.Function:
        """A new function with a complex value in each cell."""
        self.assign(function := fem.Function(self._cellwise), values)
        return function

    def assign(self, function: fem.Function, values: Complexes) -> None:
        function.x.array[:] = np.broadcast_to(values, self._shape)[self._cell_of].astype(complex).view(float)

    def form(self, form: ufl.Form) -> fem.Form:
        """Collective. The form, compiled."""
        same = {each: each for each in (*form.coefficients(), *form.constants())}
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        return fem.create_form(compiled(self._comm, form), spaces, self.mesh, {}, same, same)

    def at_quarters(self, form: fem.Form) -> Floats:
        """An integral against `quarter`, in an array that has each Gauss point at its place in the grid."""
        found = np.zeros(2 * np.array(self._shape))
        found[self._quarter_of] = fem.assemble_vector(form).array
        return found


class PlaneSystem:
    """A linear equation for a plane's field, which is zero where r is. Its matrix may change between solves.

    An LU factorisation preconditions GMRES, so that it goes on serving while the matrix changes little.
    """

    def __init__(self, plane: Plane, left: ufl.Form, right: ufl.Form) -> None:
        space = plane.field.function_space
        on_axis = fem.locate_dofs_geometrical(space, lambda x: np.abs(x[0]) < 1e-12)
        self._conditions = [fem.dirichletbc(np.zeros(2), on_axis, space)]
        self._form, self._field = plane.form(left), plane.field
        self._matrix = petsc.create_matrix(self._form, kind="seqbaij")
        self._solution, self._right = self._matrix.createVecs()
        self._right.array[:] = fem.assemble_vector(plane.form(right)).array
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setType("gmres")
        self._ksp.pc.setType("lu")
        self._ksp.pc.setFactorOrdering("nd")
        self._ksp.setInitialGuessNonzero(True)
        self._is_stale = True

    @property
    def load(self) -> Complexes:
        """The right side, at each node."""
        return self._right.array.view(complex)

    def solve(self, tolerance: float) -> Complexes:
        """Solves with the coefficients as they are now. Returns the field at each node."""
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form, self._conditions)
        self._matrix.assemble()
        self._ksp.setOperators(self._matrix)
        for is_fresh in (True,) if self._is_stale else (False, True):
            self._ksp.pc.setReusePreconditioner(not is_fresh)
            self._ksp.setTolerances(rtol=tolerance, max_it=2 * REFACTOR_ABOVE)
            self._ksp.solve(self._right, self._solution)
            if self._ksp.reason > 0:
                self._is_stale = self._ksp.its > REFACTOR_ABOVE
                self._field.x.array[:] = self._solution.array
                return self._field.x.array.view(complex)
        raise SolveError("The microwave field could not be solved. Check the tissues' tables `microwave`.")
