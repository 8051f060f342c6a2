"""Against real Dask clusters on the loopback address."""

import contextlib
import json
import sys

import psutil
import pytest

import crashuq
from campaigns import Rig, daemon, exit_code, wait_for

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address and process, and two worker processes."""
    file, log = tmp_path / "scheduler.json", tmp_path / "dask.log"

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    def start(program, *words):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *words]
        return stack.enter_context(daemon(command, log, cwd=tmp_path))

    with contextlib.ExitStack() as stack:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        words = [wait_for(address, "the scheduler"), "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        yield words[0], [start("worker", *words) for _ in range(2)]


def test_a_worker_killed_midway_loses_no_run(cluster, tmp_path):
    address, workers = cluster
    with Rig(tmp_path / "study", runs=8, model=f'executor = {{ method = "dask", address = "{address}" }}') as study:
        study.hold()
        driver = study.start()
        wait_for(lambda: len(study.starts) == 2, "both workers to take a run")
        victim = psutil.Process(workers[0].pid)
        for process in [victim, *victim.children(recursive=True)]:  # as if its machine had failed
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        study.release()
        assert exit_code(driver) == 0, (study.root / "driver.log").read_text()
        study.assert_complete(once=False)
        assert len(study.starts) == 9


def test_a_local_cluster_runs_a_study(tmp_path, monkeypatch):
    def only_loopback(host, port, family):
        assert host == "127.0.0.1"
        return host

    monkeypatch.setattr("distributed.utils._get_ip", only_loopback)
    with Rig(tmp_path, model='executor = { method = "dask", workers = 2 }') as study:
        study.run()
        study.change(model=study.keys["model"] + '\nafter = ["touch", "exported"]')
        assert all((run.folder / "exported").exists() for run in study.run().runs.records)
        study.assert_complete()


def test_stopping_early_does_not_wait_for_a_run_that_goes_on(tmp_path):
    body = 'case $x in $(cat "$root/first")) exit 1;; esac; sleep 600'
    with Rig(tmp_path, runs=4, body=body, model='executor = "manual"') as study:
        with pytest.raises(crashuq.StudyError):
            study.run()
        (tmp_path / "first").write_text((study.status()[0].folder / "deck.inp").read_text())
        study.change(model='executor = { method = "dask", workers = 2 }\nmax_first_failures = 1')
        study.hold()
        driver = study.start()
        wait_for(lambda: len(study.starts) == 2)
        study.release()
        assert exit_code(driver) == 1
        assert [run.status for run in study.status()] == ["failed", "running", "waiting", "waiting"]


@pytest.mark.parametrize(
    ("queue", "job_class", "cores"),
    [("slurm", "SLURMJob", "--cpus-per-task=36"), ("pbs", "PBSJob", "ncpus=36"), ("lsf", "LSFJob", "-n 36")],
)
def test_a_queue_job_gets_all_cores_for_one_run(queue, job_class, cores):
    module = pytest.importorskip(f"dask_jobqueue.{queue}")
    executor = crashuq.create("executor", "dask", queue=queue, cluster={"cores": 36, "memory": "64GB"})
    more = {"use_stdin": True} if queue == "lsf" else {}
    script = getattr(module, job_class)("tcp://127.0.0.1:1", **executor.cluster_arguments(), **more).job_script()
    assert cores in script
    assert script.rpartition("--nthreads")[2].split()[0] == "1"


def test_an_address_and_a_queue_exclude_each_other():
    with pytest.raises(crashuq.InputError, match="either address or queue"):
        crashuq.create("executor", "dask", address="tcp://127.0.0.1:1", queue="pbs")


def test_the_users_own_worker_arguments_are_kept():
    def arguments(**cluster):
        executor = crashuq.create("executor", "dask", queue="slurm", workers=2, cluster=cluster)
        return executor.cluster_arguments()["worker_extra_args"], executor.runs_at_once

    with pytest.importorskip("dask").config.set({"jobqueue.slurm.worker-extra-args": ["--lifetime", "1h"]}):
        assert arguments() == (["--lifetime", "1h", "--nthreads", "1"], 2)
        assert arguments(worker_extra_args=["--nthreads", "3"]) == (["--nthreads", "3"], 6)
    assert arguments(extra=["--resources", "a=1"]) == (["--resources", "a=1", "--nthreads", "1"], 2)
