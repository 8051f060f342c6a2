"""Which edits cost solver runs, and the step after the solver that is repeated alone."""

import hashlib
import io
import shutil
import subprocess
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import crashuq
from campaigns import Rig, exit_code, wait_for
from crashuq_plugins.models.solver import comments
from crashuq_plugins.models.solver.cores import split_cores
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::crashuq.CrashuqWarning")


def identity(root, files, **model):
    for name, text in files.items():
        (root / name).write_bytes(text.encode("latin-1"))
    model = {"templates": [root / next(iter(files))], "files": [root / name for name in list(files)[1:]]} | model
    if "solver" not in model:
        model.setdefault("command", ["solve"])
    return crashuq.create("model", "solver", root=root, **model).identity()


LSDYNA, RADIOSS = {"solver": "lsdyna"}, {"solver": "openradioss"}


@pytest.mark.parametrize(
    ("name", "before", "after", "model", "is_same"),
    [
        ("a.inp", "** one\n1\n", "** two\r\n**\r\n1\r\n** end", {}, True),
        ("a.inp", "** one\n1\n", "1", {"solver": "calculix"}, True),
        ("a.inp", "*STEP\n", "**STEP\n", {"solver": "abaqus"}, False),
        ("a.inp", "1\n", "$ x\n1\n", {"solver": "abaqus"}, False),
        ("a.inp", "2 ** 3\n", "2 ** 4\n", {}, False),
        ("a.inp", "** {{x}}\n", "** {{2 * x}}\n", {}, False),
        ("a.inp", "** one\r1\n", "** one\r2\n", {}, False),
        ("a.inp", "** one\n", "** two\n", {"comments": []}, False),
        ("a.inp", "** one\n", "** two\n", {"before": ["morph", "a.inp"]}, False),
        ("a.inp", "** one\n", "** two\n", {"before": ["mesh", "mesh.inp"]}, True),
        ("a.k", "$ one\n*NODE\n", "$# nid\n*NODE\n$\n", LSDYNA, True),
        ("a.k", "*NODE\n1\n", "*NODE\n\n1\n", LSDYNA, False),
        ("a.k", "*NODE\n", "*NODE\n $ indented\n", LSDYNA, False),
        ("a_0000.rad", "#---1---|\n/BEGIN\n", "#\n# one\n$ two\n/BEGIN\n", RADIOSS, True),
        ("a_0000.rad", "/BEGIN\n/END\n", "/BEGIN\n#enddata\n/END\n", RADIOSS, False),
        ("a.txt", "# 1\n** 1\n", "# 1\n** 2\n", {}, False),
        ("a.txt", "# 1\n", "# 2\n", {}, False),
        ("a.txt", "a\nb\n", "a\r\nb\r\n", {}, True),
        ("a.txt", "# 1\n", "#2\n", {"comments": ["#"]}, True),
        ("a.txt", "x\n#include a\n", "x\n#include b\n", {"comments": ["#"]}, False),
        ("a.txt", "#!/bin/sh\n# 1\n", "#!/bin/sh\n# 2\n", {"comments": ["#"]}, False),
        ("a.inp", "\0\n", "\0\r\n", {}, False),
        ("a.inp", "\x01\n** 1\n", "\x01\n** 2\n", {}, False),
    ],
)
def test_what_counts_as_a_comment_or_a_line_end(tmp_path, name, before, after, model, is_same):
    (tmp_path / "a_0001.rad").touch()
    assert (identity(tmp_path, {name: before}, **model) == identity(tmp_path, {name: after}, **model)) == is_same


def test_includes_have_comments_and_a_subroutine_has_none(tmp_path):
    def of(include, routine):
        (tmp_path / "mesh.inc").write_text(include)
        (tmp_path / "umat.c").write_text(routine)
        solver = {"method": "abaqus", "arguments": ["user=umat.c"]}
        return identity(tmp_path, {"a.inp": "*INCLUDE, INPUT=mesh.inc\n"}, solver=solver)

    assert of("** a\n", "**p = 1;\n") == of("** b\n", "**p = 1;\n") != of("** b\n", "**p = 2;\n")


@given(st.lists(st.sampled_from(["$ note", "$", "1,2", "", " $", "*END"]), max_size=12), st.integers(7, 20))
def test_the_hash_is_that_of_the_other_lines_wherever_a_block_ends(lines, block):
    plain = "".join(f"{line}\n" for line in lines if not line.startswith("$"))
    expected = hashlib.sha256(plain.encode()).hexdigest()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comments, "_BLOCK_BYTES", block + 2)
        saved = "".join(f"{line}\r\n" for line in lines).encode()
        assert comments.text_digest(io.BytesIO(saved), ("$",)).endswith(expected)


