"""How the work divides among ranks."""

from argparse import Namespace
from statistics import median

from measure import row, solve, table
from scaling import OVER_TIME, SIZES, STEADY, iterations

EYE = ["geometry.axisymmetric=false", "mesh.refine=1", "mesh.scale=0.92"]


def main(options: Namespace) -> None:
    table(
        "Needle",
        "Ranks",
        "Unknowns on each",
        "Seconds",
        "MB in the largest",
        "Heat",
        "Electric",
        "Peak, °C",
    )
    for name, settings, counts in (("steady", STEADY, (1, 2, 8)), ("over time", OVER_TIME, (1, 2))):
        solve("cooled-needle", 2, [*settings, "mesh.scale=1.5"])  # this compiles the forms
        for ranks in counts:
            summary = (taken := solve("cooled-needle", ranks, settings + SIZES[1])).found
            shares = summary["solver"]["unknowns_by_rank"]
            sizes = " to ".join(dict.fromkeys(f"{share:,}" for share in (min(shares), max(shares))))
            costs = f"{taken.seconds:.1f}", f"{taken.megabytes:.0f}"
            row(name, ranks, sizes, *costs, *iterations(summary), f"{summary['max_temperature']:.3f}")
    table("Steady eye, unknowns", "Meshing, s", "Sharing, refining and assembling, s", "Solving and output, s")
    runs = [solve("eye", 2, EYE).found for _ in range(options.repeats + 1)][1:]
    seconds = (f"{median(run['timings'][stage] for run in runs):.2f}" for stage in ("mesh", "setup", "solve"))
    row(f"{runs[0]['mesh']['unknowns']:,}", *seconds)
