"""Compiling forms, through a cache that a killed run cannot block."""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem, jit
from mpi4py import MPI

from fem_bioheat.arrays import Indices
from fem_bioheat.cache import cache_folder
from fem_bioheat.errors import SolveError
from fem_bioheat.parallel import Comm, on_root

# They speed up assembly. Unlike -ffast-math they keep NaN, and suit any processor that shares the cache.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math"]


def compile_form(comm: Comm, form: ufl.Form) -> fem.Form:
    """Collective."""
    form = ufl.algorithms.strip_variables(form)
    folder = cache_folder("forms")
    options = {"cache_dir": folder, "cffi_extra_compile_args": FLAGS, "timeout": 600}
    on_root(comm, lambda: _compile(form, folder, options))
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def _compile(form: ufl.Form, folder: Path, options: dict[str, Any]) -> None:
    """FFCx takes a .c file with no .cached beside it for a compiler at work. Under our lock, it can only be litter."""
    marker = folder / f"{form.signature()[:32]}.lock"
    with marker.open("w") as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for _ in range(2):
            try:
                jit.ffcx_jit(
                    MPI.COMM_SELF, form, {"scalar_type": fem.forms.default_scalar_type}, options | {"timeout": 1}
                )
                return
            except TimeoutError as error:
                for source in folder.glob("*.c"):
                    if str(source) in str(error):
                        source.unlink()
            except Exception as error:
                raise SolveError(f"A form could not be compiled: {error}. Run `fem-bioheat doctor`.") from error


class RovingForm:
    """A compiled form over cells that change from call to call."""

    def __init__(self, comm: Comm, form: ufl.Form) -> None:
        self._whole = whole = compile_form(comm, form)
        form = ufl.algorithms.strip_variables(form)
        self._compiled = fem.forms.CompiledForm(form, whole.ufcx_form, whole.module, "", fem.forms.default_scalar_type)
        self._spaces = [argument.ufl_function_space() for argument in form.arguments()]
        self._itself = {part: part for part in (*form.coefficients(), *form.constants())}

    def over(self, cells: Indices) -> fem.Form:
        subdomains = {fem.IntegralType.cell: [(1, cells)]}
        return fem.create_form(
            self._compiled, self._spaces, self._spaces[0].mesh, subdomains, self._itself, self._itself
        )
