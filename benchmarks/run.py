"""Times whole runs, with meshing, output and the picture, and with forms already compiled."""

import argparse
import json
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from measure import Measurement, measure, median

REFINED = ["geometry.axisymmetric=true", "mesh.scale=0.5", "time.tolerance=2e-5"]


def solve(scratch: Path, case: str, ranks: int, settings: list[str] | None = None) -> tuple[Measurement, dict]:
    shutil.rmtree(scratch / "cache" / "meshes", ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "fem_bioheat",
        "run",
        case,
        "-n",
        str(ranks),
        "-o",
        str(scratch / "out"),
        "--force",
    ]
    taken = measure(command + [word for setting in settings or [] for word in ("--set", setting)])
    return taken, json.loads((scratch / "out" / "summary.json").read_text())


def answers(summary: dict) -> tuple[float, float]:
    return summary["lesion"]["volume"], summary["sources"]["generator"]["impedance_end"]


def report(name: str, runs: list[Measurement], note: str) -> None:
    print(f"| {name} | {median(runs).seconds:.1f} | {median(runs).megabytes:.0f} | {note} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer", help="another solver's command for the needle, timed in turn with ours")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["FEM_BIOHEAT_CACHE"] = str(scratch / "cache")
        print("| Run | Seconds | MB in the largest process | Result |\n|---|---|---|---|")
        report("cooled-needle, 2 ranks, first run", [solve(scratch, "cooled-needle", 2)[0]], "compiles the forms")
        reference = answers(solve(scratch, "cooled-needle", 2, REFINED)[1])
        print(f"| reference: axisymmetric, refined | | | {reference[0] * 1e6:.3f} cm³, {reference[1]:.2f} Ω |")
        for ranks in (2, 1):
            ours, theirs = [], []
            for _ in range(options.repeats):
                taken, summary = solve(scratch, "cooled-needle", ranks)
                ours.append(taken)
                theirs += [measure(shlex.split(options.peer))] if options.peer and ranks == 2 else []
            lesion, impedance = (mine / exact - 1 for mine, exact in zip(answers(summary), reference, strict=True))
            size = f"{summary['mesh']['unknowns']:,} unknowns, {summary['solver']['steps']} steps"
            report(
                f"cooled-needle, {ranks} rank{'s' * (ranks > 1)}",
                ours,
                f"lesion {lesion:+.2%}, impedance {impedance:+.2%}; {size}",
            )
            if theirs:
                report("peer", theirs, theirs[-1].output.strip().splitlines()[-1])
        runs = [solve(scratch, "liver-rf", 2) for _ in range(options.repeats + 1)][1:]
        imbalance = runs[-1][1]["energy"]["imbalance"]
        report("liver-rf, 2 ranks", [taken for taken, _ in runs], f"energy imbalance {imbalance:+.2%}")


if __name__ == "__main__":
    main()
