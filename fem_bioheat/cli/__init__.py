"""The command line. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys
import warnings

from fem_bioheat import launch
from fem_bioheat.errors import BioheatWarning, as_message


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input and 1 for a failed computation."""
    launch.one_thread_per_rank()
    if arguments is None:  # the process is ours. Searching the libraries for garbage slows a short run
        gc.set_threshold(200_000, 1, 1)
        atexit.register(gc.freeze)
    from cyclopts import CycloptsError

    from fem_bioheat.cli import commands, solving  # noqa: F401 (they add their commands)
    from fem_bioheat.cli.options import app

    warnings.simplefilter("ignore", BioheatWarning)  # the commands print them plainly
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ° or Ω
    is_first = launch.launched_rank() == 0
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=is_first)
        if is_first or getattr(command, "on_every_rank", False):
            command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
    except CycloptsError:
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, KeyboardInterrupt) as error:
        if is_first:
            print(as_message(error), file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 130 if isinstance(error, KeyboardInterrupt) else 1))


def mesh_script(path: str) -> None:
    """What a geometry script does when it is run alone: `python liver.py [-o OUT.msh] [--set NAME=VALUE]`."""
    main(["mesh", path, *sys.argv[1:]])
