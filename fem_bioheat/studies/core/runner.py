"""The mesh and the steps that a study's runs share, and adapting those to a case."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from fem_bioheat.accuracy.adapting import Resolution, judge
from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.api.running import domain_of, job_on, model_on
from fem_bioheat.case import Case
from fem_bioheat.case.responses import Name
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.errors import refuse
from fem_bioheat.fem.domain import Domain
from fem_bioheat.meshing.checks import case_fit
from fem_bioheat.meshing.needs import Needs
from fem_bioheat.meshing.sizing.keeping import meets_demands
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.physics.model import Model
from fem_bioheat.results.job import Job
from fem_bioheat.solver.step import Step
from fem_bioheat.studies.core.runs import Run, SolvedRun

MESHED_ANEW = ("geometry.", "mesh.")  # how the paths start of the numbers that no mesh can be kept across


def mesh_key(case: Case) -> object:
    """What two cases must have in common to share a mesh."""
    return case.geometry, case.mesh, flowing_in(case.tissues), Needs.of(case)


class Runner:
    """Solves one case after another on the same mesh, with the same tolerance of the steps. Collective.

    The mesh is frozen, so that results vary smoothly with a case's values. Only `renew` and `adapt` change it, and a
    case with another `mesh_key`, which gets the mesh that its own run would start on.
    """

    def __init__(self, comm: Comm) -> None:
        self.comm, self.resolution = comm, Resolution(None)
        self._key: object = None
        self._domain: Domain

    def keep(self, case: Case, resolution: Resolution) -> None:
        """Takes a resolution of this case for the runs to come."""
        self._domain = domain_of(case, self.comm, resolution.mesh.data if resolution.mesh else None)
        self._key, self.resolution = mesh_key(case), resolution

    def copy(self) -> "Runner":
        """A runner that starts with this one's mesh, and leaves it alone."""
        other = Runner(self.comm)
        other._key, other._domain, other.resolution = self._key, self._domain, replace(self.resolution, earlier=())
        return other

    def _mesh_anew(self, case: Case) -> None:
        self.keep(case, Resolution(on_root(self.comm, lambda: checked_mesh(case), share=False)))

    def domain(self, case: Case) -> Domain:
        if self._key != mesh_key(case):
            self._mesh_anew(case)
        else:
            self._domain.on_whole_mesh(lambda mesh: refuse(case_fit.all_problems(case, mesh), case._label))
        return self._domain

    @property
    def applicators(self) -> dict[str, dict]:
        """Those of the present mesh, as in `MeshInfo`."""
        return self._domain.info.applicators

    def serves(self, case: Case) -> bool:
        """Whether the mesh is of the case's geometry, and has the cells that its physics is known to need."""
        if self._key != mesh_key(case):
            return False
        self.domain(case)  # a case that does not fit the mesh is refused before its demands are read
        return on_root(self.comm, lambda: meets_demands(case, self.resolution.mesh))  # type: ignore[arg-type]

    def renew(self, case: Case) -> None:
        """Meshes the case anew, unless the mesh serves it."""
        if not self.serves(case):
            self._mesh_anew(case)

    def job(self, case: Case) -> Job:
        domain = self.domain(case)
        return job_on(self.resolution.applied_to(case), domain)

    def model(self, case: Case) -> Model:
        domain = self.domain(case)
        return model_on(self.resolution.applied_to(case), domain)

    def solve(self, case: Case, names: Sequence[Name], replay: Sequence[Step] = ()) -> SolvedRun:
        """Solves a case on the mesh as it is, with no estimate of the error."""
        with closing(Run(self.job(case), names)) as run:
            return run.solve(replay)

    def adapt(self, case: Case, names: Sequence[Name], solve: Callable[[Run], SolvedRun] = Run.solve) -> SolvedRun:
        """Solves a case, again and more finely until it is accurate enough, and keeps the last mesh.

        Each of the runs is made by `solve`. All but the last have a `finer` resolution.
        """
        while True:
            job = self.job(case)
            with closing(Run(job, names, partial(judge, case, self.resolution))) as run:
                solved = solve(run)
            if not solved.finer:
                return solved
            self.keep(case, solved.finer)
            del job, run, solved  # the next run needs their memory
