"""The synthetic patient on 2 ranks, each run from an empty cache of meshes and with its report."""

import json
from argparse import Namespace

from measure import ours, row, scratch, solve, table

BOILING = ["tissues.liver.boiling=true", "tissues.tumour.boiling=true"]
PULSED = [*BOILING, "sources.generator.pulsing=true"]
CLINICAL = [*PULSED, "sources.generator.power=", "sources.generator.current_rms=1.2 A"]
MICROWAVES = [
    *BOILING,
    "geometry.needles=",
    "geometry.antennas.antenna={ design = 'slot', target = 'tumour', entry = ['120 mm', '60 mm', '14 mm'] }",
    "boundaries.needle=",
    "boundaries.antenna_shaft.convection={ h = 1400, temperature = 20 }",
    "sources.generator={ kind = 'microwave', antenna = 'antenna', frequency = '2.45 GHz', power = 60 }",
    "sources.generator.on=[[0, 600]]",
]
PLACE = [
    "geometry.needles.needle={ tip = [0.046, 0.003, 0.014], direction = [62, 48, 0], active_length = 0.03 }",
    'plan.vary."geometry.needles.needle.tip"={ min = [0.044, 0.001, 0.012], max = [0.048, 0.005, 0.016] }',
]
# The settings of each run, and whether it takes many minutes.
RUNS = {
    "22 W for 12 min": ([], False),
    "The same with cells in all of the veins": (["mesh.vessel_reach=1 m"], True),
    "30 W, with boiling and pulsing": ([*PULSED, "sources.generator.power=30 W"], False),
    "1.2 A, with boiling and pulsing": (CLINICAL, True),
    "Microwaves at 60 W for 10 min": (MICROWAVES, False),
}


def megabytes() -> str:
    return f"{sum(path.stat().st_size for path in (scratch() / 'out').rglob('*')) / 1e6:.0f}"


def main(options: Namespace) -> None:
    table("Treatment", "Seconds", "MB", "Unknowns", "Steps", "Pauses", "Lesion, cm³", "Its own estimate")
    for name, (settings, is_long) in RUNS.items():
        if is_long and options.quick:
            continue
        solve("patient", 2, [*settings, "time.duration=0.01", "mesh.scale=2", "mesh.max_unknowns=1"])  # to compile
        summary = (taken := solve("patient", 2, settings, report=True)).found
        sizes = f"{summary['mesh']['unknowns']:,}", summary["solver"]["steps"]
        lesion = f"{1e6 * summary['lesion']['volume']:.2f}", f"{100 * summary['accuracy']['lesion']:.1f} %"
        row(
            name,
            f"{taken.seconds:.0f}",
            megabytes(),
            *sizes,
            summary["sources"]["generator"].get("pauses", ""),
            *lesion,
        )
    if not options.quick:
        flags = (f"--set={setting}" for setting in PLACE)
        taken = ours("plan", "patient", "-o", scratch() / "out", "--force", *flags, ranks=2)
        plan = json.loads((scratch() / "out" / "summary.json").read_text())["plan"]
        row(
            f"A plan of power, time and place, in {plan['tries']} tries", f"{taken.seconds:.0f}", megabytes(), *[""] * 5
        )
