"""MPI. Whatever needs DOLFINx or PETSc imports this first."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from fem_bioheat import launch
from fem_bioheat.errors import BioheatError, CaseError

launch.one_thread_per_rank()
with suppress(ModuleNotFoundError):  # only PyPI's build of DOLFINx has it
    import dolfinx_solver  # noqa: F401

from mpi4py import MPI  # noqa: E402

type Comm = MPI.Intracomm


def world() -> Comm:
    if launch.launched_size() > MPI.COMM_WORLD.size == 1:
        raise CaseError(
            f"The launcher started {launch.launched_size()} copies that cannot reach each other, so it belongs to "
            f"another MPI. Use the option -n, or {launch.launcher() or 'the mpiexec of the MPI that mpi4py uses'}."
        )
    return MPI.COMM_WORLD


def wait_for_all(comm: Comm) -> None:
    """MPI's own wait spins, which slows the ranks that still work where cores are short."""
    waiting, start = comm.Ibarrier(), time.monotonic()
    while not waiting.Test():
        time.sleep(min((time.monotonic() - start) / 20, 0.02))


def on_root[T](comm: Comm, work: Callable[[], T], share: bool = True) -> T:
    """Collective. Rank 0 does the work, and every rank raises its error. The others get its result, or else None."""
    result: Any = None
    error = None
    if comm.rank == 0:
        try:
            result = work()
        except BioheatError as raised:
            error = raised
        except OSError as raised:
            error = BioheatError(f"{raised.filename or 'A file'} cannot be used: {raised.strerror or raised}.")
    wait_for_all(comm)
    shared, error = comm.bcast((result if share else None, error))
    if error:
        raise error
    return result if comm.rank == 0 else shared


@contextmanager
def no_rank_left_waiting(comm: Comm) -> Iterator[None]:
    """An unforeseen error may strike one rank alone. The others wait for it, so it must end them all."""
    try:
        yield
    except BioheatError:
        raise
    except BaseException:
        if comm.size > 1:
            traceback.print_exc()
            sys.stderr.flush()
            time.sleep(0.3)  # the launcher drops what it has not yet passed on
            comm.Abort(1)
        raise


def total(comm: Comm, values: Any) -> float:
    return comm.allreduce(float(np.sum(values)))


def largest(comm: Comm, values: Any) -> float:
    """NaN if any value is; −inf if there are none on any rank."""
    return float(np.max(comm.allgather(np.max(values, initial=-np.inf))))


def smallest(comm: Comm, values: Any) -> float:
    return -largest(comm, np.negative(values))
