"""Meshing in a forked process while the first loads MPI and DOLFINx, so that the two waits overlap."""

import ctypes
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO, NoReturn

from fem_bioheat import launch
from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.case import Case
from fem_bioheat.errors import BioheatError, SolveError

if TYPE_CHECKING:
    from fem_bioheat.mesh.adaptive import AdaptiveMesh

PR_SET_PDEATHSIG = 1  # Linux's prctl option that sends a process a signal when its parent dies


@contextmanager
def start(case: Case) -> Iterator[Callable[[Case], "AdaptiveMesh"]]:
    """Starts to mesh the case, and gives a function that rank 0 calls to wait for the checked mesh.

    A process that has loaded MPI must not fork. There, and on systems other than Linux, that function does the meshing.
    So it does for a treatment, whose steps have meshes of their own.
    """
    if sys.platform != "linux" or launch.launched().rank or "mpi4py.MPI" in sys.modules or case.steps:
        yield checked_mesh
        return
    sys.stdout.flush()
    read_end, write_end = os.pipe()
    with os.fdopen(read_end, "rb") as reader:
        with os.fdopen(write_end, "wb") as writer:
            if not (child := os.fork()):
                reader.close()
                _mesh_and_send(case, writer)
        try:
            yield lambda asked: _receive(case, reader, child) if asked is case else checked_mesh(asked)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _mesh_and_send(case: Case, writer: BinaryIO) -> NoReturn:
    """The child process: it pickles the mesh, or the error, into the pipe and exits."""
    try:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        for name in os.environ.keys() - launch.outside_mpi().keys():  # a user's script may load MPI
            del os.environ[name]
        try:
            outcome: object = checked_mesh(case)
        except BioheatError as error:
            outcome = error
        sys.stdout.flush()
        pickle.dump(outcome, writer)
        writer.flush()
    finally:
        os._exit(0)


def _receive(case: Case, reader: BinaryIO, child: int) -> "AdaptiveMesh":
    """The mesh from the child process. Raises the child's error, or a SolveError if a signal ended it."""
    with suppress(EOFError, pickle.UnpicklingError):
        outcome = pickle.load(reader)
        if isinstance(outcome, BioheatError):
            raise outcome
        return outcome
    end = os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    if end and end.si_code != os.CLD_EXITED:
        raise SolveError(
            f"Meshing {case.geometry.label} was ended by {signal.Signals(end.si_status).name}. "
            "Gmsh has crashed, or the memory has run out. Change or raise mesh.scale."
        )
    return checked_mesh(case)  # a failure that was not foreseen then has its own message and traceback
