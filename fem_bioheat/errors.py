"""The errors that users see. Under MPI each is raised on every rank."""

import difflib
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class BioheatError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class BioheatWarning(UserWarning):
    """The run finished, but its result may be wrong. Each is also in the summary."""


class SolveError(BioheatError):
    """The computation failed."""


class Interrupted(KeyboardInterrupt):
    """The run was stopped by Ctrl-C or SIGTERM. Its exit status is the shell's usual 128 + the signal's number."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal


class CaseError(BioheatError):
    """The input is wrong. `problems` has one line for each mistake, starting with its key or file."""

    exit_status = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)

    def within(self, source: str) -> "CaseError":
        """The same problems, each once, after the name of the file that they are in."""
        return CaseError(*(f"{source}: {problem}" if source else problem for problem in dict.fromkeys(self.problems)))


def as_message(error: BaseException) -> str:
    """Any failure as one message. With FEM_BIOHEAT_DEBUG set, one that was not foreseen has its traceback."""
    if isinstance(error, BioheatError | OSError | KeyboardInterrupt):
        return str(error) or "Interrupted."
    if isinstance(error, MemoryError):
        return "The memory has run out. Raise mesh.scale, or run on more machines."
    if os.environ.get("FEM_BIOHEAT_DEBUG"):
        return "".join(traceback.format_exception(error))
    frames = traceback.extract_tb(error.__traceback__)
    where = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{where}: {error}. FEM_BIOHEAT_DEBUG=1 shows the traceback."


def exit_status_of(error: BaseException) -> int:
    """The status with which a failure ends the process: its own, 130 for Ctrl-C (128 + SIGINT), or else 1."""
    return getattr(error, "exit_status", 130 if isinstance(error, KeyboardInterrupt) else 1)


def refuse(problems: Iterable[str], source: str = "") -> None:
    """Raises one CaseError with all the problems, if there are any. `source` names the file that they are in."""
    if found := list(problems):
        raise CaseError(*found).within(source)


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Puts `label` before each problem of a CaseError from the block, to make "has no cells" a whole sentence."""
    try:
        yield
    except CaseError as error:
        raise CaseError(*(f"{label} {problem}" for problem in error.problems)) from None


MOST_LISTED = 80  # names in a message


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence for the message about an unknown name: it offers the nearest known name, or else lists them."""
    names = {known_name.lower(): known_name for known_name in known}
    if close := difflib.get_close_matches(str(name).lower(), names, n=1):
        return f'Did you mean "{names[close[0]]}"?'
    if len(names) > MOST_LISTED:
        nearest = difflib.get_close_matches(str(name).lower(), names, n=5, cutoff=0)
        return f"Of the {len(names)} to choose from, the nearest are: {', '.join(names[each] for each in nearest)}."
    return f"Choose from: {', '.join(names.values())}." if names else "There are none."
