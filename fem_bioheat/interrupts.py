"""Handling Ctrl-C and SIGTERM in a rank, and starting the watchdog that ends the rank if it does not respond."""

import ctypes
import faulthandler
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

from fem_bioheat import limits, watchdog
from fem_bioheat.errors import Interrupted

BEAT_INTERVAL = 0.05  # s at least between heartbeats, each of which wakes the watchdog
_USUAL_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@dataclass
class _SignalState:
    """The first signal that a watched process has had, and whether it is being held back."""

    pipe: int  # to the watchdog
    is_holding: bool = False
    first_signal: int = 0
    first_time: float = 0.0
    last_beat: float = 0.0

    def handle(self, number: int, _: FrameType | None) -> None:
        """The signal handler. It raises Interrupted, unless the signal is held back or only repeats the first."""
        if not self.first_signal:
            self.first_signal, self.first_time = number, time.monotonic()
            if self.is_holding:
                return
        elif time.monotonic() - self.first_time <= watchdog.REPEAT_WINDOW:
            return
        raise Interrupted("Interrupted.", number)


_state: _SignalState | None = None


def heartbeat() -> None:
    """Tells the watchdog that this rank has done a piece of work."""
    if _state and (now := time.monotonic()) > _state.last_beat + BEAT_INTERVAL:
        _state.last_beat = now
        with suppress(OSError):
            os.write(_state.pipe, watchdog.HEARTBEAT)


@contextmanager
def watched(rank: int, size: int) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM raise Interrupted, and a watchdog watches this rank, one of `size`.

    A signal that the calling program handles itself is left to it. Only the main thread is watched.
    """
    global _state
    if not _is_main_thread():
        yield
        return
    if _state:
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)  # PETSc takes it as it loads
        yield
        return
    name = f"Rank {rank} of {size}, on {os.uname().nodename}," if size > 1 else "fem-bioheat"
    seconds = limits.STALL.value, limits.GRACE.value
    taken = [number for number, usual in _USUAL_HANDLERS.items() if signal.getsignal(number) == usual]
    # At a prompt or in a notebook, killing the process for a Ctrl-C would lose the user's work.
    enforced = [number for number in taken if number != signal.SIGINT or not hasattr(sys, "ps1")]
    with _watchdog(name, *seconds, *map(int, enforced)) as pipe, ExitStack() as stack:
        _state = state = _SignalState(pipe)
        try:
            for number in taken:
                stack.callback(signal.signal, number, signal.signal(number, state.handle))
            yield
        finally:
            _state = None


@contextmanager
def held_signals() -> Iterator[Callable[[], int]]:
    """Holds back a first signal, so that a checkpoint can be written. Gives a function for its number, or 0."""
    state = _state if _state and _is_main_thread() else _SignalState(-1)
    state.is_holding = True
    try:
        yield lambda: state.first_signal
    finally:
        state.is_holding = False


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _watchdog(*arguments: object) -> Iterator[int]:
    """Runs the watchdog, and gives the pipe that it reads. Python's own C code writes signals and the stack there."""
    with ExitStack() as stack:
        read_end, write_end = os.pipe()
        stack.callback(os.close, write_end)
        stack.callback(os.close, read_end)
        os.set_blocking(write_end, False)
        faulthandler.register(watchdog.SHOW_STACK, write_end)
        stack.callback(faulthandler.unregister, watchdog.SHOW_STACK)
        if (before := signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)) == -1:
            stack.callback(signal.set_wakeup_fd, -1)
        else:  # an event loop has it
            signal.set_wakeup_fd(before)
        if os.getpid() == 1:  # a container's first process: see EXIT_NOW
            libc = ctypes.CDLL(None)
            libc.signal(watchdog.EXIT_NOW, libc._exit)
        with suppress(OSError):  # where no process can be started, the run goes on without it
            stack.callback(_stop_watchdog, _spawn_watchdog(read_end, [os.getpid(), *arguments]))
        yield write_end


def _spawn_watchdog(pipe: int, arguments: list[object]) -> int:
    """Starts the watchdog without a fork, which some MPIs forbid, and returns its process id.

    The signals that end a run reach the watchdog too, so they are blocked in it.
    """
    command = [sys.executable, "-I", "-S", watchdog.__file__, *map(str, arguments)]
    reads_pipe = [(os.POSIX_SPAWN_DUP2, pipe, 0)]
    return os.posix_spawn(sys.executable, command, os.environ, file_actions=reads_pipe, setsigmask=_USUAL_HANDLERS)


def _stop_watchdog(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
