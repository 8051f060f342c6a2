import shutil
import subprocess

import pytest

import crashuq
from campaigns import Rig


def written(study):
    with pytest.raises(crashuq.StudyError, match="have not ended"):
        study.run()
    return (study.out / "runs" / "to-start.txt").read_text().splitlines()


def test_scripts_run_once_from_anywhere_and_are_collected_later(tmp_path, cli):
    study = Rig(tmp_path / "a $study", runs=3, model='executor = "manual"')
    assert "3 run folders are ready" in cli("run", study.file).err
    scripts = written(study)
    assert len(scripts) == 3 and not study.starts
    spooled = shutil.copy(scripts[0], tmp_path / "spooled.sh")  # as a queue does
    for script in (spooled, scripts[0], scripts[1]):
        subprocess.run(["sh", script], check=True, cwd="/")
    assert [run.status for run in study.status()] == ["ok", "ok", "waiting"]
    assert written(study) == scripts[2:]
    subprocess.run([scripts[2]], check=True)
    study.run()
    study.assert_complete()


def test_folders_may_run_on_a_copy_and_come_back(tmp_path):
    study = Rig(tmp_path / "here", runs=2, model='executor = "manual"\nmax_copy_mb = 0')
    written(study)
    shutil.copytree(study.out / "runs", tmp_path / "there", symlinks=True, copy_function=shutil.copy)
    shutil.rmtree(study.out / "runs")
    for script in (tmp_path / "there").glob("*/*/crashuq-run.sh"):
        subprocess.run(["sh", script], check=True)
    shutil.copytree(tmp_path / "there", study.out / "runs", symlinks=True)
    study.run()
    study.assert_complete()


def test_a_solver_started_by_hand_counts_once_its_log_shows_the_end(tmp_path):
    solver = 'solver = { method = "command", log = "log", success = "done", failure = ["error"] }'
    study = Rig(tmp_path, runs=3, model=f'executor = "manual"\n{solver}')
    scripts = written(study)
    for run, log in zip(study.status(), ("done", "error 7", "half"), strict=True):
        shutil.copy(run.folder / "deck.inp", run.folder / "y.txt")
        (run.folder / "log").write_text(log)
    assert [run.status for run in study.status()] == ["ok", "failed", "waiting"]
    assert written(study) == scripts[2:]
    subprocess.run(["sh", scripts[0]], check=True)
    assert not study.starts, "a collected run is not run over"


def test_without_a_log_only_the_mark_shows_the_end(tmp_path):
    study = Rig(tmp_path, runs=1, model='executor = "manual"')
    written(study)
    folder = study.status()[0].folder
    subprocess.run(["./solve", "deck.inp"], cwd=folder, check=True)
    assert written(study)
    (folder / "crashuq-done").touch()
    study.run()
    study.assert_complete()
