"""What the solvers' own syntax says of a deck: its parameters, the files that it needs, and its jobs."""

import contextlib
import json
import random
import re

import pytest

import crashuq
from crashuq import InputError
from crashuq_plugins.solvers.openradioss import OpenRadiossSolver

pytestmark = pytest.mark.filterwarnings("ignore::crashuq.CrashuqWarning")

RANGE = {"range": [1, 2]}


def study(root, solver, main, parameters=None, **model):
    model = {"method": "solver", "solver": solver, "root": root, "executor": "manual"} | model
    model["templates"] = [root / main]
    tables = {"parameters": parameters or {"t": RANGE}, "design": {"method": "lhs", "runs": 4}, "model": model}
    outputs = {"y": {"method": "number", "file": "y.txt"}}
    return crashuq.Study.from_dict(tables | {"outputs": outputs, "report": []})


def run_folders(built, root):
    with contextlib.suppress(crashuq.StudyError):
        built.run(root / "out")
    return sorted(root.glob("out/runs/*/*-[1-9]"))


def inputs_of(folder):
    return json.loads((folder / ".crashuq/job.json").read_text())["inputs"]


def idle(root, solver, main, names):
    try:
        study(root, solver, main, dict.fromkeys(names, RANGE)).check(root / "out")
    except InputError as error:
        return re.findall(r"'(\w+)'", str(error).partition("uses the parameter")[2].partition(", so")[0]) or error
    return []


LSDYNA = "*PARAMETER\nR thick_1        1.5\nR thick_10       2.0\nR bumper         1.2\nR ratio          0.5\n"
SPARE = "*PARAMETER_EXPRESSION\nR spare   2.0*ratio\nR twice   2.0*&spare\n"


@pytest.mark.parametrize(
    ("model", "used"),
    [
        (SPARE + "*PART\nfront bumper beam\n*SECTION_SHELL\n &thick_10 &thick_10\n", "thick_10"),
        (SPARE + "*SECTION_SHELL\n    &TWICE  -&bumper\n", "bumper ratio"),
        ("*SECTION_SHELL\n  &thick_10.50000000\n", "thick_1 thick_10"),
        ("*SECTION_SHELL\n  &thick_11000000001\n", "thick_1"),
        ("*SECTION_SHELL\n1,<2*ratio+thick_1>\n", "thick_1 ratio"),
        ("*DEFINE_FUNCTION\n1\nf(t)=bumper*t\n", "bumper"),
        ("*TITLE\n&bumper\n*COMMENT\n&ratio\n*PART\n$ &thick_1\n*END\n*PART\n&thick_10\n", ""),
        ("*MAT_ELASTIC\n-----BEGIN PGP MESSAGE-----\n", "thick_1 thick_10 bumper ratio"),
    ],
)
def test_lsdyna_parameters_that_the_model_never_uses_are_named(tmp_path, write, model, used):
    write("main.k", LSDYNA + model)
    names = ["thick_1", "thick_10", "bumper", "ratio"]
    assert idle(tmp_path, "lsdyna", "main.k", names) == [name for name in names if name not in used.split()]


def test_a_placeholder_in_a_definition_that_nothing_uses_is_no_use(tmp_path, write):
    write("main.k", "*PARAMETER\nR a       {{t:10}}R b       {{u:10}}\n*PART\n&b\n")
    write("job.inp", "*PARAMETER\na = {{t}}\nb = {{u}}\n*DENSITY\n<b>\n")
    assert idle(tmp_path, "lsdyna", "main.k", "tu") == idle(tmp_path, "abaqus", "job.inp", "tu") == ["t"]


