"""MPI: loading it, raising errors on all ranks together, and reductions.

Whatever needs DOLFINx or PETSc imports this first, since the environment must be set before MPI is loaded.
"""

import errno
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np

from fem_bioheat import interrupts, launch
from fem_bioheat.errors import BioheatError, as_message, exit_status_of

launch.before_mpi()

from mpi4py import MPI  # noqa: E402 (PyPI's build of DOLFINx needs it loaded first)

type Comm = MPI.Intracomm


def world() -> Comm:
    """COMM_WORLD. Raises a CaseError if an mpiexec started several copies that MPI could not link."""
    if MPI.COMM_WORLD.size == 1:
        launch.accept_single_rank()
    return MPI.COMM_WORLD


def wait_for_all(comm: Comm, is_done: bool = False) -> None:
    """Collective. A barrier that sleeps. MPI's own spins, which slows the ranks that still work if cores are short.

    For a rank that `is_done` with its share of a study, a long wait is no stall.
    """
    waiting, start = comm.Ibarrier(), time.monotonic()
    while not waiting.Test():
        time.sleep(min((time.monotonic() - start) / 20, 0.02))
        if is_done:
            interrupts.heartbeat()
    interrupts.heartbeat()


def _attempt[T](work: Callable[[], T], path: Path | None = None) -> tuple[Any, BioheatError | None]:
    """The result of `work` and None, or else None and its failure as a BioheatError."""
    try:
        return work(), None
    except BioheatError as error:
        return None, error
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = " Make room, and add --resume to go on." if is_full else ""
        name = error.filename or path or "A file"
        return None, BioheatError(
            f"{name} cannot be {'written' if is_full else 'used'}: {error.strerror or error}.{remedy}"
        )


def on_root[T](comm: Comm, work: Callable[[], T], share: bool = True, path: Path | None = None) -> T:
    """Collective. Rank 0 does the work, perhaps on the file `path`, and every rank raises its error.

    The others get its result, or None if it is not to be shared.
    """
    result, error = _attempt(work, path) if comm.rank == 0 else (None, None)
    wait_for_all(comm)
    shared, error = comm.bcast((result if share else None, error))
    if error:
        raise error
    return cast(T, result if comm.rank == 0 else shared)


def on_all[T](comm: Comm, work: Callable[[], T]) -> T:
    """Collective. Each rank does `work`, which must not itself be collective, and all raise the first error of any."""
    result, own = _attempt(work)
    if error := next(filter(None, comm.allgather(own)), None):
        raise error
    return result


@contextmanager
def supervised(comm: Comm) -> Iterator[None]:
    """Collective. Wraps a whole run or study: each rank has a watchdog, and a failure on one ends them all."""
    from threadpoolctl import threadpool_limits

    # BLAS threads would fight the other ranks for their cores: that made two ranks three times slower.
    with interrupts.watched(MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size), no_rank_left_waiting(comm), threadpool_limits(1):
        yield


@contextmanager
def no_rank_left_waiting(comm: Comm) -> Iterator[None]:
    """Collective. A rank that fails waits a moment for the others to fail too. If they do not, it ends them all."""
    if comm.size == 1:
        yield
        return
    private_comm = comm.Dup()
    try:
        yield
    except BaseException as error:
        # The lowest rank that has failed gives up first, so that one speaks for all. The seconds are a convention:
        # a longer wait aborts fewer runs that would have failed cleanly, and is slower to report the rest.
        delay = (8 if isinstance(error, BioheatError) else 2) + 0.6 * math.log2(1 + comm.rank)
        waiting, deadline = private_comm.Ibarrier(), time.monotonic() + delay
        while not waiting.Test():
            if time.monotonic() > deadline:
                _abort(comm, error)
            time.sleep(0.005)
        raise
    finally:
        private_comm.Free()


def _abort(comm: Comm, error: BaseException) -> None:
    print(f"Rank {comm.rank} stopped the run. {as_message(error)}", file=sys.stderr, flush=True)
    time.sleep(0.1)  # the launcher drops what it has not yet passed on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    comm.Abort(exit_status_of(error))


def total(comm: Comm, values: Any) -> float:
    """Collective. The sum of the values on all ranks."""
    return comm.allreduce(float(np.add.reduce(values, axis=None)))


def largest(comm: Comm, values: Any) -> float:
    """Collective. The largest value on any rank: NaN if any value is, and −inf if there are none."""
    each = comm.allgather(float(np.maximum.reduce(values, axis=None, dtype=float, initial=-np.inf)))
    return math.nan if any(map(math.isnan, each)) else max(each)


def smallest(comm: Comm, values: Any) -> float:
    """Collective. The smallest value on any rank: NaN if any value is, and inf if there are none."""
    return -largest(comm, np.negative(values))
