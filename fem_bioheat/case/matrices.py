"""Reading the matrices of numbers that thermal cameras export as CSV, text or a workbook.

Mistakes raise a ValueError whose text follows the file's name in the message.
"""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import numerals
from fem_bioheat.case.rows import SPACES, Row, read_rows

LEAST_SIDE = 5  # pixels. A table of readings with x, y, z and a temperature is narrower
_UNITS = {
    "°C": r"(?i:(?:[°º]|deg\w*)\s*C\b|℃|celsius)|[(\[]C[)\]]|(?i:unit)\w*\W+C\b",
    "°F": r"(?i:(?:[°º]|deg\w*)\s*F\b|℉|fahrenheit)|[(\[]F[)\]]|(?i:unit)\w*\W+F\b",
    "K": r"(?i:\bkelvin)|[(\[]K[)\]]|(?i:unit\w*|\bin)\W+K\b",  # not "0.04 K", which may be the camera's noise
}
_NEW_FRAME = re.compile(r"(?i)(frame|image|bild|quadro|imagem)\W*\d+\W*")


def read_matrices(path: Path) -> tuple[list[Floats], set[str]]:
    """The matrices in a file, without row and column numbers, and the units of temperature that the file names.

    Lines of text, or empty ones, part one matrix from the next. A missing value is NaN.
    """
    rows, separator = read_rows(path)
    parts = {cell: numerals.split(cell) for cell in {cell for _, cells in rows for cell in cells}}
    numbers = {cell: numeral for cell, (numeral, _) in parts.items() if numeral}
    text = {cell for cell in parts if cell not in numbers and not numerals.is_missing(cell)}
    if not (blocks := _blocks(rows, numbers, text)):
        raise ValueError(
            f"has no matrix of at least {LEAST_SIDE} by {LEAST_SIDE} numbers. For a table of points or probes, remove "
            "the camera"
        )
    used = {cell for block in blocks for _, cells in block for cell in cells} & numbers.keys()
    values = _values({cell: numbers[cell] for cell in used})
    matrices = [_matrix(block, values) for block in blocks]
    if separator == "," and _is_split_at_decimal_commas(matrices[0]):
        raise ValueError("seems to have commas both between its numbers and within them. Export it with ; or tabs")
    lines = {line for block in blocks for line, _ in block}
    header = "\n".join(SPACES.join(cells[: 1 if line in lines else None]) for line, cells in rows)
    header += "".join(f"\n({unit})" for unit in {parts[cell][1] for cell in used})
    return matrices, {unit for unit, pattern in _UNITS.items() if re.search(pattern, header)}


def _blocks(rows: list[Row], numbers: dict[str, str], text: set[str]) -> list[list[Row]]:
    """The runs of rows that hold matrices. A row may start with a label, such as "Frame 1"."""
    runs: list[list[Row]] = [[]]
    for line, cells in rows:
        if len(cells) > 2 and cells[0].isalpha() and _NEW_FRAME.fullmatch(label := " ".join(cells[:2])):
            cells = [label, *cells[2:]]  # as spaces part it
        count, words = sum(cell in numbers for cell in cells), [cell for cell in cells[1:] if cell in text]
        if words and count >= max(LEAST_SIDE, 4 * len(words)) and (runs[-1] or cells[0] in numbers):
            raise ValueError(f'has "{words[0]}" on line {line}, which is no number. Correct it, or write NaN')
        is_header = bool(words) or (cells[0] in text and count < LEAST_SIDE)
        if is_header or _NEW_FRAME.fullmatch(cells[0]):
            runs.append([])
        if not is_header:
            runs[-1].append((line, cells))
    pieces = (piece for run in runs if run for piece in _parted_by_empty_lines(run))
    blocks = (_without_short_ends(piece) for piece in pieces)
    return [block for block in blocks if len(block) > 1]


