"""Pictures, made from a results folder alone."""

import json
from pathlib import Path

from fem_bioheat.results.folder import write_whole
from fem_bioheat.results.result import Result


def draw(folder: Path) -> None:
    """Writes lesion.png if the run has damage, and temperature.png otherwise. What it had to leave out is a warning."""
    from fem_bioheat.report.rendering import start_rendering

    result = Result(folder)
    with start_rendering(result) as rendering:  # it runs while Matplotlib loads
        from fem_bioheat.report.overview import overview

        warnings = overview(result, rendering)
    if warnings:
        result.summary["warnings"] += warnings
        write_whole(folder / "summary.json", json.dumps(result.summary, indent=2, ensure_ascii=False) + "\n")