ABAQUS = """*Heading
 <idle>
*Parameter
** t = 9
 t = 1.5   # mm
 Speed=5.0**2; count = 3
 half = 0.5 * \\
    Speed
 material = 'steel#1'
 idle = 1.0
 spare = 2 * idle
*Shell Section, elset=all,
 material=<material>
<t>, <count>
** <spare>
*Include, input=load.inp
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_abaqus_parameters_are_set_in_place(tmp_path, write, line_end):
    (tmp_path / "job.inp").write_bytes(ABAQUS.replace("\n", line_end).encode())
    write("load.inp", "*Initial Conditions, type=velocity\nall, 1, <half>\n")
    values = {"speed": {"values": [4, 8]}, "count": {"values": [5, 7]}, "material": {"values": ["alu", "dp 600"]}}
    built = study(tmp_path, "abaqus", "job.inp", {"t": RANGE} | values)
    folders = run_folders(built, tmp_path)
    assert len(folders) == 4
    for folder in folders:
        text = (folder / "job.inp").read_text()
        block = text[text.index(" t = 9\n") + 7 : text.index("*Shell")]
        found = {}
        exec(re.sub(r"(?m)^ ", "", block), found)  # as Abaqus does
        inputs = inputs_of(folder)
        assert [found[name] for name in ("t", "Speed", "count", "material")] == [inputs[n] for n in ("t", *values)]
        assert isinstance(found["Speed"], float) and isinstance(found["count"], int)
        assert text.endswith(ABAQUS[ABAQUS.index(" idle = ") :])
    assert idle(tmp_path, "abaqus", "job.inp", ["t", "idle"]) == ["idle"]
    assert "computes 'half'" in str(idle(tmp_path, "abaqus", "job.inp", ["half"]))
    with pytest.raises(InputError, match="cannot stand here"):
        study(tmp_path, "abaqus", "job.inp", {"material": {"values": ["a", "b'c"]}}).check(tmp_path / "out")


def test_an_abaqus_parameter_that_is_defined_twice_or_listed_as_unused(tmp_path, write):
    write("job.inp", "*PARAMETER\nt = 1.5\nu = 1.0\nu = 2.0\n*DENSITY\n<t>, <u>\n")
    assert "job.inp, line 3 and job.inp, line 4" in str(idle(tmp_path, "abaqus", "job.inp", "tu"))
    built = study(tmp_path, "abaqus", "job.inp", {"t": RANGE, "u": RANGE}, unused=["u"])
    assert list(inputs_of(run_folders(built, tmp_path)[0])) == ["t"]


def test_an_abaqus_deck_without_line_feeds_is_refused(tmp_path):
    (tmp_path / "job.inp").write_bytes(b"*PARAMETER\rt = 1.5\r*DENSITY\r<t>\r")
    assert "no line feeds" in str(idle(tmp_path, "abaqus", "job.inp", "t"))


def test_abaqus_runs_get_the_files_that_the_deck_refers_to(tmp_path, write):
    write(
        "job.inp", "{{t}}\n*IMPERFECTION, FILE=buckle, STEP=1\n*Temperature,\n file=sub/Heat.odb\n*Include, input=b.inp"
    )
    write("b.inp", "*Instance, library=form, instance=a\n** *Field, file=other\n*Field, file=lost\n*NODE FILE\n")
    needed = {"abaqus_v6.env", "buckle.fil", "buckle.prt", "sub/Heat.odb", "sub/Heat.prt", "form.res", "vumat.f"}
    for name in (*needed, "other.fil", "buckle.sta", "sub/Heat.fil"):
        write(name, "made up")
    built = study(tmp_path, {"method": "abaqus", "arguments": ["user=vumat"]}, "job.inp")
    assert any("refers to lost.fil" in warning for warning in built.check(tmp_path / "out").warnings)
    folder = run_folders(built, tmp_path)[0]
    found = {path.relative_to(folder).as_posix() for path in folder.rglob("*.*") if ".crashuq" not in str(path)}
    assert found == needed | {"job.inp", "b.inp", "crashuq-run.sh"}
    write("buckle.fil", "another mode")
    assert len(run_folders(built, tmp_path)) == 8
    write("buckle.fil", "made up")
    assert len(run_folders(built, tmp_path)) == 8


@pytest.mark.parametrize(("solver", "text"), [("abaqus", ABAQUS), ("lsdyna", LSDYNA + SPARE + "*PART\n&twice,<ratio>")])
def test_a_cut_or_corrupted_deck_gives_places_within_it_or_a_clear_error(tmp_path, solver, text):
    solver = crashuq.create("solver", solver)
    deck = tmp_path / "job.inp"
    rng = random.Random(1)
    for _ in range(200):
        data = bytearray(text.encode()[: rng.randrange(len(text) // 2, len(text) + 50)])
        for _ in range(rng.randrange(4)):
            start = rng.randrange(len(data))
            data[start : start + 1] = rng.choice([rng.randbytes(1), *(bytes([sign]) for sign in b"\n*,=\\'<&\0")])
        deck.write_bytes(data)
        try:
            slots = solver.slots(deck, ["t", "count", "ratio"]).get(deck, [])
            solver.unused_definitions(deck)
            solver.side_files(deck)
        except InputError as error:
            assert "job.inp" in str(error)
            continue
        for slot in slots:
            before = data[: slot.start].splitlines()[-1].decode("latin-1")
            assert slot.name in before.lower() and slot.start <= slot.end <= len(data)


# Made up: thin walls stop at the least time step, which the Engine calls a normal termination.
RADIOSS = """#!/bin/sh
echo "$2" >> calls
t=$(sed -n 2p box_0000.rad | tr -d ' ')
echo "$t" > y.txt
case "$2 $t" in *0001.rad\\ 1.[01]*) echo " **ERROR : NODAL TIME STEP LESS OR EQUAL DTMIN" > box_0001.out;; esac
echo " NC= 100 T= 1.0E+00 DT= 1.0E-02 ERR=-30.0% DM/M= 0.0E+00" >> "${2%.rad}.out"
echo "     NORMAL TERMINATION" >> "${2%.rad}.out"
"""


@pytest.fixture
def radioss(tmp_path, write):
    write("box_0000.rad", "/BEGIN\n{{t:20}}\n")
    write("box_0001.rad", "/RUN/box/1\n1.0\n")
    write("solve", RADIOSS)

    def build(retries=0, **options):
        solver = {"method": "openradioss", "starter": ["./solve"], "engine": ["./solve"]} | options
        return study(tmp_path, solver, "box_0000.rad", executor={"method": "local", "retries": retries})

    return build


def statuses(results):
    """From the thinnest wall to the thickest."""
    return [results.runs.records[index].status for index in results.runs.all_X[:, 0].argsort()]


def test_every_engine_file_is_run_and_the_runs_are_flagged(tmp_path, write, radioss):
    for name in ("box_0002.rad", "box_0003.rad", "box_0005.rad"):
        write(name, "/RUN/box/2\n1.0\n")
    for _ in range(2):
        results = radioss().run(tmp_path / "out")
        assert statuses(results) == ["failed", "ok", "ok", "ok"]
        assert (
            sum("energy balance" in text and "3 of 3" in text and "(-30.0 %)" in text for text in results.warnings) == 1
        )
        for folder in tmp_path.glob("out/runs/*/*-1"):
            assert (folder / "calls").read_text().split() == [f"box_000{number}.rad" for number in range(4)]
    for run in results.runs.records:
        for log in run.folder.glob("*.out") if run.status == "ok" else ():
            log.unlink()
    assert statuses(radioss(intended_stops=["DTMIN"]).run(tmp_path / "out")) == ["ok"] * 4


def test_a_script_around_a_known_solver_is_judged_by_that_solvers_logs(tmp_path, radioss):
    def run(engine_file, **options):
        solver = {"method": "command"} | options
        built = study(tmp_path, solver, "box_0000.rad", command=["./solve", "-i", engine_file], executor="local")
        results = built.run(tmp_path / "out")
        return statuses(results), sum("ends were not checked" in text for text in results.warnings)

    assert run("box_0001.rad") == (["failed", "ok", "ok", "ok"], 0)
    assert run("box_0001.rad", check_logs=False) == (["ok"] * 4, 0)
    (tmp_path / "solve").write_text("#!/bin/sh\necho 1 > y.txt\n")
    assert run("box_0001.rad") == (["ok"] * 4, 1)


def store_as_the_first_release(built, out, monkeypatch):
    """Release 0.1.0 knew one engine file, took every normal termination as good, and kept fewer keys."""
    with monkeypatch.context() as patch:
        patch.setattr(OpenRadiossSolver, "side_files", lambda *_: ())
        patch.setattr(OpenRadiossSolver, "further_commands", lambda *_: ())
        patch.setattr(OpenRadiossSolver, "verdict", lambda _, folder, deck: _lenient(folder))
        assert statuses(built.run(out)) == ["ok"] * 4
    for name in ("deck.json", "verdict.json", "job.json"):
        for path in (out / "runs").rglob(name):
            later = ("side_files", "further_jobs", "rules", "overturned", "flags", "essence", "latest_parts")
            path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k not in later}))
    assert (out / "runs" / "257537fb4fdb").is_dir()  # the name that release 0.1.0 gives this deck


def _lenient(folder):
    return crashuq.campaign.Verdict("ok" if (folder / "y.txt").exists() else "unfinished")


def test_runs_that_an_earlier_release_stored_as_good_are_judged_anew(tmp_path, radioss, monkeypatch):
    store_as_the_first_release(radioss(), tmp_path / "out", monkeypatch)
    folders = sorted(tmp_path.glob("out/runs/*/*-1"), key=lambda folder: inputs_of(folder)["t"])
    (folders[1] / "box_0001.out").unlink()  # a good run needs its logs no more
    (folders[2] / "box_0001.out").write_text("killed")
    for _ in range(2):
        assert statuses(radioss(retries=2).run(tmp_path / "out")) == ["failed", "ok", "failed", "ok"]
        assert len(list(tmp_path.glob("out/runs/*/*-?"))) == 4
    assert statuses(radioss().run(tmp_path / "out", retry_failed=True)) == ["failed", "ok", "ok", "ok"]


def test_stored_runs_that_lack_the_second_engine_fail_and_start_only_when_asked(tmp_path, write, radioss, monkeypatch):
    write("box_0002.rad", "/RUN/box/2\n1.0\n")
    store_as_the_first_release(radioss(), tmp_path / "out", monkeypatch)
    assert radioss(retries=2).check(tmp_path / "out").to_start == 0
    with pytest.raises(crashuq.StudyError, match="box_0002.rad was never run"):
        radioss(retries=2).run(tmp_path / "out")
    assert statuses(radioss().run(tmp_path / "out", retry_failed=True)) == ["failed", "ok", "ok", "ok"]
    write("box_0002.rad", "/RUN/box/2\n1.001\n")
    assert radioss().check(tmp_path / "out").to_start == 4