def _parted_by_empty_lines(run: list[Row]) -> list[list[Row]]:
    """A run of rows as several matrices, if empty lines part it into equal ones."""
    gaps = np.diff([line for line, _ in run])
    ends = [0, *(np.flatnonzero(gaps > gaps.min(initial=len(run))) + 1).tolist(), len(run)]
    pieces = [run[start:stop] for start, stop in pairwise(ends)]
    return pieces if len(set(map(len, pieces))) == 1 and len(pieces[0]) >= LEAST_SIDE else [run]


def _without_short_ends(run: list[Row]) -> list[Row]:
    """A run without the lines of a few numbers above and below its matrix, such as one that gives its size."""
    wide = [place for place, (_, cells) in enumerate(run) if sum(map(bool, cells)) >= LEAST_SIDE]
    return run[wide[0] : wide[-1] + 1] if wide else []


def _values(numbers: dict[str, str]) -> dict[str, float]:
    """The value of each cell, given its numeral. Where no numeral shows the decimal mark, none marks thousands."""
    marks = numerals.marks_shown(numbers.values()) or {m for m in numerals.MARKS for n in numbers.values() if m in n}
    if len(marks) > 1:
        raise ValueError("has both decimal points and decimal commas. Export it again with one of them")
    mark = marks.pop() if marks else "."
    values = {cell: numerals.value(numeral, mark) for cell, numeral in numbers.items()}
    for cell in sorted(cell for cell, value in values.items() if np.isnan(value)):
        raise ValueError(f'has "{cell}", which is no number. Correct it, or write NaN')
    return values


def _matrix(block: list[Row], values: dict[str, float]) -> Floats:
    """The numbers of a run of rows, without a row or a column that only counts the others."""
    table = [np.array([values.get(cell, np.nan) for cell in cells]) for _, cells in block]
    if _counts(*(row[np.isnan(row).argmin() + 1 :] for row in table[:2])):
        block, table = block[1:], table[1:]
    labelled = any(_NEW_FRAME.fullmatch(cells[0]) for _, cells in block[:1]) and block[-1][1][0] in values
    table[0] = table[0][labelled:]  # a label that has no column of its own
    ends = [max(p for p, cell in enumerate(cells) if cell) + 1 for _, cells in block]
    ends[0] -= labelled
    width = Counter(ends).most_common(1)[0][0]
    for (line, _), end, row in zip(block, ends, table, strict=True):
        if end > width or len(row) < width:
            raise ValueError(
                f"has {end} cells on line {line}, and {width} on most. Fill every row, with NaN for a missing pixel"
            )
    matrix = np.array([row[:width] for row in table])
    first = next(p for p in range(width) if any(cells[p] in values or _is_nan(cells[p]) for _, cells in block))
    matrix = matrix[:, first + (first + 1 < width and _counts(matrix[:, first], matrix[:, first + 1])) :]
    for line, cells in (block[0], block[-1]):  # empty rows beyond these cannot be told from no rows
        if 4 * cells[first:width].count("") > width:
            raise ValueError(f"has empty cells on line {line}, so its edge is unclear. Write NaN for a missing pixel")
    return matrix


def _is_nan(cell: str) -> bool:
    return bool(cell) and numerals.is_missing(cell)


def _counts(line: Floats, beside: Floats) -> bool:
    """Whether a row or a column goes in even steps, as numbers or places do, while the one beside it does not."""

    def is_even(numbers: Floats) -> bool:
        known = np.flatnonzero(~np.isnan(numbers))
        steps = np.diff(numbers[known]) / np.diff(known)
        return len(steps) > 1 and 2 * len(known) > len(numbers) and bool(np.ptp(steps) < 0.05 * np.abs(steps).min())

    return is_even(line) and not is_even(beside)


def _is_split_at_decimal_commas(matrix: Floats) -> bool:
    """Whether the numbers are whole, and every second column is unlike its two neighbours."""
    if matrix.shape[1] < 3 or not (matrix == matrix.round()).all():
        return False
    wholes, between = matrix[:, :-2:2], matrix[:, 1:-1:2]
    return bool(np.median(np.abs(between - wholes)) > 5 + 3 * np.median(np.abs(matrix[:, 2::2] - wholes)))
