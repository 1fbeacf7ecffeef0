"""The commands that solve, on any number of ranks."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import fem_bioheat
from fem_bioheat import launch
from fem_bioheat.cli.options import Assignments, CaseName, Force, NoReport, Output, Ranks, app, load, on_every_rank
from fem_bioheat.errors import CaseError

if TYPE_CHECKING:
    from fem_bioheat.case import Case
    from fem_bioheat.parallel import Comm


def relaunch(ranks: int | None) -> None:
    """Replaces this process with `ranks` copies of it, unless a launcher has made them already.

    A copy that asks for one rank, or a Slurm task that asks for another number than srun's, is a run of its own.
    """
    started = launch.launched().size
    if ranks is None or ranks == started:
        return
    if started > 1 and not launch.become_lone_task() and ranks > 1:
        raise CaseError(f"-n {ranks} differs from the {started} ranks that were started. Leave -n out.")
    if ranks == 1:
        launch.leave_mpi_job()
        return
    if (mpiexec := launch.find_mpiexec()) is None:
        raise CaseError("-n needs mpiexec, which is not on PATH. Load your MPI, or leave -n out.")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-P", "-m", "fem_bioheat", *sys.argv[1:]]
    terminal = {"FEM_BIOHEAT_TERMINAL": str(os.get_terminal_size(2).columns)} if sys.stderr.isatty() else {}
    os.execve(mpiexec, command, launch.environment_for_mpiexec() | terminal)


def _load_on_all(case: str, assignments: list[str] | None) -> "Case":
    """Loads the case on each rank, before MPI is loaded.

    Each rank then meets the others: here if it has failed, or else in `_all_have_loaded`.
    """
    try:
        return load(case, assignments)
    except Exception:
        from fem_bioheat import parallel

        with parallel.no_rank_left_waiting(parallel.world()):
            raise


def _all_have_loaded(folder: Path, *case: object) -> "Comm":
    """Collective. Returns the world, having checked that all its ranks were given the same `case` and folder."""
    from fem_bioheat import parallel

    with parallel.no_rank_left_waiting(comm := parallel.world()):
        given = comm.allgather((folder.absolute(), case))
    if other := next((rank for rank, own in enumerate(given) if own != given[0]), None):
        raise CaseError(
            f"Ranks 0 and {other} of one MPI job were given different cases or results folders. For a run in each "
            "copy, add -n 1. For one run, give all the same case, and the same absolute path with -o."
        )
    return comm


@app.command(sort_key=1)
@on_every_rank
def run(
    case: CaseName,
    /,
    *,
    output: Annotated[Output, Parameter(help="The results folder. By default results/CASE.")] = None,
    assignments: Assignments = None,
    ranks: Ranks = None,
    force: Force = False,
    resume: Annotated[bool, Parameter(help="Go on from the folder's checkpoint, if it has one.")] = False,
    no_report: NoReport = False,
) -> None:
    """Solve a case and write its results folder."""
    from fem_bioheat.api.running import run_on
    from fem_bioheat.case.plausibility import implausible
    from fem_bioheat.cli import background_meshing

    loaded, folder = _load_on_all(case, assignments), output or Path("results") / Path(case).stem
    with background_meshing.start(loaded) as mesher:
        from fem_bioheat import parallel
        from fem_bioheat.cli import console, progress

        with parallel.no_rank_left_waiting(comm := _all_have_loaded(folder, case, assignments)):
            early_warnings = list(implausible(loaded)) if comm.rank == 0 else []
            console.warn(early_warnings)
            with progress.bar(loaded, shown=comm.rank == 0) as advance:
                tell = progress.tell if comm.rank == 0 else None
                result = run_on(mesher, loaded, folder, comm, force, resume, not no_report, advance, tell)
    if comm.rank == 0:
        from fem_bioheat.cli import summary

        summary.show(result, folder, already_shown=early_warnings)


def _add_study(name: str, purpose: str) -> None:
    """Adds the command that calls the function `fem_bioheat.NAME`. `purpose` is its line in --help."""

    def study(
        case: CaseName,
        /,
        *,
        output: Annotated[Output, Parameter(help=f"The results folder. By default results/CASE-{name}.")] = None,
        assignments: Assignments = None,
        ranks: Ranks = None,
        force: Force = False,
        resume: Annotated[
            bool,
            Parameter(help="Keep the finished runs, and solve only the rest.", show=name in ("sweep", "uncertainty")),
        ] = False,
        no_report: NoReport = False,
    ) -> None:
        from fem_bioheat.cli import progress, summary

        loaded, folder = _load_on_all(case, assignments), output or Path("results") / f"{Path(case).stem}-{name}"
        comm = _all_have_loaded(folder, case, assignments)
        reporter = progress.study_reporter() if comm.rank == 0 else None
        result = getattr(fem_bioheat, name)(
            loaded, folder, force=force, resume=resume, report=not no_report, progress=reporter
        )
        if comm.rank == 0:
            summary.show(result, folder)

    app.command(on_every_rank(study), name=name, help=purpose, sort_key=1.5)


_add_study("sensitivity", "Find the derivatives of results with respect to a case's values.")
_add_study("uncertainty", "Find the spread of results from distributions of a case's values.")
_add_study("sweep", "Run a grid or a list of changed cases, and tabulate their results.")
_add_study("converge", "Estimate the error of the mesh and of the time steps.")
_add_study("estimate", "Fit values of a case to measured temperatures.")
_add_study("plan", "Find settings that ablate a tumour or warm a region, within limits.")


@app.command(sort_key=7)
@on_every_rank
def verify(*, ranks: Ranks = None) -> None:
    """Solve problems whose answers are known, and fail if one is off."""
    from fem_bioheat.cli import verify

    verify.verify()


@app.command(sort_key=8)
@on_every_rank
def validate(
    *sources: Annotated[str, Parameter(help="Which measurements, as in R1 R2 eye. By default all.")],
    output: Annotated[Output, Parameter(help="The results folder. By default results/validate.")] = None,
    quick: Annotated[bool, Parameter(help="Solve the ablations on coarse meshes, in a fifth of the time.")] = False,
    ranks: Ranks = None,
    force: Force = False,
    resume: Annotated[bool, Parameter(help="Keep the finished runs, and solve only the rest.")] = False,
    no_report: NoReport = False,
) -> None:
    """Solve published experiments, and set each prediction beside what was measured."""
    from fem_bioheat.cli import progress, summary
    from fem_bioheat.studies.validate.study import validate

    folder = output or Path("results") / "validate"
    is_root = _all_have_loaded(folder, sources).rank == 0
    reporter = progress.study_reporter() if is_root else None
    result = validate(folder, sources, quick, force, resume, not no_report, reporter)
    if is_root:
        summary.show(result, folder)
