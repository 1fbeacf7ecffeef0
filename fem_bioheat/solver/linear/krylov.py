"""PETSc solvers that suit the size of the problem, with the user's own options last."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
from petsc4py import PETSc

from fem_bioheat.arrays import Floats
from fem_bioheat.errors import CaseError, SolveError
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation
from fem_bioheat.interrupts import heartbeat
from fem_bioheat.solver.linear.multigrid import CoarseLevel

type Options = Mapping[str, str | float | bool]

# The numbers of unknowns at which one method overtakes another, roughly, as found by trial.
DIRECT_BELOW = {1: math.inf, 2: 300_000, 3: 5_000}  # by dimension
OWN_FACTOR_BELOW = 20_000  # PETSc's own factorisation, and MUMPS's above
MULTIGRID_ABOVE = 40_000  # for a time step, whose mass term keeps cheaper methods quick until then
DIRECT_COARSE_BELOW = 150_000  # for the coarse level, and GAMG above
SPARE_WORKSPACE = 100  # % above MUMPS's estimate. Its own 20 % can run out on several ranks
MAX_RELAXATIONS = 300  # iterations with SOR alone, after which a costlier preconditioner takes over

# Chebyshev's smoother, PETSc's default, estimates an eigenvalue, and breaks down where a small part conducts well.
SMOOTHER: Options = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
# Without the squared graph GAMG coarsens by MIS-2, which in PETSc 3.25 can loop for ever on several ranks. Its second
# pass (MatCoarsenApply_MISK_private) counts an aggregate with no strong neighbour as done again in every round, so
# the number that are left steps over zero. Slivers, and small parts that conduct well, make such aggregates.
SQUARE_GRAPH = "pc_gamg_aggressive_square_graph"
ALGEBRAIC: Options = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, SQUARE_GRAPH: True, **SMOOTHER}
ROUGH, ROUGH_ITERATIONS = 0.3, 2  # the tolerance and the most iterations of a solve that only serves an estimate

_prefixes = itertools.count()


class NotConverged(SolveError):
    """An iteration has failed in a way that a shorter time step may cure."""


def _factorisation(symmetric: bool, is_small: bool, ranks: int) -> Options:
    """MUMPS's, unless the matrix is so small that each rank factors it all sooner than MUMPS would start."""
    kind = "cholesky" if symmetric else "lu"
    if not is_small:
        return {"pc_type": kind, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": SPARE_WORKSPACE}
    own = {"pc_type": kind, "pc_factor_mat_ordering_type": "nd"}
    return {"pc_type": "redundant", **{f"redundant_{key}": value for key, value in own.items()}} if ranks > 1 else own


def preset(domain: Domain, equation: Equation, may_relax: bool = True) -> tuple[str, Options]:
    """The name and the PETSc options of the preconditioner that suits an equation of this size."""
    unknowns, symmetric = domain.unknowns, equation.symmetric
    if equation.active_set and domain.info.dim > 1 and may_relax:  # its matrix changes at each solve
        return "relaxation", {"pc_type": "sor", "ksp_max_it": MAX_RELAXATIONS}
    factor = _factorisation(symmetric, unknowns < OWN_FACTOR_BELOW, domain.comm.size)
    if unknowns < DIRECT_BELOW[domain.info.dim]:
        return "direct", factor  # it preconditions a Krylov method, so it still serves after the matrix has changed
    if equation.rate is not None and not equation.active_set and unknowns < MULTIGRID_ABOVE:
        return "incomplete", {"pc_type": "bjacobi", "sub_pc_type": "icc" if symmetric else "ilu"}
    if domain.simplex.degree == 1:
        return "multigrid", ALGEBRAIC
    coarse = {"ksp_type": "preonly", **(factor if unknowns < DIRECT_COARSE_BELOW else ALGEBRAIC)}
    return "multigrid", {"pc_type": "mg", **SMOOTHER, **{f"mg_coarse_{key}": value for key, value in coarse.items()}}


class LinearSolver:
    """A PETSc KSP for one matrix, with the user's `own` options over the preset's. All methods are collective.

    A costly preconditioner is reused until the iterations for each digit have grown by about 30 %.
    """

    def __init__(
        self, domain: Domain, equation: Equation, matrix: PETSc.Mat, own: Options, may_relax: bool = True
    ) -> None:
        self._key, self._matrix = f"solver.{equation.name}", matrix
        self._user_options = {key.lstrip("-"): value for key, value in own.items()}
        if domain.comm.size > 1 and "eisenstat" in self._user_options.values():
            raise CaseError(f'{self._key} asks for "eisenstat", which crashes PETSc on several ranks. Use "sor".')
        self.method, defaults = ("own", {}) if "pc_type" in self._user_options else preset(domain, equation, may_relax)
        self._options = PETSc.Options(f"{equation.name}{next(_prefixes)}_")
        self._all_options = {
            "ksp_type": "cg" if equation.symmetric else "gmres",
            "ksp_max_it": 2000,
            **defaults,
            **self._user_options,
        }
        if domain.comm.size > 1:
            self._all_options |= {key: True for key in self._user_options if key.endswith(SQUARE_GRAPH)}
        for key, value in self._all_options.items():
            self._options[key] = value
        self._ksp = PETSc.KSP().create(domain.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        self._ksp.setOperators(matrix)
        self._solution, self._right = matrix.createVecs()
        self._coarse = CoarseLevel(domain, equation.fixed, self._ksp.pc) if defaults.get("pc_type") == "mg" else None
        self._reuses_preconditioner = self.method != "relaxation" and not self._user_options
        self._fresh_effort: float | None = None  # iterations per digit with a new preconditioner
        self.iterations = self.solves = 0
        self._blaming_user_options(self._ksp.setFromOptions)

    def solve(self, right: Floats, tolerance: float) -> Floats:
        """The solution for a right-hand side, both at the owned nodes. The next solve overwrites it."""
        self._right.array[:] = right
        self._solve(self._right, self._solution, tolerance)
        return self._solution.array

    def solve_roughly(self, right: Floats) -> Floats:
        """As `solve`, with the last preconditioner, to about a digit. It is not counted, and cannot fail."""
        self._right.array[:] = right
        tolerances = self._ksp.getTolerances()
        self._ksp.setTolerances(rtol=ROUGH, max_it=ROUGH_ITERATIONS)
        self._ksp.pc.setReusePreconditioner(True)
        self._ksp.solve(self._right, self._solution)
        self._ksp.setTolerances(*tolerances)
        return np.nan_to_num(self._solution.array, posinf=0, neginf=0)

    def _solve(self, right: PETSc.Vec, solution: PETSc.Vec, tolerance: float) -> None:
        if not math.isfinite(right.norm()):
            raise NotConverged(f"The equation of {self._key} has values that are not finite.")
        if "ksp_rtol" not in self._user_options:
            self._ksp.setTolerances(rtol=tolerance)
        is_kept = self._reuses_preconditioner and self._fresh_effort is not None
        self._ksp.pc.setReusePreconditioner(is_kept)
        if self._coarse and not is_kept:
            self._coarse.update(self._matrix)
        self._blaming_user_options(lambda: self._ksp.solve(right, solution))
        heartbeat()
        self.iterations, self.solves = self.iterations + self._ksp.its, self.solves + 1
        effort = self._ksp.its / -math.log10(tolerance)
        if self._ksp.reason < 0:
            self._fresh_effort = None
            if is_kept:
                return self._solve(right, solution, tolerance)
            if not math.isfinite(self._matrix.norm()):
                raise NotConverged(
                    f"The equation of {self._key} has a term whose slope is not finite, as that of abs(T - 37)**0.25 "
                    "is at 37. Smooth the formula, as in ((T - 37)**2 + 1e-12)**0.125."
                )
            reason = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == self._ksp.reason)
            raise self._failure(f"stopped with {reason} after {self._ksp.its} iterations")
        if not is_kept:
            self._fresh_effort = effort if self._ksp.its else None
        elif effort > 1.3 * (self._fresh_effort or 0) + 1.2:
            self._fresh_effort = None
        if self._user_options:
            self._verify(right, solution, tolerance)
        return None

    def _verify(self, right: PETSc.Vec, solution: PETSc.Vec, tolerance: float) -> None:
        """Checks the true residual. Options such as ksp_type = "preonly" report success whatever they return."""
        left = (right - self._matrix @ solution).norm()
        if not left <= math.sqrt(tolerance) * right.norm():
            raise self._failure(f"left {left / right.norm():.2g} of its residual")

    def _failure(self, what: str) -> SolveError:
        if self._user_options:
            return SolveError(f"The linear solver {what}. Change or remove the options in [{self._key}].")
        advice = f'Check the case\'s values, or set {self._key} = {{ pc_type = "lu" }}.'
        return NotConverged(f"The linear solver {what}. {advice}")

    def _blaming_user_options(self, call: Callable[[], None]) -> None:
        try:
            call()
        except PETSc.Error as error:
            if not self._user_options:
                raise
            self._forget_options()
            reason = next((line for line in str(error).splitlines()[::-1] if line[4:].strip()), "").split("] ", 1)[-1]
            raise CaseError(f"{self._key} has options that PETSc refuses: {reason}. Correct or remove them.") from None

    def unused_options(self) -> list[str]:
        """The keys of the user's options that PETSc never read, which are mostly misspelt."""
        return [
            f"{self._key}.{key}"
            for key in self._user_options
            if self.solves and not self._options.used(f"{self._options.prefix}{key}")
        ]

    def close(self) -> None:
        for thing in (self._ksp, self._right, self._solution):
            thing.destroy()
        if self._coarse:
            self._coarse.close()
        self._forget_options()

    def _forget_options(self) -> None:
        while self._all_options:
            del self._options[self._all_options.popitem()[0]]
