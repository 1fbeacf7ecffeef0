"""The command `compare`, which scores a prediction against a measured zone."""

import json
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import fem_bioheat
from fem_bioheat.cli.options import Force, Output, app
from fem_bioheat.errors import CaseError


@app.command(sort_key=1.8)
def compare(
    result: Annotated[Path, Parameter(help="The results folder of a run or a plan.")],
    segmentation: Annotated[Path, Parameter(help="A label map of the measured zone, on any grid.")],
    /,
    *,
    label: Annotated[str | None, Parameter(help="The measured zone's number or name, if the map has several.")] = None,
    zone: Annotated[Literal["lesion", "injury"], Parameter(help="What to compare. By default the lesion.")] = "lesion",
    unit: Annotated[str | None, Parameter(help="The unit of the map's coordinates, if it states none.")] = None,
    frame: Annotated[Literal["RAS", "LPS"] | None, Parameter(help="The result's frame, if it states none.")] = None,
    output: Annotated[
        Output, Parameter(help="A .json file or a folder. By default compare-ZONE.json in the results folder.")
    ] = None,
    force: Force = False,
) -> None:
    """Score a predicted lesion against a zone that was segmented on a scan."""
    from fem_bioheat.cli import console
    from fem_bioheat.report.agreement import rows, save_picture
    from fem_bioheat.results.agreement import agreement
    from fem_bioheat.results.writing import write_atomically

    run = fem_bioheat.Result(result)
    if run.summary.get("study") == "plan" and (result / "run").is_dir():
        run = fem_bioheat.Result(result := result / "run")
    target = output if output and output.suffix == ".json" else (output or result) / f"compare-{zone}.json"
    picture = target.with_suffix(".png")
    for path in (path for path in (target, picture) if output and path.exists() and not force):
        raise CaseError(f"{path} exists. Choose another name, or replace it with --force.")
    found = agreement(run, segmentation, zone, label, unit, frame)
    console.print_table(rows(found.summary))
    console.warn(found.summary["warnings"])
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, json.dumps(found.summary, indent=2) + "\n")
    save_picture(found, picture)
    print(f"Wrote {target} and {picture}")
