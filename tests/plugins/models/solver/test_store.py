"""The run store, driven through the solver model and the local executor."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys

import pytest

import crashuq
from campaigns import Rig, exit_code, is_gone, kill, wait_for

TWO = 'executor = { method = "local", workers = 2 }'
FAIL_IF_BROKEN = '[ -e "$root/broken-$x" ] && { echo "negative volume" >&2; exit 3; }'


@pytest.fixture
def rig(tmp_path):
    rigs = []

    def make(name="my study", **keys):
        rigs.append(Rig(tmp_path / name, **keys))
        return rigs[-1]

    yield make
    for made in rigs:
        made.__exit__()


def test_a_second_run_new_outputs_and_a_faulty_reader_start_no_solver(rig, cli):
    study = rig(model=TWO)
    assert "would start 6 runs" in cli("check", study.file).out
    assert not study.out.exists()
    study.run()
    study.change(rest='[outputs.z]\nmethod = "number"\nfile = "absent.txt"')
    faulty = cli("run", study.file)
    assert faulty.code == 1 and "absent.txt" in faulty.err
    assert all(run.status == "failed" and "absent.txt" in run.reason for run in study.status())
    assert cli("run", study.file, "--retry-failed").code == 1
    study.change(rest='[outputs.z]\nmethod = "formula"\nexpression = "2 * y"', model='executor = "local"')
    assert study.check().to_start == 0
    study.run()
    study.assert_complete()


def test_more_runs_extend_the_design(rig):
    study = rig(runs=4)
    study.run()
    before = study.table()
    study.change(runs=7)
    assert study.check().to_start == 3
    study.run()
    assert study.table()[:4] == before
    study.assert_complete()


@pytest.mark.parametrize("edited", ["deck.inp", "solve"])
def test_an_edited_deck_keeps_the_old_runs_apart(rig, cli, edited):
    study = rig(runs=3)
    old = [run.folder for run in study.run().runs.records]
    original = (study.root / edited).read_text()
    (study.root / edited).write_text(original + "echo 7 > y.txt\n")
    for command in ("check", "run"):
        said = cli(command, study.file).err
        assert f"({edited}), so 3 new runs" in said and "(3 good)" in said
    assert len(study.starts) == 6
    assert not {run.folder for run in study.status()} & set(old)
    (study.root / edited).write_text(original)
    assert [run.folder for run in study.run().runs.records] == old
    assert len(study.starts) == 6
    study.assert_complete(once=False)


def test_a_moved_study_keeps_its_runs(rig, tmp_path):
    study = rig(runs=3)
    study.run()
    shutil.copytree(study.root, tmp_path / "moved")
    results = crashuq.Study.from_file(tmp_path / "moved" / "study.toml").run()
    assert len(study.starts) == 3
    assert all(run.folder.is_relative_to(tmp_path / "moved") for run in results.runs.records)


def test_runs_that_end_in_reverse_order_stay_with_their_inputs(rig):
    study = rig(runs=4, model='executor = { method = "local", workers = 4 }')
    study.hold()
    driver = study.start()
    wait_for(lambda: len(study.starts) == 4)
    inputs = [(run.folder / "deck.inp").read_text().strip() for run in study.status()]
    for x in inputs:
        study.hold(x)
    study.release()
    for done, x in enumerate(reversed(inputs), 1):
        study.release(x)
        wait_for(lambda done=done: study.count("ok") == done)
    assert exit_code(driver) == 0
    study.assert_complete()
    index = (study.out / "runs" / "index.csv").read_text().split()[1:]
    assert [(study.out / "runs" / row.split(",")[1] / "y.txt").read_text().strip() for row in index] == inputs


def test_equal_points_share_a_run_and_whole_values_stay_whole(rig):
    study = rig(runs=9, x="values = [1, 2, 3]")
    study.run()
    assert sorted(study.starts) == ["1", "2", "3"]
    study.assert_complete(once=False)


def test_a_retry_keeps_the_failed_folder(rig, cli):
    study = rig(runs=3, x="values = [1, 2, 3]", body=FAIL_IF_BROKEN)
    (study.root / "broken-2").touch()
    (failed,) = [run for run in study.run().runs.records if run.status == "failed"]
    assert failed.reason == "solve exited with code 3: negative volume"
    shown = cli("status", study.out).out
    assert "2 ok, 1 failed" in shown and "negative volume" in shown
    (study.root / "broken-2").unlink()
    study.run()
    assert len(study.starts) == 3
    assert cli("run", study.file, "--retry-failed").code == 0
    assert sorted(study.starts) == ["1", "2", "2", "3"]
    study.assert_complete(once=False)
    assert (failed.folder / "stderr.txt").read_text() == "negative volume\n"


def test_retries_are_counted_across_invocations(rig):
    retrying = 'executor = { method = "local", retries = 2 }'
    study = rig(runs=2, x="values = [1, 2]", body=FAIL_IF_BROKEN, model=retrying)
    (study.root / "broken-2").touch()
    for _ in range(2):
        assert study.run().runs.counts() == {"total": 2, "ok": 1, "failed": 1}
        assert study.starts.count("2") == 3


def test_the_study_stops_when_its_first_runs_all_fail(rig, cli):
    study = rig(runs=40, body='echo "no licence for feature DYNA"; exit 1', model=TWO)
    outcome = cli("run", study.file)
    assert outcome.code == 1
    assert "first 5 runs all failed" in outcome.err and "no licence for feature DYNA" in outcome.err
    assert 5 <= len(study.starts) < 20
    assert study.count("waiting") > 20


def test_quick_failures_do_not_stop_a_study_whose_first_run_is_still_going(rig):
    study = rig(runs=9, model='executor = "manual"', body='[ -e "$root/good-$x" ] || exit 1')
    with pytest.raises(crashuq.StudyError):
        study.run()
    first = (study.status()[0].folder / "deck.inp").read_text().strip()
    (study.root / f"good-{first}").touch()
    study.hold(first)
    study.change(model=TWO)
    driver = study.start()
    wait_for(lambda: study.count("failed") == 8)
    study.release(first)
    assert exit_code(driver) == 0


def test_the_time_limit_ends_the_whole_process_tree(rig):
    escape = "(env -i setsid sh -c 'trap \"\" TERM; echo $$ > child; exec sleep 600' &); sleep 600"
    study = rig(runs=1, body=escape, model='executor = { method = "local", timeout_s = 2 }')
    with pytest.raises(crashuq.StudyError, match="time limit of 2 s"):
        study.run()
    (run,) = study.status()
    assert all(is_gone(int((run.folder / name).read_text())) for name in ("pid", "child"))


def test_a_solver_sent_to_the_background_is_waited_for(rig):
    study = rig(runs=1, body='(sleep 0.3; echo "$x" > y.txt) & exit 0')
    study.run()
    study.assert_complete()


def test_a_mended_verdict_needs_no_new_run_and_a_good_run_no_log(rig):
    study = rig(runs=2, body="echo Normal end", model='solver = { method = "command", success = "NORMAL END" }')
    with pytest.raises(crashuq.StudyError, match="does not say 'NORMAL END'"):
        study.run()
    study.change(model='solver = { method = "command", success = "Normal end" }')
    for run in study.run().runs.records:
        (run.folder / "stdout.txt").unlink()
    study.run()
    study.assert_complete()


def test_steps_run_in_order_and_a_failing_one_is_named(rig):
    steps = """before = [["sh", "-c", "echo a > order"], ["sh", "-c", 'test "$0" != 2', "{{x}}"]]
    after = ["sh", "-c", "echo c >> order"]"""
    study = rig(runs=2, x="values = [1, 2]", body="echo b >> order", model=steps)
    good, failed = sorted(study.run().runs.records, key=lambda run: run.status != "ok")
    assert (good.folder / "order").read_text().split() == ["a", "b", "c"]
    assert failed.reason == "the step before the solver (sh) exited with code 1"
    assert study.starts == ["1"]


def test_hooks_see_each_deck_before_it_runs_and_each_end_once(rig):
    study = rig(runs=3, rest='[study]\nplugins = ["watch.py"]')
    (study.root / "watch.py").write_text(
        "import crashuq, pathlib\n"
        "def note(*words):\n"
        "    with (pathlib.Path(__file__).parent / 'seen').open('a') as file: print(*words, file=file)\n"
        "@crashuq.hookimpl\n"
        "def crashuq_deck_written(run): note(run.name, *((run.folder / f).exists() for f in ('deck.inp', 'pid')))\n"
        "@crashuq.hookimpl\n"
        "def crashuq_run_finished(run): note(run.name, run.status)\n"
    )
    study.run()
    study.run()
    expected = [f"{name} {what}" for name in "123" for what in ("True False", "ok")]
    assert sorted((study.root / "seen").read_text().splitlines()) == expected


def test_status_lists_the_runs_of_every_stage(rig):
    study = rig(runs=3, rest='[analyses.extra]\nmethod = "probe"\n[study]\nplugins = ["probe.py"]', body=FAIL_IF_BROKEN)
    (study.root / "broken-0.25").touch()
    (study.root / "probe.py").write_text(
        "import attrs, crashuq\n"
        "@attrs.frozen\n"
        "class Probe(crashuq.Propagation):\n"
        "    def requested_runs(self, parameters): return 3\n"
        "    def analyze(self, problem):\n"
        "        problem.simulate([[0.25], [0.75]], 'probe')\n"
        "        problem.simulate([[0.25]], 'again')\n"
        "        return crashuq.AnalysisResult({})\n"
        "@crashuq.hookimpl\n"
        "def crashuq_register_methods(register): register('propagation', 'probe', Probe)\n"
    )
    study.run()
    assert [(run.name, run.status) for run in study.status()[3:5]] == [("probe-1", "failed"), ("probe-2", "ok")]
    study.run(retry_failed=True)
    assert study.starts.count("0.25") == 2
    study.change(rest="")
    study.run()
    assert [run.name for run in study.status()] == ["1", "2", "3", "probe-1", "probe-2"]  # no run is forgotten


def test_solvers_outlive_a_killed_driver_and_are_adopted(rig):
    study = rig(model=TWO)
    study.hold()
    first = study.start()
    wait_for(lambda: len(study.starts) == 2)
    kill(first)
    assert (study.count("running"), study.count("waiting"), study.count("ok")) == (2, 4, 0)
    plan = study.check()
    assert (plan.running, plan.to_start) == (2, 4)
    earlier, later = study.starts
    study.hold(later)
    study.release()
    wait_for(lambda: study.count("ok") == 1, "a run to end with no driver")
    study.hold()
    second = study.start()
    wait_for(lambda: len(study.starts) >= 3)
    assert study.count("running") == 2, "the adopted solver takes one of the two workers"
    study.release()
    study.release(later)
    assert exit_code(second) == 0
    study.assert_complete()
    assert study.starts[0] == earlier


def test_after_a_power_cut_only_the_unfinished_runs_start(rig):
    study = rig(body='[ $(wc -l < "$root/starts") = 4 ] && sleep 600')
    driver = study.start()
    wait_for(lambda: len(study.starts) == 4 and study.count("ok") == 3)
    kill(driver)
    study.kill_solvers()
    wait_for(lambda: study.count("waiting") == 3)
    assert "interrupted" in study.status()[3].reason
    study.run()
    assert len(study.starts) == 7 and study.starts[3] == study.starts[4]
    study.assert_complete(once=False)


def test_a_solver_that_has_lost_its_runner_is_neither_doubled_nor_lost(rig):
    study = rig(
        runs=1, body='echo "$x" > y.txt; echo done; exit', model='solver = { method = "command", success = "done" }'
    )
    study.hold()
    driver = study.start()
    wait_for(lambda: study.starts)
    kill(driver)
    study.kill_solvers(runners_only=True)
    assert study.count("running") == 1
    study.release()
    study.run()
    study.assert_complete()


def test_ctrl_c_ends_the_solvers_and_counts_none_of_them(rig):
    study = rig(model=TWO)
    study.hold()
    driver = study.start()
    wait_for(lambda: len(list(study.out.glob("runs/*/*/y.txt"))) == 2)
    os.kill(driver.pid, signal.SIGINT)
    assert exit_code(driver) == 1
    assert "interrupted" in (study.root / "driver.log").read_text()
    assert all(is_gone(int(path.read_text())) for path in study.out.glob("runs/*/*/pid"))
    assert study.count("waiting") == 6
    study.release()
    study.run()
    assert len(study.starts) == 8
    study.assert_complete(once=False)


def test_several_drivers_never_start_one_run_twice(rig):
    study = rig(runs=40, model=TWO, body="sleep 0.02")
    drivers = [study.start() for _ in range(3)]
    assert [exit_code(driver) for driver in drivers] == [0, 0, 0], (study.root / "driver.log").read_text()
    study.assert_complete()


@pytest.mark.parametrize("power_cuts", [False, True])
def test_a_driver_killed_at_random_moments_gives_the_undisturbed_results(rig, power_cuts):
    keys = {"runs": 100, "model": TWO, "body": "sleep 0.01; case $x in 0.3*) exit 1;; esac"}
    calm, study, chance = rig("calm", **keys), rig("killed", **keys), random.Random(4 + power_cuts)
    calm.run()
    for _ in range(24):
        assert exit_code(study.start(fault="kill", at=chance.randint(1, 80))) == -signal.SIGKILL
        if power_cuts and chance.random() < 0.5:
            study.kill_solvers()
    assert study.starts, "the kills came too early to test anything"
    study.run()
    assert study.table() == calm.table()
    if not power_cuts:
        assert sorted(study.starts) == sorted(calm.starts)


def test_a_full_disk_at_any_write_of_the_driver_loses_nothing(rig):
    study = rig(runs=80, model=TWO)
    for write in range(1, 99, 7):
        assert exit_code(study.start(fault="full", at=write)) == 1
    assert (study.root / "driver.log").read_text().count("No space left") == 14
    assert study.starts
    study.run()
    study.assert_complete()


@pytest.mark.parametrize("solver", ['"command"', '{ method = "command", success = "done" }'])
def test_a_run_that_ends_on_a_full_disk_counts_only_if_its_log_vouches_for_it(rig, solver):
    study = rig(runs=1, body="echo done", model=f'executor = "manual"\nsolver = {solver}')
    with pytest.raises(crashuq.StudyError):
        study.run()
    folder = study.status()[0].folder
    no_new_files = (
        "import errno, os, runpy, sys\n"
        "def full(event, arguments):\n"
        "    if event == 'open' and 'ended' in str(arguments[0]): raise OSError(errno.ENOSPC, 'full')\n"
        "sys.addaudithook(full)\n"
        "runpy.run_path('../runner.py', run_name='__main__')"
    )
    subprocess.run([sys.executable, "-c", no_new_files], cwd=folder, check=True)
    if "success" in solver:
        assert "disk was full" in study.run().warnings[0]
    else:
        assert (study.status()[0].status, study.status()[0].reason) == ("waiting", "the disk was full")


def test_a_run_on_another_machine_is_running_while_its_heart_beats(rig):
    study = rig(runs=1)
    records = study.run().runs.records[0].folder / ".crashuq"
    for name in ("ended.json", "verdict.json"):
        (records / name).unlink()
    (records / "started.json").write_text(json.dumps({"host": "node7", "system": "other", "pid": 1, "since": ["1"]}))
    assert [(run.status, run.reason) for run in study.status()] == [("running", "on node7")]
    assert study.check().to_start == 0
    os.utime(records / "started.json", (0, 0))
    study.run()
    assert len(study.starts) == 2


def test_a_removed_run_is_made_again_and_a_damaged_record_is_rebuilt(rig):
    study = rig(runs=3)
    removed, damaged, _ = (run.folder for run in study.run().runs.records)
    shutil.rmtree(removed)
    (damaged / ".crashuq" / "job.json").write_text("{")
    assert [run.status for run in study.run().runs.records] == ["ok", "ok", "ok"]
    assert len(study.starts) == 4
    assert json.loads((damaged / ".crashuq" / "job.json").read_text())["rebuilt"]


def test_a_run_that_left_no_result_can_be_repeated_as_the_message_says(tmp_path, cli):
    with Rig(tmp_path, runs=2, body='mkdir "$root/once" && { rm y.txt; exit 0; }') as rig:
        rig.run()
        outcome = cli("run", rig.file, "--retry-failed")
        assert 'results = ["FILE"]' in " ".join((outcome.out + outcome.err).split())
        assert len(rig.starts) == 2
        rig.change(model='solver = { method = "command", results = ["y.txt"] }')
        rig.run(retry_failed=True)
        rig.assert_complete(once=False)
        assert len(rig.starts) == 3


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ('[outputs.a]\nmethod = "lsdyna-binout"\nnode = 1\ndirection = "x"', r"crashuq\[lsdyna\]"),
        ('[outputs.a]\nmethod = "lsdyna-d3plot"', r"crashuq\[lsdyna\]"),
        (
            '[outputs.c]\nmethod = "curve"\nfile = "c.csv"\n'
            '[outputs.a]\nmethod = "curve-area"\nof = "c"\nreference = { file = "test.csv" }',
            "test.csv is no file",
        ),
    ],
)
def test_what_an_output_lacks_is_named_before_any_run(tmp_path, monkeypatch, outputs, message):
    monkeypatch.setitem(sys.modules, "lasso", None)
    with Rig(tmp_path, rest=outputs) as rig:
        for action in (rig.check, rig.run):
            with pytest.raises(crashuq.InputError, match=message):
                action()
        assert not rig.starts
