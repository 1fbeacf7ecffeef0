"""A results folder: which files are a run's, whether it may be written to, and its status. Only rank 0 uses this."""

import json
import os
import shutil
from pathlib import Path
from typing import Any, Literal

from fem_bioheat.case.geometry import IMAGES
from fem_bioheat.case.schema import STUDIES
from fem_bioheat.errors import CaseError
from fem_bioheat.results.csv_files import HistoryFile
from fem_bioheat.results.identity import differences
from fem_bioheat.results.locking import FolderLock
from fem_bioheat.results.paraview_script import write_paraview_script
from fem_bioheat.results.slurm_tasks import require_sole_task
from fem_bioheat.results.writing import write_atomically

FORMAT = 1
CHECKPOINT, CHECKPOINT_MESH, IDENTITY = "checkpoint.h5", "checkpoint-mesh.npz", ".identity.json"
PICTURES, MARGINS = "pictures", "margins.npz"
STEPS = "steps"  # it has a numbered results folder for each run of a treatment
_IMAGES = [f"{name}{ending}" for name in ("temperature", "lesion", "injury") for ending in IMAGES if ending != ".nii"]
FINAL_STATE = (MARGINS, *_IMAGES)  # the files that tell only of a run's end
# Every file that a run or a study may write. --force removes these, and none that a user has put there.
FILES = (
    "summary.json",
    CHECKPOINT,  # it goes first, since it is of no use without the others
    CHECKPOINT_MESH,
    IDENTITY,
    "case.toml",
    "values.csv",
    "history.csv",
    "report.html",
    "open_in_paraview.py",
    "lesion.stl",
    *FINAL_STATE,
    "result.xdmf",
    "result.h5",
    "applicators.mrk.json",
    "lesion.png",
    "temperature.png",
    "thermogram.csv",
    "thermogram.png",
    "camera.csv",
    "outline.csv",
    *(f"compare-{zone}.{kind}" for zone in ("lesion", "injury") for kind in ("json", "png")),
    *(f"{PICTURES}/{name}.png" for name in ("view", "camera", "margin", "histories", "energy", "mesh")),
    f"{PICTURES}/animation.gif",
    *(f"{PICTURES}/slices-{number:03}.png" for number in range(200)),
    *(f"{study}.{kind}" for study in (*STUDIES, "validate") for kind in ("csv", "png")),
)
RUNS = ".runs"  # the finished runs of a study, for resuming it


def _summary(path: Path) -> dict[str, Any] | None:
    """The summary in a folder, or None if it has none that a run wrote."""
    try:
        summary = json.loads((path / "summary.json").read_bytes())
        return summary if {"format", "status"} <= summary.keys() else None
    except (OSError, ValueError, AttributeError):
        return None


def is_finished(path: Path) -> bool:
    return (_summary(path) or {}).get("status") == "finished"


def _steps_in(path: Path) -> list[Path]:
    """The results folders of a treatment's runs."""
    return [folder for folder in path.glob(f"{STEPS}/[0-9][0-9][0-9]") if _summary(folder)]


def identity_in(path: Path) -> dict[str, Any] | None:
    """The "values" of the identity of the run in a folder, and whether its version "adapts" meshes."""
    try:
        found = json.loads((path / IDENTITY).read_bytes())
        return {"values": found["values"], "adapts": "adapts" in found}
    except (OSError, ValueError, LookupError):
        return None


def check_free(path: Path, force: bool) -> None:
    """Raises a CaseError unless a run may write its results to `path`.

    `force` allows it to replace earlier results, but never a file that a run did not write.
    """
    existing = next(parent for parent in (path.absolute(), *path.absolute().parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise CaseError(f"{existing} is not a folder that can be written to. Choose another with -o.")
    require_sole_task(path)
    if _summary(path):
        if not force:
            if (path / CHECKPOINT).exists() or (_steps_in(path) and not is_finished(path)):
                raise CaseError(
                    f"{path} holds a run that has not finished. Go on with --resume, or replace it with --force."
                )
            raise CaseError(
                f"{path} holds earlier results. Choose another folder with -o, or replace them with --force."
            )
    elif taken := [name for name in FILES if (path / name).exists()]:
        raise CaseError(f"{path} holds {', '.join(taken)}, which no run wrote. Choose another folder with -o.")


class Folder:
    """A results folder that is open for writing. It is locked until it is closed.

    `resume` is the identity of a run to go on with, and `found` says what the folder has of that run. If nothing is
    found, the files of earlier results are removed. `keep_runs` spares the saved runs of a study or a treatment.
    """

    def __init__(self, path: Path, force: bool, keep_runs: bool = False, resume: dict[str, str] | None = None) -> None:
        self.path = path
        self.found: Literal["finished", "checkpoint"] | None = None
        path.mkdir(parents=True, exist_ok=True)
        self.lock = FolderLock(path)
        try:
            self._claim(force, resume)
        except BaseException:
            self.lock.release()
            raise
        self.history = HistoryFile(path / "history.csv")
        if not keep_runs:
            shutil.rmtree(path / RUNS, ignore_errors=True)
            for step in _steps_in(path):
                for name in FILES:
                    (step / name).unlink(missing_ok=True)

    def _claim(self, force: bool, resume: dict[str, str] | None) -> None:
        is_ours = resume is not None and self._holds(resume, force)
        check_free(self.path, force or is_ours)
        if self.found != "finished":
            self.lock.leave_token()
            self.remove_partial_files()
            self.write_summary("running", {})
        if not self.found:
            for name in FILES[1:]:  # all but the summary, which has just been written
                (self.path / name).unlink(missing_ok=True)

    def _holds(self, identity: dict[str, str], force: bool) -> bool:
        """Whether the folder has this run, or one that stopped before it had written anything. It sets `found`."""
        if (summary := _summary(self.path)) is None:
            return False
        if (before := identity_in(self.path)) is None:
            return summary["status"] != "finished" and not (self.path / RUNS).exists()
        changed = differences(before["values"], identity)
        if changed and not force:
            raise CaseError(
                f"{self.path} cannot be resumed, since the case has changed in {', '.join(changed[:8])}. Undo that, "
                "choose another folder with -o, or start again with --force."
            )
        if changed:
            return False
        if summary["status"] == "finished":
            self.found = "finished"
        elif (self.path / CHECKPOINT).exists():
            self.found = "checkpoint"
        return True

    def remove_partial_files(self) -> None:
        for partial in self.path.glob(".partial.*"):
            partial.unlink(missing_ok=True)

    def write_identity(self, identity: dict[str, str]) -> None:
        write_atomically(self.path / IDENTITY, json.dumps({"format": FORMAT, "values": identity, "adapts": True}))

    def start_again(self) -> None:
        """Removes what a run has written of its solution, so that another can follow it on a finer mesh."""
        self.lock.require_held()
        self.history.close()
        for name in (CHECKPOINT, CHECKPOINT_MESH, "history.csv", "result.xdmf", "result.h5"):
            (self.path / name).unlink(missing_ok=True)

    def finish(self, summary: dict[str, Any]) -> None:
        """Writes the summary of a finished run, and removes its checkpoint."""
        self.lock.require_held()
        self.write_summary("finished", summary)
        for name in (CHECKPOINT, CHECKPOINT_MESH):
            (self.path / name).unlink(missing_ok=True)

    def write_summary(self, status: str, content: dict[str, Any]) -> None:
        summary = {"format": FORMAT, "status": status, **content}
        write_atomically(self.path / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    def write_paraview_script(self) -> None:
        write_paraview_script(self.path)

    def close(self) -> None:
        self.lock.release()
        self.history.close()
