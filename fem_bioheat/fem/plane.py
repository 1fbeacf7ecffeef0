"""A complex field on a grid of rectangles, which each rank holds whole. It is apart from the body's mesh.

PETSc is built for real numbers here, so the field has two components, and a complex factor is a 2 × 2 matrix.
"""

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

POINTS = 3  # of the quadrature, along each side of a cell
REFACTOR_ABOVE = 6  # iterations with an earlier matrix's factors, beyond which new ones pay; chosen by trial


def times(number: Expr) -> Expr:
    """The matrix that multiplies by a complex number, which is given as its two parts."""
    return ufl.as_matrix([[number[0], -number[1]], [number[1], number[0]]])


def gauss_points(lines: Floats) -> tuple[Floats, Floats]:
    """The quadrature points in the intervals between some lines, and the length that each stands for."""
    (points, weights), widths = np.polynomial.legendre.leggauss(POINTS), np.diff(lines)[:, None]
    return (lines[:-1, None] + widths * (1 + points) / 2).ravel(), (widths * weights / 2).ravel()


def at_gauss_points(values: np.ndarray) -> np.ndarray:
    """An array over a grid's cells, as one over their Gauss points."""
    return values.repeat(POINTS, axis=0).repeat(POINTS, axis=1)


class Plane:
    """The marked cells of the grid with the lines `r` and `z`, and the biquadratic complex `field` on them.

    An array over the cells has the shape of `is_kept`, and one over their Gauss points has `POINTS` times the rows and
    columns. Making a form is collective over `comm`, and nothing else is.
    """

    def __init__(self, comm: Comm, r: Floats, z: Floats, is_kept: Mask) -> None:
        self._comm, self._lines, self._shape = comm, (r, z), POINTS * np.array(is_kept.shape)
        i, j = np.nonzero(is_kept)
        corners = (i[:, None] + [0, 1, 0, 1]) * len(z) + j[:, None] + [0, 0, 1, 1]
        used, cells = np.unique(corners, return_inverse=True)
        points = np.column_stack([r[used // len(z)], z[used % len(z)]])
        geometry, degree = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)), 2 * POINTS - 1
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, cells.reshape(-1, 4).astype(np.int64), ufl.Mesh(geometry), points)
        self.field = fem.Function(fem.functionspace(self.mesh, ("Lagrange", 2, (2,))))
        self.dx, self.ds = (ufl.Measure(d, self.mesh, metadata={"quadrature_degree": degree}) for d in ("dx", "ds"))
        self._cellwise = fem.functionspace(self.mesh, ("DG", 0, (2,)))
        reals, self._pointwise = (
            fem.functionspace(self.mesh, basix.ufl.quadrature_element("quadrilateral", shape, degree=degree))
            for shape in ((), (2,))
        )
        self.each_point = ufl.TestFunction(reals)  # gives each Gauss point its own part of an integral
        self._of_reals, self._of_points, self._of_cells = map(self._places, (reals, self._pointwise, self._cellwise))

    def _places(self, space: fem.FunctionSpace) -> tuple[Indices, ...]:
        """The row and the column of the Gauss point at each of a space's nodes."""
        points = space.tabulate_dof_coordinates().T
        along = (np.interp(x, lines, np.arange(len(lines))) for x, lines in zip(points, self._lines, strict=False))
        return tuple((POINTS * each).astype(int) for each in along)

    def cellwise(self, values: Complexes) -> fem.Function:
        """A new function with a complex value in each cell."""
        function, every = fem.Function(self._cellwise), np.broadcast_to(values, self._shape // POINTS)
        function.x.array[:] = at_gauss_points(every)[self._of_cells].astype(complex).view(float)
        return function

    def pointwise(self) -> fem.Function:
        """A new function that holds a complex value at each Gauss point, for `assign`."""
        return fem.Function(self._pointwise)

    def assign(self, function: fem.Function, values: Complexes) -> None:
        function.x.array[:] = values[self._of_points].view(float)

    def form(self, form: ufl.Form) -> fem.Form:
        """Collective. The form, compiled."""
        same = {each: each for each in (*form.coefficients(), *form.constants())}
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        return fem.create_form(compiled(self._comm, form), spaces, self.mesh, {}, same, same)

    def at_points(self, form: fem.Form) -> Floats:
        """An integral against `each_point`, as an array over the Gauss points."""
        found = np.zeros(self._shape)
        found[self._of_reals] = fem.assemble_vector(form).array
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
