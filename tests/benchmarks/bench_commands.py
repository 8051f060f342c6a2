"""Whole commands by the wall clock, against release 0.1.0. Run it on an idle machine."""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, benchmark

ROOT = Path(__file__).parents[2]
RELEASE = "7a2aa0d"


def install_release(folder):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as source:
        source.extractall(folder / "source", filter="data")
    install = ["install", "--quiet", "--no-deps", "--target", folder / "release", folder / "source"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    return [str(folder / "release")]


def seconds(folder, first_on_path, *arguments):
    """Each command chooses its threads and workers as it would for a user."""
    code = f"import sys; sys.path[:0] = {first_on_path!r}; from crashuq._cli.main import main; main()"
    environment = {key: value for key, value in os.environ.items() if not key.endswith(("_THREADS", "_WORKERS"))}
    start = time.monotonic()
    subprocess.run(
        [sys.executable, "-c", code, *arguments], check=True, capture_output=True, cwd=folder, env=environment
    )
    return time.monotonic() - start


def write_wide_table(path, runs, inputs, outputs):
    """Each made-up output depends on four inputs and has a little noise. Returns the outputs' names."""
    rng = np.random.default_rng(0)
    X = rng.random((runs, inputs))
    results = {}
    for number in range(outputs):
        a, b, c, d = X[:, rng.choice(inputs, 4, replace=False)].T
        terms = np.column_stack([a, np.sin(3 * b), c * d, (a - 0.5) ** 2])
        results[f"y{number}"] = terms @ rng.normal(size=4) + 0.05 * rng.normal(size=runs)
    header = ",".join([*(f"x{number}" for number in range(inputs)), *results])
    np.savetxt(path, np.column_stack([X, *results.values()]), delimiter=",", header=header, comments="")
    return ",".join(results)


def speed_up(work, target, before, now):
    measured = f"{before / now:.2f} times ({now:.1f} s against {before:.1f} s)"
    return Row(work, f"{target} times as fast", measured, before / now >= target)


@benchmark
def whole_commands():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = {"release": install_release(folder), "now": []}
        for work, target in (("the demo", 2), ("the same again, with nothing to do", 3)):
            times = [seconds(folder, path, "demo", "--out", f"demo-{key}") for key, path in versions.items()]
            yield speed_up(f"{work}, against 0.1.0", target, *times)
        analyze = ["analyze", "wide.csv", "--outputs", write_wide_table(folder / "wide.csv", 200, 40, 60), "--out"]
        before, now = (seconds(folder, path, *analyze, f"wide-{key}") for key, path in versions.items())
        yield speed_up("`analyze` on 200 runs x 40 inputs x 60 outputs, against 0.1.0", 3, before, now)
        yield speed_up("the same, against one worker", 1.7, seconds(folder, [], *analyze, "one", "--workers", "1"), now)
