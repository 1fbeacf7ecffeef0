"""Timing whole processes."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fem_bioheat.launch import find_mpiexec

NEEDLE = str(Path(__file__).with_name("cases") / "needle.toml")


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float  # the peak resident memory of the largest process
    output: str

    @property
    def found(self) -> dict:
        return json.loads(self.output)


def measure(command: Sequence[object], ranks: int = 1) -> Measurement:
    """Through a process of its own, since the peak memory of children is only known for all of them together."""
    words = [*([find_mpiexec(), "-n", ranks] if ranks > 1 else []), *command]
    done = subprocess.run([sys.executable, __file__, *map(str, words)], stdout=subprocess.PIPE, text=True, check=True)
    *lines, last = done.stdout.splitlines()
    seconds, megabytes = map(float, last.split())
    return Measurement(seconds, megabytes, "\n".join(lines))


def scratch() -> Path:
    return Path(os.environ["FEM_BIOHEAT_CACHE"])


def ours(*words: object, ranks: int = 1, cached: bool = False) -> Measurement:
    """With no mesh in the cache, unless the last one is to stay `cached`."""
    if not cached:
        shutil.rmtree(scratch() / "meshes", ignore_errors=True)
    return measure([sys.executable, "-m", "fem_bioheat", *words], ranks)


def solve(
    case: str, ranks: int, settings: Sequence[str] = (), report: bool = False, cached: bool = False
) -> Measurement:
    """What it has `found` is the summary."""
    flags = [*(f"--set={setting}" for setting in settings), *["--no-report"] * (not report)]
    taken = ours("run", case, "-o", scratch() / "out", "--force", *flags, ranks=ranks, cached=cached)
    return replace(taken, output=(scratch() / "out" / "summary.json").read_text())


def median(runs: Iterable[Measurement]) -> Measurement:
    """The run of median time; of two, the slower."""
    ordered = sorted(runs, key=lambda run: run.seconds)
    return ordered[len(ordered) // 2]


def table(*header: str) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    start = time.perf_counter()
    done = subprocess.run(sys.argv[1:], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    print(done.stdout)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
