"""The CSV files of a results folder. Only rank 0 uses this."""

import csv
import io
import math
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from fem_bioheat.arrays import Floats
from fem_bioheat.results.writing import damaged_file_error, write_atomically


def _as_text(cell: str) -> str:
    """A CSV cell for some text, quoted so that a spreadsheet does not run it as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def write_columns(path: Path, columns: dict[str, Floats]) -> None:
    """Writes a CSV file from columns of numbers."""
    rows = (",".join(f"{value:z.9g}" for value in row) for row in zip(*columns.values(), strict=True))
    write_atomically(path, "\n".join([",".join(columns), *rows, ""]))


def write_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Writes a CSV file from rows of numbers, text and None. The first row's keys are the headings."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_as_text, rows[0]))
    for row in rows:
        writer.writerow(_as_text(x) if isinstance(x, str) else "" if x is None else f"{x:.12g}" for x in row.values())
    write_atomically(path, text.getvalue())


class HistoryFile:
    """A CSV file that grows by a row at each time step. It is opened by its first row."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None

    def add(self, row: dict[str, float]) -> None:
        """Appends the whole row, or none of it if the disk fails."""
        self._file = file = self._file or self._path.open("ab", buffering=0)
        writer, size = csv.writer(text := io.StringIO(), lineterminator="\n"), file.tell()
        if not size:
            writer.writerow(map(_as_text, row))
        writer.writerow("" if math.isnan(value) else f"{value:.12g}" for value in row.values())
        left = text.getvalue().encode()
        try:
            while left:
                left = left[file.write(left) :]
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, file.name) from None

    def cut(self, rows: int) -> None:
        """Cuts the file back to the `rows` that a checkpoint has."""
        try:
            with self._path.open(newline="", encoding="utf-8") as file:
                kept = list(islice(csv.reader(file), rows + 1))
            lengths = {len([float(cell or 0) for cell in row]) for row in kept[1:]}
        except (FileNotFoundError, ValueError, csv.Error):
            raise damaged_file_error(self._path) from None
        if len(kept) <= rows or lengths != {len(kept[0])} or "\0" in "".join(kept[0]):
            raise damaged_file_error(self._path)
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(kept)
        write_atomically(self._path, text.getvalue())

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
