"""What a benchmark is: a function in a `bench_*.py` file, marked `@benchmark`, that yields rows."""

import time
from dataclasses import dataclass

BENCHMARKS = []


@dataclass(frozen=True)
class Row:
    """One line of the table in docs/benchmarks.md. `met` compares the measurement with the target."""

    work: str
    target: str
    measured: str
    met: bool


def benchmark(function):
    BENCHMARKS.append(function)
    return function


def timed(work, repeats=1, clock=time.process_time):
    """The least time of `work()` in seconds, and its result. Processor time is steadier than the wall clock."""
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        result = work()
        best = min(best, clock() - start)
    return best, result
