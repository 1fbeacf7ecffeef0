"""Running a case: mesh it, share the mesh among the ranks, build the model, solve, and write the report."""

import logging
import shutil
import tempfile
import time
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fem_bioheat.api.loading import CaseLike, checked_mesh, load_case
from fem_bioheat.api.result import Result
from fem_bioheat.cache import cache_folder
from fem_bioheat.case import Case
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.errors import BioheatWarning, refuse
from fem_bioheat.results.folder import check_free

if TYPE_CHECKING:
    from fem_bioheat.accuracy.adapting import Resolution
    from fem_bioheat.fem.domain import Domain
    from fem_bioheat.mesh.data import MeshData
    from fem_bioheat.parallel import Comm
    from fem_bioheat.physics.model import Model
    from fem_bioheat.results.job import Job
    from fem_bioheat.results.start import Mesher

SCRATCH_LIFETIME = 7 * 86400  # s. A week, by convention


def run(
    case: CaseLike,
    output: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    comm: "Comm | None" = None,
    progress: Callable[[dict[str, float]], None] | None = None,
) -> Result:
    """Solves a case and writes its results folder. Collective over `comm`, which is every rank by default.

    With no `output`, the folder is temporary and has no report. `force` replaces earlier results, and `resume`
    goes on with an unfinished run of the same case. `progress` is called after each step with its row of history.csv,
    and starts again at time 0 if the case is solved again on a finer mesh.
    Raises CaseError for bad input and SolveError for a failure.
    """
    from fem_bioheat import parallel

    with parallel.no_rank_left_waiting(comm := comm or parallel.world()):
        loaded = load_case(case)
    on_refining = logging.getLogger("fem_bioheat").info if comm.rank == 0 else None
    return run_on(checked_mesh, loaded, output, comm, force, resume, report, progress, on_refining)


def run_on(
    mesher: "Mesher",
    case: Case,
    output: str | Path | None,
    comm: "Comm",
    force: bool,
    resume: bool,
    report: bool,
    on_row: Callable[[dict[str, float]], None] | None,
    on_refining: Callable[[str], None] | None,
) -> Result:
    """Collective. As `run`, for a case that is loaded. Rank 0 calls `mesher` to get a case's checked mesh."""
    from fem_bioheat import parallel
    from fem_bioheat.api.treatment import record_treatment
    from fem_bioheat.results.recording import Listener, record
    from fem_bioheat.results.start import start_of

    with parallel.supervised(comm):
        if output is not None:
            parallel.on_root(comm, lambda: check_free(Path(output), force or resume))
        resumed = Path(output) if resume and output is not None else None
        start = None if case.steps else start_of(case, comm, mesher, resumed)
        path = parallel.on_root(comm, scratch_folder) if output is None else Path(output)
        listener = Listener(on_row or (lambda _: None), on_refining or (lambda _: None))
        if start:
            record(case, start, partial(_prepare, comm, case), path, force, listener)
        else:
            record_treatment(case, comm, mesher, partial(_prepare, comm), path, force, bool(resumed), listener)
        del start
        return finished(comm, path, report, is_temporary=output is None)


def finished(comm: "Comm", path: Path, report: bool, is_temporary: bool) -> Result:
    """Collective. Opens a finished results folder, writes its report if that is wanted, and issues its warnings."""
    from fem_bioheat.parallel import on_root

    result = on_root(comm, lambda: Result(path))
    if report and not is_temporary:
        from fem_bioheat.report import write_report

        result.summary["warnings"] += on_root(comm, lambda: write_report(Result(path)))
    for warning in result.summary["warnings"] if comm.rank == 0 else ():
        warnings.warn(warning, BioheatWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))
    if is_temporary and comm.size == 1:
        weakref.finalize(result, shutil.rmtree, path, ignore_errors=True)
    return result


def _prepare(comm: "Comm", case: Case, resolution: "Resolution") -> "Job":
    """Collective. Shares a mesh among the ranks and builds the case's model on it, timing each stage."""
    start = time.perf_counter()
    domain = domain_of(case, comm, resolution.data)
    shared = time.perf_counter()
    job = job_on(resolution.applied_to(case), domain)
    return replace(job, timings={"mesh": 0.0, "share": shared - start, "setup": time.perf_counter() - shared})


def domain_of(case: Case, comm: "Comm", mesh: "MeshData | None") -> "Domain":
    """Collective. Shares the mesh among the ranks, and refines it if the case asks. Only rank 0 needs `mesh`."""
    from fem_bioheat.fem.domain import Domain

    return Domain(comm, mesh, flowing_in(case.tissues), case.mesh.refine)


def model_on(case: Case, domain: "Domain") -> "Model":
    """Collective. The case's equations on a domain. Raises a CaseError if a value is impossible somewhere in it."""
    from fem_bioheat.physics.model import Model

    if case.steps:
        refuse(["steps cannot be solved as one run. Remove them, and give time.duration."], case._label)
    model = Model(case, domain)
    refuse(model.values.range_errors(), case._label)
    return model


def job_on(case: Case, domain: "Domain") -> "Job":
    """Collective. All that a run solves: the model and, for a thermogram's contrast, the body without tumours."""
    from fem_bioheat.mesh.tumours import healthy_regions, tumours_of
    from fem_bioheat.results.job import Job

    model, healthy = model_on(case, domain), None
    if case.thermography and case.thermography.contrast and (case.inclusions or tumours_of(case, domain.info)):
        healthy = domain.with_regions(domain.on_whole_mesh(lambda mesh: healthy_regions(case, mesh)))
    return Job(model, healthy, {})


def scratch_folder() -> Path:
    """Makes a folder for a run that was given none, in the cache, which all nodes of a cluster see.

    No rank knows when the others are done with such a folder, so it is removed once it is old.
    """
    root = cache_folder("scratch")
    for old in root.iterdir():
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > SCRATCH_LIFETIME:
                shutil.rmtree(old)
    return Path(tempfile.mkdtemp(dir=root))
