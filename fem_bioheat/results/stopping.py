"""Ctrl-C and SIGTERM, held back until the step is done and a checkpoint can be written."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def held_signals() -> Iterator[Callable[[], int]]:
    """Gives the number of the signal that has come, or 0. Handlers of the program's own stay as they are."""
    usual, came = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}, []
    on_main = threading.current_thread() is threading.main_thread()
    taken = {number: handler for number, handler in usual.items() if on_main and signal.getsignal(number) == handler}

    def note(number: int, _: FrameType | None) -> None:
        came.append(number)
        if came.count(signal.SIGINT) > 2:  # a launcher may pass on one that a rank has had already
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, note)
    try:
        yield lambda: max(came, default=0)
    finally:
        for number, handler in taken.items():
            signal.signal(number, handler)
