"""The short tables after a run or a study."""

from collections.abc import Sequence
from pathlib import Path

from fem_bioheat.cli import console
from fem_bioheat.report import findings, tables
from fem_bioheat.results.result import Result

MAX_ROWS = 60  # of one table in the terminal


def show(result: Result, folder: Path, already_shown: Sequence[str] = ()) -> None:
    """Prints the main results, the warnings but for those `already_shown` before the run, and where the files are."""
    summary = result.summary
    if "study" in summary:
        for title, header, rows in tables.of_study(summary):
            more = [[f"and {len(rows) - MAX_ROWS} more"]] if len(rows) > MAX_ROWS else []
            console.print_table([*rows[:MAX_ROWS], *more], header, title)
    else:
        found = [*findings.answers(summary), *findings.details(summary)]
        console.print_table([(each.name, each.text) for each in found], title=summary["title"] or result.folder.name)
        if "steps" in summary:
            title, header, rows = tables.of_steps(summary)
            console.print_table(rows, header, title)
    console.warn(warning for warning in summary["warnings"] if warning not in already_shown)
    print(f"Results are in {folder}")
    if (folder / "report.html").is_file():
        print(f"  In a browser: {folder / 'report.html'}")
    if (folder / "open_in_paraview.py").is_file():
        print(f"  In ParaView:  paraview --script={console.quoted(folder / 'open_in_paraview.py')}")
