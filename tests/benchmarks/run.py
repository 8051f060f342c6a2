"""Run the benchmarks whose file or function name holds one of the given words, or all, and print their table."""

import importlib
import logging
import os
import sys
import warnings
from pathlib import Path

# crashuq and its peers get one thread each.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "CRASHUQ_WORKERS"):
    os.environ[variable] = "1"


def main(words):
    here = Path(__file__).parent
    sys.path.insert(0, str(here.parent))
    warnings.simplefilter("ignore")
    logging.disable(logging.DEBUG)  # chaospy turns it on, and some of lasso's messages are malformed
    for path in sorted(here.glob("bench_*.py")):
        importlib.import_module(f"benchmarks.{path.stem}")
    print("| work | target | measured | met |\n|---|---|---|---|")
    for function in importlib.import_module("benchmarks.harness").BENCHMARKS:
        if not words or any(word in f"{function.__module__}.{function.__name__}" for word in words):
            for row in function():
                print(f"| {row.work} | {row.target} | {row.measured} | {'yes' if row.met else '**no**'} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
