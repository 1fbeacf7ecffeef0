"""Running the 3D view in a process of its own, since VTK crashes where there is no OpenGL."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fem_bioheat.launch import outside_mpi
from fem_bioheat.report.findings import has_lesion, shape_of
from fem_bioheat.results.result import Result

# Waits for the process. Returns the picture's file and the scene of the view that turns, or None for what it lacks.
type Rendering = Callable[[], tuple[Path | None, dict[str, Any] | None]]


@contextmanager
def start_rendering(result: Result, scale: float) -> Iterator[Rendering]:
    """Starts the process that draws the 3D view, and gives a function that waits for it.

    The process also writes lesion.stl, so an axisymmetric run with a lesion needs it too.
    """
    summary = result.summary
    if "study" in summary or not (
        summary["mesh"]["dimension"] == 3 or (has_lesion(summary) and sum(shape_of(summary)) == 3)
    ):
        yield lambda: (None, None)
        return
    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch) / "view.png"
        command = [sys.executable, "-P", "-m", "fem_bioheat.report.view", str(result.folder), str(picture), str(scale)]
        silent = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=outside_mpi()) as process:

            def wait() -> tuple[Path | None, dict[str, Any] | None]:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(timeout=300)
                is_drawn, scene = process.returncode == 0 and picture.is_file(), picture.with_suffix(".json")
                return picture if is_drawn else None, json.loads(scene.read_bytes()) if scene.is_file() else None

            try:
                yield wait
            finally:
                process.kill()
