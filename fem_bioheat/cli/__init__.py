"""The command line, which starts at `main`. Each command imports what it needs, so that `--help` is quick.

The commands are declared in `solving`, for those that run on every MPI rank, and in `commands`, `new` and `compare`.
"""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from inspect import BoundArguments

from fem_bioheat import launch, python_path
from fem_bioheat.errors import BioheatWarning, as_message, exit_status_of


def main(arguments: list[str] | None = None) -> None:
    """Runs one command. Exits with 0 when done, 2 for bad input and 1 for a failed computation.

    With no `arguments` they are taken from `sys.argv`, and the process is taken to be ours alone.
    """
    if arguments is None:
        _set_up_process()
    launch.one_thread_per_rank()
    from cyclopts import CycloptsError

    from fem_bioheat.cli import commands, compare, new, solving  # noqa: F401 (importing them adds their commands)
    from fem_bioheat.cli.options import app

    _set_up_output()
    is_quiet_check = False
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=_is_root())
        # `check` writes nothing, and each copy may have a case of its own. So all run it, and show its mistakes.
        is_quiet_check = command is commands.check and not _is_root()
        if is_quiet_check:
            with redirect_stdout(io.StringIO()):
                command(*bound.args, **bound.kwargs)
        else:
            _run_on_its_ranks(command, bound)
        sys.stdout.flush()
    except CycloptsError:  # it has printed its own message
        sys.exit(2)
    except BrokenPipeError:  # the reader has gone, as `head` does, and the flush at exit would fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if is_quiet_check or _is_root():
            print(as_message(error), file=sys.stderr)
        sys.exit(exit_status_of(error))


def _set_up_process() -> None:
    python_path.ignore_working_folder()
    # Searching the libraries' objects for garbage slows a short run, so that is done seldom, and not at exit.
    gc.set_threshold(400_000, 1, 1)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every installed package
    atexit.register(gc.freeze)


def _set_up_output() -> None:
    warnings.simplefilter("ignore", BioheatWarning)  # the commands print them plainly
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ° or Ω


def _run_on_its_ranks(command: Callable[..., object], bound: BoundArguments) -> None:
    """Runs a command that solves on every rank, starting those if -n asks for them, and any other on rank 0 alone."""
    from fem_bioheat import interrupts  # not at the top, where a signal.py beside the case could still be imported
    from fem_bioheat.cli import solving

    is_parallel = getattr(command, "on_every_rank", False)
    if is_parallel:
        solving.relaunch(bound.kwargs.get("ranks"))
    start = launch.launched()
    if is_parallel or _is_root():
        with interrupts.watched(start.rank, start.size):
            command(*bound.args, **bound.kwargs)
    elif command.__module__.startswith(f"{__name__}."):  # and not Cyclopts' own --help or --version
        print(f"Rank {start.rank} leaves `{command.__name__}` to rank 0.", file=sys.stderr)


def _is_root() -> bool:
    """Whether this process is rank 0, which prints for its job. Until MPI links them, each Slurm task is a job."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank == 0
    start = launch.launched()
    return start.started_by != "mpiexec" or start.rank == 0


def mesh_script(path: str) -> None:
    """Runs `fem-bioheat mesh` for a geometry script that is run alone: `python liver.py [-o OUT.msh] [--set ...]`."""
    main(["mesh", path, *sys.argv[1:]])