@pytest.mark.parametrize(
    ("command", "rest", "processes", "threads"),
    [
        ("./solve ncpu=4", "./solve", None, 4),
        ("lsdyna i=a.k NCPU=-8 memory=9", "lsdyna i=a.k memory=9", None, 8),
        ("env OMP_NUM_THREADS=2 ccx job --threads 3", "env ccx job", None, 3),
        ("mpirun --bind-to core -np 36 ./solve -n 100 -np 5", "mpirun ./solve -n 100 -np 5", 36, None),
        ("srun --partition=a --ntasks=8 solve -c 2", "srun solve -c 2", 8, None),
        ("starter -i a_0000.rad -np 4 -nt 2", "starter -i a_0000.rad", 4, 2),
        ("solve np=4 -nt 100 -j 2 cores 3 ncpu={{n}} threads=1.5", None, None, None),
    ],
)
def test_words_for_cores(command, rest, processes, threads):
    cores = split_cores([command.split()])
    assert (cores.commands, cores.processes, cores.threads) == ([(rest or command).split()], processes, threads)


@pytest.fixture
def study(tmp_path):
    with Rig(tmp_path, runs=2) as rig:
        yield rig


@pytest.mark.parametrize("first_release", [False, True])
def test_comments_line_ends_and_cores_cost_no_run(study, cli, first_release):
    deck, mesh = study.root / "deck.inp", study.root / "mesh.inp"
    deck.write_text("{{x}}\n** old\n** x is {{x}}\n")
    mesh.write_text("** old\n1\n")
    study.change(model='files = ["mesh.inp"]\nmax_copy_mb = 0')
    study.run()
    if first_release:
        study.as_the_first_release()
    deck.write_bytes(b"{{x}}\n** x is {{x}}\r\n** new\r\n")
    mesh.write_bytes(b"1\r\n")
    study.change(command='["./solve", "deck.inp", "ncpu=8"]', runs=3)
    assert (study.check().to_start, study.check().warnings) == (1, ())
    assert "Only comments, line ends or cores have changed" in cli("run", study.file).err
    study.assert_complete()
    assert b"** new" in (study.status()[2].folder / "deck.inp").read_bytes()
    deck.write_text("{{x}}\n** x is {{x}}\n")
    assert study.check().to_start == 0
    mesh.write_text("2\n")
    assert "(mesh.inp), so 3 new runs" in study.check().warnings[0]


def test_a_template_that_agrees_only_at_the_stored_point_is_another_model(study):
    study.change(runs=1, x="values = [2]")
    (study.root / "deck.inp").write_text("{{x}}\n{{x + x}}\n")
    study.run()
    study.as_the_first_release()
    (study.root / "deck.inp").write_text("{{x}}\n{{x * x}}\n")
    assert study.check().to_start == 1


