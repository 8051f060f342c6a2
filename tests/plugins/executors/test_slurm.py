"""Against a real one-node Slurm without accounting."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

import crashuq
from campaigns import Rig, exit_code, kill, one_node_slurm, wait_for
from crashuq.testing import check_method


@pytest.fixture(scope="module")
def cluster():
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="slurm") as folder, one_node_slurm(Path(folder)) as conf:
        yield conf


@pytest.fixture
def rig(cluster, tmp_path, monkeypatch):
    """A study whose calls of sbatch are counted."""
    monkeypatch.setenv("SLURM_CONF", str(cluster))
    monkeypatch.setenv("SQUEUE_PARTITION", "elsewhere")
    with Rig(tmp_path / "100% study", runs=3) as study:
        study.sbatch = shutil.which("sbatch")
        program(study, "sbatch", f'echo >> "{study.root}/submitted"; exec {study.sbatch} "$@"')
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        yield study


def program(study, name, body):
    (study.root.parent / name).write_text(f"#!/bin/sh\n{body}\n")
    (study.root.parent / name).chmod(0o755)


def submissions(study):
    return (study.root / "submitted").read_text().count("\n")


def slurm(options=""):
    return f'[model.executor]\nmethod = "slurm"\nmemory = "10M"\n{options}'


def job_ids(state):
    words = ["squeue", "--noheader", "--partition=p", f"--states={state}", "--format=%i"]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()


def test_jobs_get_their_resources_outlive_the_driver_and_are_submitted_once(rig):
    rig.change(model=slurm('cores = 2\ntime = "10"\npartition = "p"\nsetup = ["export SITE=north"]'))
    (rig.root / "solve").write_text((rig.root / "solve").read_text() + "echo $SLURM_CPUS_PER_TASK $SITE > seen\n")
    rig.hold()
    driver = rig.start()
    wait_for(lambda: len(rig.starts) == 2 and sum("queued as job" in run.reason for run in rig.status()) == 1)
    kill(driver)
    assert (rig.count("running"), rig.count("waiting"), rig.check().to_start) == (2, 1, 0)
    second = rig.start()
    rig.release()
    assert exit_code(second) == 0
    rig.assert_complete()
    assert submissions(rig) == 3
    assert {(run.folder / "seen").read_text() for run in rig.status()} == {"2 north\n"}


def test_a_kill_between_sbatch_and_the_note_of_its_id_submits_nothing_twice(rig):
    rig.change(runs=1, model=slurm('arguments = ["--hold"]\nwait = false'))
    counted = (rig.root.parent / "sbatch").read_text().split("\n")[1]
    program(rig, "sbatch", counted.replace("exec ", "") + "; kill -9 $PPID")
    assert exit_code(rig.start()) == -signal.SIGKILL
    program(rig, "sbatch", counted)
    for path in rig.out.glob("runs/*/*/crashuq-run.sh"):
        os.utime(path, (0, 0))  # long ago, so that only the queue can know the job
    with pytest.raises(crashuq.StudyError, match="1 of 1 runs have not ended"):
        rig.run()
    subprocess.run(["scontrol", "release", *job_ids("PENDING")], check=True)
    wait_for(lambda: rig.count("ok") == 1, "the job to end with no driver")
    rig.run()
    rig.assert_complete()
    assert submissions(rig) == 1


def test_a_kill_before_sbatch_loses_no_run(rig):
    rig.change(runs=1, model=slurm())
    counted = (rig.root.parent / "sbatch").read_text().split("\n")[1]
    program(rig, "sbatch", "kill -9 $PPID")
    assert exit_code(rig.start()) == -signal.SIGKILL
    program(rig, "sbatch", counted)
    for path in rig.out.glob("runs/*/*/crashuq-run.sh"):
        os.utime(path, (0, 0))
    rig.run()
    rig.assert_complete()


def test_cancelled_jobs_fail_with_the_reason_and_can_be_retried(rig):
    rig.change(runs=2, model=slurm("cores = 4\nwait = false"))
    rig.hold()
    with pytest.raises(crashuq.StudyError, match="not ended"):
        rig.run()
    wait_for(lambda: rig.starts)
    for state in ("PENDING", "RUNNING"):
        subprocess.run(["scancel", *job_ids(state)], check=True)
    wait_for(lambda: rig.count("failed") == 2)
    stopped, unstarted = (run.reason for run in rig.status())
    assert "SIGTERM" in stopped and "Slurm job" in stopped
    assert "without starting" in unstarted and "CANCELLED" in unstarted
    rig.release()
    rig.change(model=slurm())
    with pytest.raises(crashuq.StudyError, match="none of the 2 runs is good"):
        rig.run()
    rig.run(retry_failed=True)
    rig.assert_complete(once=False)
    assert (submissions(rig), len(rig.starts)) == (4, 3)


def test_a_queue_that_does_not_answer_loses_no_job(rig):
    rig.change(runs=2, model=slurm('arguments = ["--hold"]\nwait = false\nworkers = 1'))
    for _ in range(2):
        with pytest.raises(crashuq.StudyError, match="2 of 2 runs have not ended"):
            rig.run()
        program(rig, "squeue", "echo 'Unable to contact slurm controller' >&2; exit 1")
    assert submissions(rig) == 1
    assert "Unable to contact" in rig.status()[0].reason
    (rig.root.parent / "squeue").unlink()
    rig.change(model="")  # the local executor takes the queued job over
    rig.run()
    rig.assert_complete()
    wait_for(lambda: not job_ids("PENDING"))


def test_when_the_first_runs_fail_the_queued_ones_are_taken_back(rig):
    rig.change(runs=5, model="max_first_failures = 2\n" + slurm('arguments = ["--hold"]'))
    (rig.root / "solve").write_text("#!/bin/sh\necho no licence; exit 1")
    driver = rig.start()
    wait_for(lambda: len(job_ids("PENDING")) == 5)
    subprocess.run(["scontrol", "release", ",".join(sorted(job_ids("PENDING"), key=int)[:2])], check=True)
    assert exit_code(driver) == 1
    assert "no licence" in (rig.root / "driver.log").read_text()
    assert (rig.count("failed"), rig.check().to_start, job_ids("PENDING")) == (2, 3, [])


def test_a_job_gets_the_solvers_cores_and_a_mended_step_a_job_without_the_solver(rig):
    step = 'after = ["sh", "-c", "echo $SLURM_CPUS_PER_TASK > cores; exit %d"]\n'
    rig.change(runs=1, command='["./solve", "deck.inp", "ncpu=3"]', model=step % 1 + slurm())
    with pytest.raises(crashuq.StudyError, match="the step after the solver"):
        rig.run()
    assert (rig.status()[0].folder / "cores").read_text() == "3\n"
    rig.change(model=step % 0 + slurm())
    rig.run()
    rig.assert_complete()
    assert submissions(rig) == 2


def test_a_job_whose_submission_timed_out_is_found_in_the_queue(rig):
    rig.change(runs=1, model=slurm())
    counted = (rig.root.parent / "sbatch").read_text().split("\n")[1]
    program(rig, "sbatch", counted.replace("exec ", "") + "; echo Socket timed out >&2; exit 1")
    rig.run()
    rig.assert_complete()
    assert submissions(rig) == 1


def test_a_refusal_by_slurm_is_shown(rig, cli):
    rig.change(model=slurm('partition = "absent"'))
    outcome = cli("run", rig.file)
    assert outcome.code == 1 and "invalid partition" in outcome.err.lower()
    assert rig.check().to_start == 3


def test_dask_workers_come_from_the_queue(rig):
    pytest.importorskip("dask_jobqueue")
    rig.change(
        model=f"""[model.executor]
        method = "dask"
        queue = "slurm"
        [model.executor.cluster]
        cores = 2
        memory = "1GB"
        log_directory = "{rig.root.parent}"
        scheduler_options = {{ host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }}
        worker_extra_args = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]"""
    )
    rig.run()
    rig.assert_complete()
    assert submissions(rig) == 1
    wait_for(lambda: not job_ids("RUNNING"), "the worker's job to end")


def test_it_passes_the_conformance_checks(rig):
    check_method(crashuq.create("executor", "slurm", memory="10M"), folder=rig.root)


def test_options_that_would_hide_a_job_are_refused():
    with pytest.raises(crashuq.InputError, match="--job-name=x"):
        crashuq.create("executor", "slurm", arguments=["--job-name=x"])
