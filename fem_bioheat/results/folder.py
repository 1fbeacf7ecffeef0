"""The results folder's plain files. Only rank 0 uses this."""

import csv
import errno
import fcntl
import filecmp
import io
import json
import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import tomli_w

from fem_bioheat.arrays import Floats
from fem_bioheat.case.schema import STUDIES
from fem_bioheat.errors import CaseError

FORMAT = 1
FILES = (
    "summary.json",
    "case.toml",
    "history.csv",
    "result.xdmf",
    "result.h5",
    "result.unused",
    "lesion.png",
    "temperature.png",
    "thermogram.csv",
    "thermogram.png",
    *(f"{study}.{kind}" for study in STUDIES for kind in ("csv", "png")),
)
RUNS = ".runs"  # the finished runs of a study, for resuming it


def write_whole(path: Path, text: str) -> None:
    """A reader sees the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def _holds_results(path: Path) -> bool:
    try:
        return {"format", "status"} <= json.loads((path / "summary.json").read_bytes()).keys()
    except (OSError, ValueError, AttributeError):
        return False


def check_free(path: Path, force: bool) -> None:
    """`force` replaces earlier results, and never a file that a run did not write."""
    existing = next(parent for parent in (path.absolute(), *path.absolute().parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise CaseError(f"{existing} is not a folder that can be written to. Choose another with -o.")
    if _holds_results(path):
        if not force:
            raise CaseError(
                f"{path} holds earlier results. Choose another folder with -o, or replace them with --force."
            )
    elif taken := [name for name in FILES if (path / name).exists()]:
        raise CaseError(f"{path} holds {', '.join(taken)}, which no run wrote. Choose another folder with -o.")


class Folder:
    """Holds a lock on the folder until it is closed."""

    def __init__(self, path: Path, force: bool, keep_runs: bool = False) -> None:
        self.path = path
        path.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(path, os.O_RDONLY)
        try:
            self._claim(force)
        except BaseException:
            os.close(self._lock)
            raise
        self._history: TextIO | None = None
        if not keep_runs:
            shutil.rmtree(path / RUNS, ignore_errors=True)

    def _claim(self, force: bool) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            if error.errno == errno.EWOULDBLOCK:
                raise CaseError(
                    f"{self.path} is in use by another run. Wait for it, or choose another folder."
                ) from None
        check_free(self.path, force)
        self.write_summary("running", {})
        for name in FILES[1:]:
            (self.path / name).unlink(missing_ok=True)

    def write_summary(self, status: str, content: dict[str, Any]) -> None:
        summary = {"format": FORMAT, "status": status, **content}
        write_whole(self.path / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    def write_case(self, tree: dict[str, Any], portable: set[Path]) -> None:
        """The `portable` input files are copied in, so that the folder runs again wherever it is moved."""

        def relocated(node: Any) -> Any:
            if isinstance(node, dict):
                return {key: relocated(value) for key, value in node.items()}
            if isinstance(node, Path):
                return self._copy_in(node) if node in portable else str(node)
            return node

        write_whole(self.path / "case.toml", tomli_w.dumps(relocated(tree)))

    def _copy_in(self, source: Path) -> str:
        """Under a name that no different file has."""
        (self.path / "inputs").mkdir(exist_ok=True)
        target, count = self.path / "inputs" / source.name, 1
        while target.exists() and not filecmp.cmp(source, target, shallow=False):
            count += 1
            target = target.with_name(f"{count}-{source.name}")
        if not target.exists():
            shutil.copyfile(source, target)
        return f"inputs/{target.name}"

    def write_table(self, name: str, columns: dict[str, Floats]) -> None:
        rows = (",".join(f"{value:z.9g}" for value in row) for row in zip(*columns.values(), strict=True))
        write_whole(self.path / name, "\n".join([",".join(columns), *rows, ""]))

    def write_rows(self, name: str, rows: Sequence[dict[str, Any]]) -> None:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(map(as_text, rows[0]))
        for row in rows:
            writer.writerow(
                as_text(x) if isinstance(x, str) else "" if x is None else f"{x:.12g}" for x in row.values()
            )
        write_whole(self.path / name, text.getvalue())

    def add_row(self, row: dict[str, float]) -> None:
        self._history = self._history or (self.path / "history.csv").open("w", newline="", encoding="utf-8")
        writer = csv.writer(self._history, lineterminator="\n")
        if not self._history.tell():
            writer.writerow(map(as_text, row))
        writer.writerow("" if math.isnan(value) else f"{value:.12g}" for value in row.values())
        self._history.flush()

    def close(self) -> None:
        os.close(self._lock)
        if self._history:
            self._history.close()
