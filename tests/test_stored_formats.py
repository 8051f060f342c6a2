"""Results folders that a release wrote open whole, answer the same, and lose no run.

Each archive in fixtures/ holds made-up studies as that release left them, with what they then predicted. It is never
written again: if this fails, add a migration.
"""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import crashuq
from crashuq.files import plain
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::crashuq.CrashuqWarning")


@pytest.fixture(params=["format-1/python", "format-1/solver"])
def folder(request, tmp_path):
    archive, study = request.param.split("/")
    with zipfile.ZipFile(ROOT / f"tests/fixtures/{archive}.zip") as stored:
        stored.extractall(tmp_path)
    return tmp_path / study


def assert_holds(found, stored):
    """All that was stored is still there. New keys are fine."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value)
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_holds(*pair)
    elif stored is None:
        assert found is None
    elif not isinstance(stored, str):  # wording may improve
        assert found == pytest.approx(stored, rel=1e-6, abs=1e-9)


def test_it_opens_whole(folder):
    results, stored = crashuq.Results.load(folder / "out"), json.loads((folder / "out/results.json").read_text())
    assert_holds(plain({name: result.to_dict() for name, result in results.analyses.items()}), stored["analyses"])
    assert {name: results.metamodels[name].cop for name in results.metamodels} == pytest.approx(
        {name: entry["cop"] for name, entry in stored["metamodels"].items() if "through" not in entry}
    )
    table = pd.read_csv(folder / "out/runs.csv")
    np.testing.assert_allclose(results.to_frame()[["t", "y"]].astype(float), table[["t", "y"]])
    assert crashuq.create("reporter", "html").write(results, folder).stat().st_size > 0
    assert results.warnings == stored["warnings"]
    for path in (folder / "out").rglob("*.npz"):
        crashuq.load(path)


def test_it_predicts_the_same(folder):
    stored = json.loads((folder / "predictions.json").read_text())
    predicted = crashuq.Results.load(folder / "out").predict(pd.read_csv(folder / "points.csv"), list(stored))
    assert_holds(plain(predicted), stored)


def test_its_study_needs_no_new_run(folder, cli):
    counts = json.loads((folder / "out/results.json").read_text())["runs"]
    plan = crashuq.Study.from_file(folder / "study.toml").check()
    assert plan.to_start == 0 and plan.done > 0
    assert cli("status", folder / "out").out.count(f"{counts['failed']} failed") == 1
