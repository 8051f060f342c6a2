"""What crashuq asks of Slurm, against made-up commands that run nothing."""

import getpass
import os
import subprocess
import time

import pytest

import crashuq
from campaigns import Rig
from crashuq.campaign import Job

COMMANDS = {
    "sbatch": """cat > /dev/null; echo "$*" >> sbatch.log; n=$(wc -l < sbatch.log)
        fail() { echo "sbatch: error: Socket timed out on send/recv operation" >&2; exit 1; }
        [ $n = "$FAIL_BEFORE" ] && fail
        for w; do case $w in --job-name=*) echo "${w#*=} PENDING $n" >> "queue.${SBATCH_CLUSTERS:-local}";; esac; done
        [ $n = "$FAIL_AFTER" ] && fail
        echo "$n${SBATCH_CLUSTERS:+;$SBATCH_CLUSTERS}" """,
    "squeue": 'echo "$*" >> squeue.log; cat "queue.${SLURM_CLUSTERS:-local}" 2> /dev/null; exit 0',
    "scancel": 'echo "${SLURM_CLUSTERS:-local} $*" >> scancel.log',
}


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name, body in COMMANDS.items():
        (tmp_path / name).write_text(f'#!/bin/sh\ncd "{tmp_path}"\n{body}\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("crashuq_plugins.executors.slurm._PAUSES_S", (0, 0))
    return Rig(tmp_path, runs=3, model='executor = { method = "slurm", wait = false }')


def submit(study):
    with pytest.raises(crashuq.StudyError, match="have not ended"):
        study.run()


def lines(study, name):
    return (study.root / name).read_text().splitlines()


@pytest.mark.parametrize(("fault", "calls"), [("FAIL_BEFORE", 4), ("FAIL_AFTER", 3)])
def test_a_time_out_is_retried_without_a_double_submission(study, monkeypatch, fault, calls):
    monkeypatch.setenv(fault, "2")
    submit(study)
    assert (len(lines(study, "sbatch.log")), len(lines(study, "queue.local"))) == (calls, 3)
    assert [run.reason for run in study.status()] == [f"queued as job {n}" for n in (1, calls - 1, calls)]


def test_jobs_are_followed_and_cancelled_on_their_cluster(study, monkeypatch):
    monkeypatch.setenv("SBATCH_CLUSTERS", "other")
    submit(study)
    monkeypatch.delenv("SBATCH_CLUSTERS")
    submit(study)
    assert (study.count("waiting"), len(lines(study, "sbatch.log"))) == (3, 3)
    study.change(model="")
    study.run()
    assert lines(study, "scancel.log") == [f"other --quiet {n}" for n in (1, 2, 3)]


def test_an_outage_while_nobody_waited_takes_the_queued_jobs_back(study):
    study.change(runs=8)
    (study.root / "solve").write_text(f'#!/bin/sh\nmkdir "{study.root}/used" || {{ echo no licence; exit 1; }}')
    submit(study)
    for run in (study.out / "runs/index.csv").read_text().split()[1:7]:
        subprocess.run(["sh", study.out / "runs" / run.split(",")[1] / "crashuq-run.sh"], check=True)
    with pytest.raises(crashuq.StudyError, match="in a row"):
        study.run()
    assert (lines(study, "scancel.log"), study.check().to_start) == (["local --quiet 7 8"], 7)


def test_the_queue_is_asked_seldom_and_only_for_our_jobs(study, monkeypatch):
    class Enough(Exception):
        pass

    def sleep(seconds):
        clock[0] += seconds
        if clock[0] > 600:
            raise Enough

    clock = [0.0]
    study.change(model='executor = "slurm"')
    monkeypatch.setattr("crashuq.campaign._driver.time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr("crashuq.campaign._executor.time", type("Clock", (), {"sleep": sleep, "time": time.time}))
    with pytest.raises(Enough):
        study.run()
    calls = lines(study, "squeue.log")
    assert 8 <= len(calls) <= 15, "in ten minutes"
    assert all(f"--user={getpass.getuser()} " in call for call in calls)


def test_the_queue_is_asked_for_the_cores_in_the_command(study):
    study.change(command='["./solve", "deck.inp", "ncpu=16"]')
    submit(study)
    assert all("--cpus-per-task=16" in call for call in lines(study, "sbatch.log"))


@pytest.mark.parametrize(
    ("options", "processes", "threads", "asked"),
    [
        ({}, 36, None, ["--ntasks=36"]),
        ({}, 4, 2, ["--ntasks=4", "--cpus-per-task=2"]),
        ({"tasks": 1}, None, 16, ["--ntasks=1", "--cpus-per-task=16"]),
        ({"tasks": 16}, None, 16, ["--ntasks=16"]),
        ({"cores": 32}, None, 16, ["--cpus-per-task=32"]),
        ({"cores": 36}, 36, None, ["--cpus-per-task=36"]),
        ({"arguments": ["-c8"]}, None, 16, []),
    ],
)
def test_the_executors_own_cores_come_first(study, options, processes, threads, asked):
    job = Job("a", study.root / "script", processes=processes, threads=threads)
    crashuq.create("executor", "slurm", **options).connect().submit(job)
    assert [word for word in lines(study, "sbatch.log")[0].split() if "task" in word and "/" not in word] == asked
