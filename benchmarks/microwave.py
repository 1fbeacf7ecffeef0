"""Microwave ablation on 2 ranks, with each lesion's error against a finer run."""

from argparse import Namespace

from measure import median, row, solve, table

FINER = ["mesh.scale=0.7", "time.tolerance=2.5e-5"]
CONSTANT = ["tissues.tissue.microwave.water_loss=false", "tissues.tissue.boiling=false"]
# The case, its settings, and whether it takes only seconds.
RUNS = {
    "the slot, with constant tissue": ("slot-antenna", CONSTANT, True),
    "the slot, as it dries": ("slot-antenna", [], True),
    "60 W in the 3D liver": ("liver-microwave", [], False),
}


def main(options: Namespace) -> None:
    table("Case", "Seconds", "Unknowns", "Steps", "Lesion, cm³", "Error", "Its own estimate", "Imbalance")
    for name, (case, settings, is_short) in RUNS.items():
        solve(case, 2, [*settings, "time.duration=0.01", "mesh.adapt=false"])  # to compile
        taken = median(solve(case, 2, settings) for _ in range(options.repeats if is_short else 1))
        volume, summary = taken.found["lesion"]["volume"], taken.found
        finer = None if options.quick else solve(case, 2, [*settings, *FINER]).found["lesion"]["volume"]
        sizes = f"{taken.seconds:.1f}", f"{summary['mesh']['unknowns']:,}", summary["solver"]["steps"]
        shares = (volume / finer - 1) if finer else float("nan"), summary["accuracy"]["lesion"]
        row(
            name,
            *sizes,
            f"{1e6 * volume:.2f}",
            *(f"{100 * x:.1f} %" for x in (*shares, summary["energy"]["imbalance"])),
        )