def test_a_folder_of_the_first_release_survives_an_edit_before_the_next_run(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip") as stored:
        stored.extractall(tmp_path)
    deck, file = tmp_path / "solver/deck.txt", tmp_path / "solver/study.toml"
    deck.write_bytes(b"! a note\r\n" + deck.read_bytes().replace(b"\n", b"\r\n"))
    assert crashuq.Study.from_file(file).check().to_start == 6
    file.write_text(file.read_text().replace("repeats = 2", 'repeats = 2, comments = ["!"], after = ["true"]'))
    assert crashuq.Study.from_file(file).check().to_start == 0


def test_runs_that_the_first_release_kept_apart_count_together(study):
    study.run()
    (first,) = study.out.glob("runs/*/deck.json")
    hidden = first.parent.rename(study.root / "hidden")
    study.change(command='["./solve", "deck.inp", "ncpu=8"]', runs=1)
    study.run()
    hidden.rename(first.parent)
    study.as_the_first_release()
    study.change(runs=2, model='after = ["touch", "exported"]')
    study.run()
    assert len(study.starts) == 3
    assert [(run.folder / "exported").exists() for run in study.status()] == [True, True]


def export(study, script, more=""):
    (study.root / "export.sh").write_text(script)
    study.change(model=f'after = ["sh", "export.sh"]\n{more}')


@pytest.mark.parametrize("first_release", [False, True])
def test_a_mended_step_runs_without_the_solver(study, first_release):
    export(study, "exit 1")
    with pytest.raises(crashuq.StudyError, match="the step after the solver"):
        study.run()
    if first_release:
        study.as_the_first_release()
    export(study, "exit 0")
    plan = study.check()
    assert (plan.to_start, plan.done) == (0, 2) and "repeated in 2 runs" in plan.warnings[0]
    results = study.run()
    study.assert_complete()
    assert any("no record of what the earlier step did" in text for text in results.warnings) == first_release
    assert not study.check().warnings


def test_each_step_starts_from_what_the_solver_left(study):
    def outputs():
        study.run()
        return [float(row["y"]) / float(row["x"]) for row in study.table()]

    scale = """set -e; mkdir made; gzip pid
        awk '{printf "%%.17g", %d * $1}' $(find . -name y.txt) >> made/y; cp made/y y.txt"""
    for factor in (2, 4, 2):
        export(study, scale % factor)
        assert outputs() == [factor, factor]
    study.change(model="")
    assert outputs() == [1, 1]
    assert not any((run.folder / "made").exists() for run in study.status())
    assert len(study.starts) == 2


def test_a_step_that_has_removed_large_results_needs_the_solver_and_says_so(tmp_path):
    with Rig(tmp_path, runs=1, body="truncate -s 9M d3plot") as study:
        export(study, "rm d3plot")
        study.run()
        export(study, "test -e d3plot")
        assert study.check().to_start == 1 and "solver must run again" in study.check().warnings[0]
        export(study, "rm d3plot")
        assert study.check().to_start == 0


def test_a_script_that_the_solver_uses_too_belongs_to_the_model(tmp_path):
    def of(solve, tool):
        files = {"a.inp": "", "solve.sh": solve, "export.sh": "sh tool.sh", "tool.sh": tool}
        study = crashuq.Study.from_dict(
            {
                "parameters": {"x": {"values": [1]}},
                "design": {"method": "lhs", "runs": 1},
                "model": {"method": "solver", "root": tmp_path, "files": [tmp_path / name for name in files]}
                | {"command": ["sh", "solve.sh", "{{x}}"], "after": ["sh", "-c", "sh export.sh"]},
                "report": [],
            }
        )
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return study

    for solve, to_start in (("true", 0), ("sh tool.sh", 1)):
        of(solve, "echo 1").run(tmp_path / "out")
        assert of(solve, "echo 2").check(tmp_path / "out").to_start == to_start


def test_a_retry_repeats_only_the_step_unless_the_solver_has_failed(tmp_path):
    with Rig(tmp_path, runs=2, x="values = [1, 2]", body='[ $x = 1 ] || [ -e "$root/mended" ] && echo done') as study:
        export(study, f'test -e "{tmp_path}/mended"', 'solver = { method = "command", success = "done" }')
        with pytest.raises(crashuq.StudyError):
            study.run()
        (tmp_path / "mended").touch()
        for _ in range(2):
            study.run(retry_failed=True)
        assert sorted(study.starts) == ["1", "2", "2"]
        study.assert_complete(once=False)


def test_a_power_cut_during_the_step_costs_no_solver_run(study):
    study.change(runs=1)
    export(study, f'echo 0 >> y.txt; while [ ! -e "{study.root}/go" ]; do sleep 0.05; done; sed -i 2d y.txt')
    driver = study.start()
    wait_for(lambda: any(len(path.read_text().split()) == 2 for path in study.out.glob("runs/*/*/y.txt")))
    driver.kill()
    exit_code(driver)
    study.kill_solvers()
    (study.root / "go").touch()
    (run,) = study.run().runs.records
    assert (run.folder / "y.txt").read_text().split() == study.starts


def test_by_hand_the_step_has_a_script_of_its_own_that_runs_on_a_copy(study):
    for word in ("old", "new"):
        export(study, f"echo {word} >> note", 'executor = "manual"')
        with pytest.raises(crashuq.StudyError, match="have not ended"):
            study.run()
        there = shutil.move(study.out / "runs", study.root / "there")
        for script in (there / "to-start.txt").read_text().splitlines():
            subprocess.run(["sh", script.replace("/out/runs/", "/there/")], check=True)
        shutil.copytree(there, study.out / "runs", copy_function=shutil.copy)
        shutil.rmtree(there)
        assert [(run.folder / "note").read_text() for run in study.run().runs.records] == [f"{word}\n"] * 2
        for run in study.status():
            (run.folder / "crashuq-done").touch()
    study.assert_complete()
