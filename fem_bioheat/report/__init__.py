"""Pictures and pages, made from results folders alone.

`pictures` draws and saves the pictures, `findings` and `tables` put the summary into words, and `page` sets them out as
report.html. Matplotlib and Jinja are imported only when a report is written.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fem_bioheat.errors import CaseError
from fem_bioheat.results.paraview_script import write_paraview_script
from fem_bioheat.results.result import Result
from fem_bioheat.results.writing import write_atomically

if TYPE_CHECKING:
    from fem_bioheat.report.pictures import Pictures

DPI = 150
MARK = '<meta name="generator" content="fem-bioheat">'
NO_GL = "The report has no 3D picture, since OpenGL is not available. `fem-bioheat doctor` says what to install."


def _require_finished(result: Result) -> None:
    if (status := result.summary["status"]) != "finished":
        raise CaseError(f'{result.folder} has the status "{status}", so it has no report. Finish it with --resume.')


def _draw(result: Result, animate: bool, dpi: int) -> "Pictures":
    from fem_bioheat.report.rendering import start_rendering

    with start_rendering(result, dpi / DPI) as rendering:  # it runs while Matplotlib loads
        from fem_bioheat.report import canvas, pictures

        with canvas.drawing(dpi):
            return (
                pictures.of_study(result) if "study" in result.summary else pictures.of_run(result, rendering, animate)
            )


def write_report(result: Result, animate: bool = False, dpi: int = DPI) -> list[str]:
    """Writes report.html and its pictures, and renews the script for ParaView. Returns its warnings."""
    _require_finished(result)
    drawn, run = _draw(result, animate, dpi), None
    if result.summary.get("study") == "plan" and (result.folder / "run" / "summary.json").is_file():
        run = (inner := Result(result.folder / "run")), _draw(inner, animate, dpi)
    from fem_bioheat.report.page import page

    body, body_pictures = run or (result, drawn)
    if "study" not in body.summary:
        write_paraview_script(body.folder)
    lacks_view = "study" not in body.summary and body.points.shape[1] == 3 and "view" not in body_pictures.named
    notes = [NO_GL] if lacks_view else []
    write_atomically(result.folder / "report.html", page(result, drawn, notes, run))
    return [*notes, *body_pictures.scan_notes]


def write_comparison(results: Sequence[Result], path: Path, dpi: int = DPI) -> None:
    """Writes one page that sets finished runs side by side."""
    from fem_bioheat.report import canvas
    from fem_bioheat.report.comparison import comparison

    for result in results:
        _require_finished(result)
    with canvas.drawing(dpi):
        write_atomically(path, comparison(results))
