"""What the run store costs: whole studies beside a bare pool of subprocesses."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import crashuq
from benchmarks.harness import Row, benchmark, timed


def write_solver(root, seconds):
    (root / "deck.inp").write_text("{{x:10}}\n")
    (root / "solve").write_text(
        f'#!/bin/sh\n{f"sleep {seconds}" if seconds else ""}\nread x < "$1"; echo "$x" > y.txt\n'
    )
    (root / "solve").chmod(0o755)


def campaign(root, runs, workers):
    """All of `crashuq run` but the start of Python and the report."""
    (root / "study.toml").write_text(
        f"""report = []
        parameters.x = {{ range = [0, 1] }}
        design = {{ method = "monte-carlo", runs = {runs} }}
        outputs.y = {{ method = "number", file = "y.txt" }}
        [model]
        method = "solver"
        command = ["./solve", "deck.inp"]
        templates = ["deck.inp"]
        executor = {{ method = "local", workers = {workers} }}"""
    )
    assert len(crashuq.Study.from_file(root / "study.toml").run(tempfile.mkdtemp(dir=root)).runs) == runs


def bare_pool(root, runs, workers):
    def solve(number):
        folder = Path(tempfile.mkdtemp(dir=root))
        (folder / "deck.inp").write_text(f"{number}\n")
        subprocess.run([root / "solve", "deck.inp"], cwd=folder, check=True)
        return float((folder / "y.txt").read_text())

    with ThreadPoolExecutor(workers) as pool:
        assert list(pool.map(solve, range(runs))) == list(range(runs))


@benchmark
def beside_a_bare_pool():
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        write_solver(root, 0.2)
        campaign(root, 2, 2)
        for runs, workers in ((40, 2), (160, 8)):
            ours, theirs = (
                timed(lambda work=work, runs=runs, workers=workers: work(root, runs, workers), 2, time.perf_counter)[0]
                for work in (campaign, bare_pool)
            )
            yield Row(
                f"{runs} runs of a 0.2 s solver on {workers} workers",
                "at most 1.2 times a bare subprocess pool",
                f"{ours / theirs:.2f} times ({ours:.2f} s against {theirs:.2f} s)",
                ours <= 1.2 * theirs,
            )


@benchmark
def cost_per_run():
    def with_children():
        return sum(os.times()[:4])

    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        write_solver(root, 0)
        campaign(root, 2, 2)
        few, many = (
            timed(lambda runs=runs: campaign(root, runs, 4), 1, with_children)[0] / runs for runs in (200, 2000)
        )
    yield Row(
        "processor time for each run of an instant solver, all processes",
        "flat from 200 to 2,000 runs (at most 1.25 times)",
        f"{1000 * few:.1f} ms at 200, {1000 * many:.1f} ms at 2,000",
        many <= 1.25 * few,
    )
