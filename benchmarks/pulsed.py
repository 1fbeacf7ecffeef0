"""Pulsed ablation and cryoablation on 2 ranks, with each lesion's error against a finer run."""

from argparse import Namespace

from measure import row, solve, table

# The finer run of each case comes first.
RUNS = {
    "pulsed-needle": {
        "axisymmetric, finer": ["mesh.scale=0.55", "time.tolerance=5e-5"],
        "axisymmetric": [],
        "3D": ["geometry.axisymmetric=false"],
    },
    "cryoablation": {"3D, finer": ["mesh.scale=0.75", "time.tolerance=1e-4"], "3D": []},
}


def main(options: Namespace) -> None:
    table("Case", "Run", "Seconds", "Unknowns", "Steps", "Lesion, cm³", "Error", "Its own estimate")
    for case, runs in RUNS.items():
        finer = None
        for name, settings in list(runs.items())[1:2] if options.quick else runs.items():
            solve(case, 2, [*settings, "time.duration=0.01", "mesh.scale=3", "mesh.max_unknowns=1"])  # to compile
            summary = (taken := solve(case, 2, settings)).found
            volume, estimate = summary["lesion"]["volume"], summary["accuracy"]["lesion"]
            sizes = f"{taken.seconds:.0f}", f"{summary['mesh']['unknowns']:,}", f"{summary['solver']['steps']:,}"
            error = f"{100 * (volume / finer - 1):+.1f} %" if finer else ""
            row(case, name, *sizes, f"{1e6 * volume:.2f}", error, f"{100 * estimate:.1f} %")
            finer = finer or volume
