"""Printing. Names that users gave are never read as markup."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from fem_bioheat.case.units import MM


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), title: str = "") -> None:
    table = Table(box=None, show_header=bool(header), pad_edge=False, header_style="dim")
    rows = list(rows)
    for name in header or [""] * max(map(len, rows), default=0):
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    if title:
        console.print(Text(title, style="bold"))
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), end="\n\n" if title else "\n")


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def length(metres: float) -> str:
    return f"{metres / MM:.3g} mm" if abs(metres) < MM else f"{metres / MM:.1f} mm"


def volume(size: float, dim: int, axisymmetric: bool) -> str:
    """A plane section has an area, and a line has a length."""
    power = dim + axisymmetric
    return length(size) if power == 1 else f"{size * 100**power:.4g} cm{'²' if power == 2 else '³'}"


def per(dim: int, axisymmetric: bool) -> str:
    """What powers and energies are per, where the mesh has fewer dimensions than the body."""
    return {1: "/m²", 2: "/m", 3: ""}[dim + axisymmetric]
