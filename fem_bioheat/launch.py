"""What can be known and set about MPI before it is loaded."""

import os
import shutil
import sys
from pathlib import Path

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


def launched_size() -> int:
    """How many copies of this program a launcher started."""
    return _first(_SIZES, 1)


def launched_rank() -> int:
    return _first(_RANKS, 0)


def launcher() -> str | None:
    """The `mpiexec` that belongs to this environment's MPI, where it has its own."""
    return shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]))


def outside_mpi() -> dict[str, str]:
    """The environment for a child process that is no rank of this job."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_", "HYDRA_", "MPI_LOCAL", "SLURM_"))}


def one_thread_per_rank() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
