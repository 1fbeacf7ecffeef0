"""Joining the runs of a treatment into its one results folder. Only rank 0 does this.

Each run keeps its own mesh and fields, in its folder under steps/. The treatment's result.xdmf points into those.
"""

import math
import shutil
from collections.abc import Iterator, Sequence
from typing import Any

from fem_bioheat.results.folder import FINAL_STATE, Folder
from fem_bioheat.results.image import save_markups
from fem_bioheat.results.placements import placements
from fem_bioheat.results.treatment_summary import SolvedStage, treatment_summary
from fem_bioheat.results.writing import replacing, write_atomically
from fem_bioheat.results.xdmf import joined_text


def join(folder: Folder, solved: Sequence[SolvedStage]) -> None:
    """Writes the history, the index of the fields, the final state, the markups and last the summary."""
    for each in solved:
        for source in each.result.summary["sources"].values():
            if source.get("first_pause") is not None:
                source["first_pause"] += each.stage.start
    summary = treatment_summary(solved)
    for row in _history(solved):
        folder.history.add(row)
    indexes = [(each.result.folder / "result.xdmf", each.folder, each.stage.start) for each in solved]
    write_atomically(folder.path / "result.xdmf", joined_text(indexes))
    for name in FINAL_STATE:
        if (file := solved[-1].result.folder / name).is_file():
            with replacing(folder.path / name) as partial:
                shutil.copyfile(file, partial)
    if (frame := summary["mesh"].get("frame")) and (applicators := placements(summary)):
        save_markups(folder.path, applicators, frame)
    folder.write_paraview_script()
    folder.finish(summary)


def _history(solved: Sequence[SolvedStage]) -> Iterator[dict[str, Any]]:
    """The rows of all runs on one clock, with the `step` of each. A source that a run lacks gives no power in it.

    The first row of a later run is left out, since the last row before it has that time.
    """
    keys = dict.fromkeys(key for each in solved for key in each.result.history)
    absent = {key: 0.0 if key.endswith("power") else math.nan for key in keys}
    for each in solved:
        history = each.result.history
        for values in list(zip(*history.values(), strict=True))[each is not solved[0] :]:
            row = absent | dict(zip(history, values, strict=True))
            yield row | {"time": row["time"] + each.stage.start, "step": each.stage.step + 1}
