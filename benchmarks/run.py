"""Runs the benchmarks, and prints the tables of docs/benchmarks.md."""

import argparse
import compileall
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

PARTS = ("short", "needle", "accuracy", "scaling", "ranks", "pulsed", "microwave", "patient", "derivatives")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--repeats", type=int, default=5, help="of the runs that take seconds")
    parser.add_argument("--quick", action="store_true", help="leave out the runs that take many minutes")
    parser.add_argument("--ngsolve", default=sys.executable, help="a Python that has NGSolve")
    parser.add_argument("--peer", help="another solver's command for the needle, timed in turn with the others")
    parser.add_argument("--plot", default="error-against-time.png")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is not a part")
    # As pip does for an installed package, and for the peers. Python may have been told not to keep bytecode itself.
    compileall.compile_dir(Path(__file__).parents[1] / "fem_bioheat", quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["FEM_BIOHEAT_CACHE"] = scratch
        for part in options.parts:
            import_module(part).main(options)


if __name__ == "__main__":
    main()
