"""Compiling forms, through a cache that a killed run cannot block."""

import fcntl
from contextlib import suppress
from pathlib import Path

import ufl
from dolfinx import default_scalar_type, jit
from dolfinx.fem.forms import CompiledForm
from mpi4py import MPI

from fem_bioheat.cache import cache_folder
from fem_bioheat.errors import SolveError
from fem_bioheat.parallel import Comm, on_root

# They speed up assembly. Unlike -ffast-math they keep NaN, and suit any processor that shares the cache.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math"]


def compiled(comm: Comm, form: ufl.Form) -> CompiledForm:
    """Collective. Rank 0 compiles it, and the others load that."""
    form, folder = ufl.algorithms.strip_variables(form), cache_folder("forms")
    return on_root(comm, lambda: _under_lock(form, folder), share=False) or _through_cache(form, folder, patience=600)


def _through_cache(form: ufl.Form, folder: Path, patience: int) -> CompiledForm:
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS, "timeout": patience}
    kernels, module, code = jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
    return CompiledForm(form, kernels, module, code, default_scalar_type)


def _under_lock(form: ufl.Form, folder: Path) -> CompiledForm | None:
    """FFCx takes a .c file with no .cached beside it for a compiler at work. Under our lock, it can only be litter."""
    marker = folder / f"{form.signature()[:32]}.lock"
    with marker.open("w") as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for _ in range(2):
            try:
                return _through_cache(form, folder, patience=1)
            except TimeoutError as error:
                for source in folder.glob("*.c"):
                    if str(source) in str(error):
                        source.unlink()
            except Exception as error:
                raise SolveError(f"A form could not be compiled: {error}. Run `fem-bioheat doctor`.") from error
    return None
