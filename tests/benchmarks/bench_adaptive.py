"""Adaptive runs against growing the design, and an adaptive CalculiX study on a real Slurm that is killed at random."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import crashuq_plugins.examples
from benchmarks.harness import Row, benchmark
from campaigns import one_node_slurm
from reliability_problems import GOAL, PROBLEMS, answer, study_of

SEEDS = range(100, 110)
GROWN_SIZES = (20, 30, 40, 60, 80, 120, 160, 240)


def is_close(probability, problem):
    return abs(probability / problem.probability - 1) <= 0.15


def runs_from_which_on(errors_by_runs):
    """The fewest runs from which on the error stays within 15 %; infinite if the last one is not."""
    needed = np.inf
    for runs, close in reversed(errors_by_runs):
        if not close:
            break
        needed = runs
    return needed


def adaptive(problem, seed):
    with tempfile.TemporaryDirectory() as folder:
        results = study_of(problem, seed=seed, refine={"method": "adaptive", **GOAL}).run(folder)
    course = results.to_dict()["refinement"]
    (trace,) = course["estimates"].values()
    low, high = trace["intervals"][-1]
    steps = [(runs, is_close(value, problem)) for runs, value in zip(course["runs"], trace["values"], strict=True)]
    return course["runs"][-1], runs_from_which_on(steps), low <= problem.probability <= high


def grown(problem, seed):
    """The runs until the same goal is met, and those from which on the error is within 15 %."""
    steps = []
    with tempfile.TemporaryDirectory() as folder:
        for size in GROWN_SIZES:
            _, probability, (low, high) = answer(study_of(problem, runs=size, seed=seed), folder)
            steps.append((size, is_close(probability, problem)))
            if high - low <= GOAL["relative_width"] * probability:
                return size, runs_from_which_on(steps)
    return np.inf, runs_from_which_on(steps)


def median(values):
    middle = np.median(values)
    return f"{middle:.0f}" if np.isfinite(middle) else f"over {GROWN_SIZES[-1]}"


@benchmark
def adaptive_probabilities():
    for name, problem in PROBLEMS.items():
        stops, needs, holds = np.array([adaptive(problem, seed) for seed in SEEDS]).T
        close = np.isfinite(needs).sum()
        yield Row(
            f"{name}, {len(problem.parameters)} inputs",
            "within 15 % in 120 runs; the interval holds 9 in 10",
            f"{close} and {holds.sum():.0f} of 10; it stops after {median(stops)} runs, at most {stops.max():.0f}",
            close == 10 and holds.sum() >= 9,
        )
        grown_stops, grown_needs = np.array([grown(problem, seed) for seed in SEEDS]).T
        yield Row(
            "the same against growing the design",
            "half the runs",
            f"within 15 % from {median(needs)} runs against {median(grown_needs)}; the interval shows it after "
            f"{median(stops)} against {median(grown_stops)}",
            np.median(needs) <= min(np.median(grown_needs), GROWN_SIZES[-1]) / 2,
        )


STUDY = """
report = []
parameters.thickness.distribution = { name = "normal", mean = 1.4, std = 0.05 }
parameters.velocity.distribution = { name = "normal", mean = 7.0, std = 0.3 }
parameters.mass.nominal = 38.0
parameters.yield_stress.nominal = 300.0
parameters.trigger.nominal = 1.5
parameters.density.nominal = 7850.0
design = { method = "lhs", runs = 10 }
outputs.force = { method = "calculix-dat", quantity = "total_force", set = "BASE", direction = "z" }
outputs.peak = { method = "max", of = "force" }
analyses.limit = { method = "subset", outputs = ["peak"], above = 23000 }
[refine]
method = "adaptive"
analysis = "limit"
estimate = "probability"
relative_width = 0.2
batch = 10
max_runs = 30
[model]
method = "solver"
solver = "calculix"
templates = ["job.inp"]
before = [
    ["sh", "-c", "echo $0 $1 >> $STARTS", "{{thickness}}", "{{velocity}}"],
    ["python3", "mesh.py", "{{thickness}}", "{{trigger}}"],
]
executor = { method = "slurm", memory = "100M" }
"""


@benchmark
def adaptive_calculix_on_slurm_killed_at_random():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory(prefix="slurm") as scratch, one_node_slurm(Path(scratch)) as configuration:
        folder = Path(
            shutil.copytree(Path(crashuq_plugins.examples.__file__).parent / "crashbox", Path(scratch, "box"))
        )
        (folder / "study.toml").write_text(STUDY)
        environment = os.environ | {"SLURM_CONF": str(configuration), "STARTS": str(folder / "starts")}
        kills = 0
        while True:
            command = [sys.executable, "-m", "crashuq", "run", folder / "study.toml"]
            driver = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            deadline = time.monotonic() + rng.uniform(1, 10 + kills)
            while driver.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)
            if driver.poll() is not None:
                break
            driver.kill()
            driver.wait()
            kills += 1
        starts = (folder / "starts").read_text().splitlines()
        with (folder / "out" / "runs.csv").open() as table:
            good = sum(row["status"] == "ok" for row in csv.DictReader(table))
    yield Row(
        "an adaptive CalculiX study on Slurm, killed at random",
        "no run lost or repeated",
        f"{kills} kills; {good} good runs from {len(starts)} starts at {len(set(starts))} points",
        driver.returncode == 0 and good == len(starts) == len(set(starts)),
    )
