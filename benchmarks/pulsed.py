"""Times the pulsed ablation on 2 ranks, and shows how its lesion changes as it is refined."""

import argparse
import tempfile
from pathlib import Path

from run import solve

RUNS = {
    "axisymmetric": [],
    "3D": ["geometry.axisymmetric=false"],
    "axisymmetric, refined": ["mesh.scale=0.5", "time.tolerance=5e-5"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    print("| Run | Seconds | Unknowns | Steps | Lesion, cm³ | Energy imbalance |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().runs:
            taken, summary = solve(Path(scratch), "pulsed-needle", 2, RUNS[name])
            sizes = f"{taken.seconds:.0f} | {summary['mesh']['unknowns']:,} | {summary['solver']['steps']:,}"
            lesion, imbalance = summary["lesion"]["volume"] * 1e6, summary["energy"]["imbalance"]
            print(f"| {name} | {sizes} | {lesion:.2f} | {imbalance:.2%} |", flush=True)
