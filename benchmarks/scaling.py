"""How time and memory grow with the mesh and with the steps."""

from argparse import Namespace

from measure import NEEDLE, Measurement, row, solve, table

SIZES = [["mesh.refine=1", "mesh.scale=1.1"], ["mesh.refine=1", "mesh.scale=0.77"], ["mesh.refine=2"]]
STEADY = ["time=", "tissues.tissue.electrical_conductivity=0.333"]
METAL = [
    "geometry.needles.needle.solid=true",
    "tissues.needle={conductivity=71, electrical_conductivity=4e6, inert=true}",
    "tissues.needle_shaft={conductivity=0.026, electrical_conductivity=1e-5, inert=true}",
    "boundaries.needle=",
    "sources.generator.power=2",
]
# With no adapting, since the small lesion of so short a burn would be solved again with shorter steps.
OVER_TIME = ["time.duration=30", "time.max_step=30", "output.times=[]", "mesh.adapt=false"]
CASES = {"steady": STEADY, "steady, metal needle": STEADY + METAL, "over time": OVER_TIME}


def iterations(summary: dict) -> list[str]:
    return [
        f"{summary['solver'][name]['iterations'] / summary['solver'][name]['solves']:.1f}"
        for name in ("heat", "electric")
    ]


def _show(name: str, taken: Measurement) -> None:
    unknowns, steps = taken.found["mesh"]["unknowns"], taken.found["solver"]["steps"]
    each = f"{1e6 * taken.seconds / unknowns / max(steps, 1):.1f}", f"{2e3 * taken.megabytes / unknowns:.2f}"
    row(name, f"{unknowns:,}", steps or "", f"{taken.seconds:.1f}", *each, *iterations(taken.found))


def main(options: Namespace) -> None:
    table("Needle", "Unknowns", "Steps", "Seconds", "µs per unknown and step", "kB per unknown", "Heat", "Electric")
    for name, settings in CASES.items():
        solve(NEEDLE, 2, [*settings, "mesh.scale=1.5"])  # this compiles the forms
        for size in SIZES[:2] if options.quick else SIZES:
            _show(name, solve(NEEDLE, 2, settings + size))
    table("Steps", "MB in the largest rank")
    for longest in (12, 1):
        taken = solve(NEEDLE, 2, ["mesh.scale=1.3", f"time.max_step={longest}"])
        row(taken.found["solver"]["steps"], f"{taken.megabytes:.0f}")
