"""Pictures, made from a results folder alone."""

import json
from pathlib import Path

from fem_bioheat.results.folder import write_whole
from fem_bioheat.results.result import Result


def draw(folder: Path) -> None:
    """Writes lesion.png if there is a lesion or else temperature.png, and thermogram.png if the case asks for it."""
    from fem_bioheat.report.rendering import start_rendering

    result = Result(folder)
    if "study" in result.summary:
        from fem_bioheat.report.studies import draw_study

        draw_study(result)
        return
    with start_rendering(result) as rendering:  # it runs while Matplotlib loads
        from fem_bioheat.report.overview import overview
        from fem_bioheat.report.thermogram import thermogram

        if "thermography" in result.summary:
            thermogram(result)
        warnings = overview(result, rendering)
    if warnings:
        result.summary["warnings"] += warnings
        write_whole(folder / "summary.json", json.dumps(result.summary, indent=2, ensure_ascii=False) + "\n")
