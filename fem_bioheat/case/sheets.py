"""Tables of numbers, as people and spreadsheets save them. What could be read in two ways is refused."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import units
from fem_bioheat.case.files import decode
from fem_bioheat.case.units import Alternatives, Kind
from fem_bioheat.limits import TABLE_MB

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "-", "null"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|(?:\s/|\sin)\s+(.*))")

type Row = tuple[int, list[str]]  # with its line


@dataclass(frozen=True)
class Column:
    heading: str  # as typed, without its unit
    unit: str
    values: Floats  # NaN where a cell is empty

    @property
    def name(self) -> str:
        return plain(self.heading)

    def read(self, kind: Kind, alternatives: Alternatives | None = None, unit: str = "") -> Floats:
        """In the kind's own unit. `unit` is that of a column that has none. Raises ValueError."""
        try:
            factor, offset = units.conversion(self.unit or unit, kind, alternatives)
        except ValueError as error:
            raise ValueError(f'has a column "{self.heading}" that {error}') from None
        values = self.values * factor + offset
        if (wrong := ~kind.allows(values) & ~np.isnan(values)).any():
            raise ValueError(f'has {self.values[wrong][0]:g} under "{self.heading}", which must be {kind.limits}')
        return values


def plain(name: str) -> str:
    """The same whatever its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold())


def read_columns(path: Path) -> list[Column]:
    """Raises a ValueError whose text goes on from the file's name."""
    return _columns(_rows(path))[1]


def read_named_rows(path: Path) -> tuple[list[str], list[Column]]:
    """As `read_columns`, with the first column of text, which names the rows."""
    texts, columns = _columns(_rows(path))
    if not texts:
        raise ValueError("has no column of names. Add one")
    return texts[0], columns


def _rows(path: Path) -> list[Row]:
    try:
        if path.stat().st_size > TABLE_MB.value * 1e6:
            raise ValueError(f"is over {TABLE_MB.value} MB. Thin it, or {TABLE_MB.way}")
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    is_workbook = data.startswith(b"PK\x03\x04")
    return [(line, cells) for line, cells in (_workbook(path) if is_workbook else _text(data)) if any(cells)]


def _columns(rows: list[Row]) -> tuple[list[list[str]], list[Column]]:
    """Those of text, such as names or remarks, and those of numbers."""
    first = next((place for place, (_, cells) in enumerate(rows) if _is_numeric(cells)), None)
    if first is None:
        raise ValueError("has no row of numbers. Give it a header, and then one row for each reading")
    while first and _is_a_gappy_row(rows[first - 1][1]):
        first -= 1
    headers, body = [cells for _, cells in rows[:first]], rows[first:]
    width = max(max(place for place, cell in enumerate(cells) if cell) + 1 for _, cells in body)
    body = [(line, (cells + [""] * width)[:width]) for line, cells in body]
    texts = {place: column for place in range(width) if _is_text(column := [cells[place] for _, cells in body])}
    values = _numbers([(n, ["" if place in texts else cell for place, cell in enumerate(row)]) for n, row in body])
    headings = _headings(headers, width)
    columns = [Column(name, _recased(name, unit), own) for (name, unit), own in zip(headings, values.T, strict=True)]
    if headers and any(not c.heading and not np.isnan(c.values).all() for c in columns[1:]):
        raise ValueError("has more columns of numbers than headings. If it has decimal commas, part its columns by ;")
    return list(texts.values()), [column for column in columns if not np.isnan(column.values).all()]


def _workbook(path: Path) -> list[Row]:
    import openpyxl

    try:
        with path.open("rb") as file:
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            tables = [[["" if x is None else str(x).strip() for x in row] for row in sheet.values] for sheet in sheets]
    except Exception:  # its reader fails in many ways
        raise ValueError("is not a workbook that can be read. Save it as .xlsx or CSV") from None
    if len(filled := [table for table in tables if any(map(_is_numeric, table))]) > 1:
        raise ValueError(f"has {len(filled)} sheets with numbers. Keep one")
    return list(enumerate(filled[0], 1)) if filled else []


