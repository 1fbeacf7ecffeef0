"""Loading, starting and stopping Gmsh. If it cannot be loaded, the message says what to install."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import reduce
from importlib import metadata
from typing import Any

from fem_bioheat.errors import BioheatError, CaseError
from fem_bioheat.system import install_hint


class _LoadedOnUse:
    """Gmsh's module, or a part of it. Loading it is slow, and the ranks that only solve never need to."""

    def __init__(self, *path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> Any:
        try:
            import gmsh as module
        except OSError as error:
            raise BioheatError(f"Gmsh cannot be loaded: {error}. {install_hint()}") from None
        return reduce(getattr, (*self._path, name), module)


gmsh, occ = _LoadedOnUse(), _LoadedOnUse("model", "occ")

_IN_SESSION: list[None] = []  # holds something during a session


def gmsh_version() -> str:
    """From its package where that tells, which saves loading it."""
    try:
        return metadata.version("gmsh")
    except metadata.PackageNotFoundError:
        return str(gmsh.__version__)


@contextmanager
def scratch_model() -> Iterator[None]:
    """Makes an empty model the current one for a while, whether or not a `session` has begun."""
    with nullcontext() if _IN_SESSION else session():
        current = gmsh.model.getCurrent()
        gmsh.model.add("scratch")
        try:
            yield
        finally:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)


@contextmanager
def session() -> Iterator[None]:
    """An empty, silent Gmsh on one thread, so that a geometry always gives the same mesh."""
    if gmsh.isInitialized():
        raise CaseError("Gmsh is in use in this program. Write your mesh, call gmsh.finalize(), and then run.")
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE) if on_main else ()
    handlers = {number: signal.getsignal(number) for number in numbers}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        _reinstate(handlers)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        _IN_SESSION.append(None)
        yield
    finally:
        _IN_SESSION.clear()
        gmsh.finalize()
        _reinstate(handlers)


def _reinstate(handlers: dict[signal.Signals, Any]) -> None:
    """Restores the handlers of signals, which Gmsh takes away as it starts and as it ends."""
    for number, handler in handlers.items():
        signal.signal(number, handler or signal.SIG_DFL)
