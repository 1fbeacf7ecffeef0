"""Timing whole processes."""

import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float  # the peak resident memory of the largest process
    output: str


def measure(command: list[str]) -> Measurement:
    """Through a process of its own, since the peak memory of children is only known for all of them together."""
    done = subprocess.run([sys.executable, __file__, *command], stdout=subprocess.PIPE, text=True, check=True)
    *lines, last = done.stdout.splitlines()
    seconds, megabytes = map(float, last.split())
    return Measurement(seconds, megabytes, "\n".join(lines))


def median(runs: list[Measurement]) -> Measurement:
    return Measurement(statistics.median(run.seconds for run in runs), max(r.megabytes for r in runs), runs[-1].output)


if __name__ == "__main__":
    start = time.perf_counter()
    done = subprocess.run(sys.argv[1:], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    print(done.stdout)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