def _text(data: bytes) -> list[Row]:
    try:
        text = decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError("is not a text file. Save it as CSV or .xlsx")
    lines = re.split(r"\r\n|\r|\n", text.replace("−", "-").replace("\xa0", " ").replace("\ufeff", "").rstrip("\x1a"))
    with_digits = [line for line in lines if re.match(r"""[\s"',;|]*[-+.]?\d""", line)][-1000:]
    with_digits = with_digits or [line for line in lines if re.search(r"\d", line)][-1000:]
    marks = (mark for mark in "\t;|," if 2 * sum(mark in line for line in with_digits) > len(with_digits))
    if (mark := next(marks, None)) is None:
        return [(n, re.findall(r"\S+(?:\s+[(\[]\S+)?", line)) for n, line in enumerate(lines, 1)]
    try:
        return [
            (n, [c.strip() for c in next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])])
            for n, line in enumerate(lines, 1)
        ]
    except csv.Error as error:
        raise ValueError(f"is not a table: {error}") from None


def _is_numeric(cells: Iterable[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in _MISSING]
    return (
        len(filled) > 1
        and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= len(filled) + (len(filled) > 2)
        and bool(_NUMBER.fullmatch(filled[0]) or len(filled) > 2)
    )


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in _MISSING]
    return bool(filled) and all(cell[0].isalpha() and cell.casefold() not in ("inf", "infinity") for cell in filled)


def _is_a_gappy_row(cells: list[str]) -> bool:
    """A row of readings with only one left, which must not be taken for the header."""
    filled = [cell for cell in cells if cell.casefold() not in _MISSING]
    return len(cells) > 1 and bool(filled) and all(map(_NUMBER.fullmatch, filled))


def _numbers(rows: list[Row]) -> Floats:
    cells = [(line, cell) for line, row in rows for cell in row]
    with_commas = [(line, cell) for line, cell in cells if "," in cell]
    has_points = any("." in cell for _, cell in cells)
    if with_commas and (has_points or all(_THOUSANDS.fullmatch(cell) for _, cell in with_commas)):
        line, cell = with_commas[0]
        raise ValueError(f'has "{cell}" on line {line}, whose comma could mark decimals or thousands. Use points only')
    values = np.full(len(cells), np.nan)
    for place, (line, cell) in enumerate(cells):
        if cell.casefold() not in _MISSING:
            try:
                values[place] = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.inf
            except ValueError:
                values[place] = np.inf
            if np.isinf(values[place]):
                raise ValueError(f'has "{cell[:40]}" on line {line}, which is not a number. A unit goes in the header')
    return values.reshape(len(rows), -1)


def _recased(name: str, unit: str) -> str:
    """The unit of a heading that was typed all in one letter case."""
    if (name + unit).islower():
        return re.sub(r"\b(?:m?w|j|k|c|v)\b", lambda found: found[0][:-1] + found[0][-1].upper(), unit)
    if not (name.isupper() and unit.isupper()):
        return unit
    if found := re.search(r"\bM[WSVAJ]\b", unit):
        raise ValueError(f'has "{found[0]}" under "{name}", whose M could be milli or mega. Type it in its own case')
    return re.sub(r"\b(?:MIN|SEC|[MCU]?M|M?L|K?G|H|S(?!/))(?![A-Z])|(?<=\d)G\b", lambda found: found[0].lower(), unit)


def _headings(rows: list[list[str]], width: int) -> list[tuple[str, str]]:
    """Each with its unit, which may be in a row of its own. Rows above them are a title."""
    rows = [(row + [""] * width)[:width] for row in rows]
    if len(rows) > 1 and all(
        re.fullmatch(r"([(\[].*[)\]])?|-|s|min|ms|h|m|[cmµu]m|[°º]C|K|W|\S+/\S+", cell) for cell in rows[-1]
    ):
        return [(name, unit.strip("()[]-")) for name, unit in zip(*rows[-2:], strict=True)]
    matches = (
        (cell, _UNIT.fullmatch(cell)) for cell in (c.lstrip("#% ") for c in (rows[-1] if rows else [""] * width))
    )
    return [
        (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (cell, "") for cell, found in matches
    ]
