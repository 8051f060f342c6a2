"""Against the real CalculiX."""

import json
import re

import numpy as np
import pytest

import crashuq
from support import need_program

SPRING = """*NODE,NSET=ALL
1,0.,0.,0.
2,1.,0.,0.
*ELEMENT,TYPE=SPRINGA,ELSET=E
1,1,2
*SPRING,ELSET=E

{{k}}
*BOUNDARY
1,1,3
2,2,3
{{card}}
*STEP
*STATIC
*CLOAD
2,1,{{load}}
{{request}},NSET=ALL
U
{{end}}
"""


@pytest.fixture(autouse=True)
def ccx():
    need_program("ccx", "python3")


def test_each_way_to_fail_is_caught_whatever_the_exit_code(tmp_path, write):
    good = {"k": 7.851234567890123e-09, "card": "**", "load": "1.e-9", "request": "*NODE PRINT", "end": "*END STEP"}
    cases = {
        "": {},
        "cannot read: *BOUNDERY": {"card": "*BOUNDERY"},
        "cannot open file absent.inp": {"card": "*INCLUDE,INPUT=absent.inp"},
        "*ERROR reading *CLOAD": {"load": "ten"},
        "no results": {"end": "**", "request": "*NODE FILE"},
        "not finite": {"load": "NaN"},
    }
    parameters = crashuq.Parameters({name: {"nominal": value} for name, value in good.items()})
    model = crashuq.create("model", "solver", solver="calculix", templates=[write("job.inp", SPRING)])
    planned = [crashuq.Run(str(number), good | changes) for number, changes in enumerate(cases.values())]
    runs = model.run(crashuq.Campaign(parameters, tmp_path / "out"), planned).runs
    assert [run.status for run in runs] == ["ok"] + ["failed"] * 5
    for run, reason in zip(runs, cases, strict=True):
        assert reason in run.reason
    stretch = crashuq.create("reader", "calculix-dat", node=2, direction="x").read(runs[0].folder)
    assert stretch.values.item() == pytest.approx(1e-9 / good["k"], rel=1e-6)


@pytest.fixture
def example(tmp_path, cli):
    assert cli("new", "crashbox", tmp_path / "box").code == 0
    return tmp_path / "box"


def shorten(example, end):
    deck = example / "job.inp"
    deck.write_text(deck.read_text().replace(",0.012,", f",{end},"))


def test_the_example_deck_gives_the_reference_run(example, data):
    shorten(example, 0.0009)
    reference = np.genfromtxt(data / "calculix" / "runs.csv", delimiter=",", names=True)[0]
    study = crashuq.Study.from_file(example / "study.toml")
    inputs = dict(zip(study.parameters, reference.tolist()[1:7], strict=True))
    (run,) = study.model.run(crashuq.Campaign(study.parameters, example / "out"), [crashuq.Run("1", inputs)]).runs
    force = study.outputs["quarter_force"].read(run.folder).values
    assert 4 * force.max() / 1000 == pytest.approx(reference["peak_force_kn"], rel=1e-5)


def test_the_example_runs_as_a_whole(example, cli):
    shorten(example, 0.0003)
    study = example / "study.toml"
    text = re.sub(r"runs = \d+", "runs = 14", study.read_text())
    study.write_text("report = []\n" + text.replace('"mop"', '"linear"'))
    outcome = cli("run", study)
    assert outcome.code == 0, outcome.err
    results = json.loads((example / "out" / "results.json").read_text())
    assert results["runs"] == {"total": 14, "ok": 14, "failed": 0}
    assert set(results["metamodels"]) >= {"displacement", "force", "intrusion", "peak_force"}
    total = results["analyses"]["ranking"]["intrusion"]["total"]
    assert max(total, key=total.get) == "velocity", "so early, the mass has hardly slowed down"
    assert len(results["analyses"]["bounds"]["peak_force"]["thresholds"]) == 2
