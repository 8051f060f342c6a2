"""What the other analyses make of design parameters: y = 2 a + 3 b + c, at a = 1.2 +- 0.05, b = 2 and c = 0 +- 0.1."""

import numpy as np
import pytest
from scipy import stats

import crashuq

PARAMETERS = {
    "a": {"design": [1, 2], "nominal": 1.2, "scatter": {"name": "normal", "std": 0.05}},
    "b": {"design": [1, 2, 3]},
    "c": {"distribution": {"name": "normal", "mean": 0, "std": 0.1}},
}
TRUTH = stats.norm(8.4, 0.02**0.5)


def model(a, b, c):
    return {"y": 2 * a + 3 * b + c}


def run(tmp_path, analyses, **keys):
    keys = {"model": {"method": "python", "function": model, "expensive": True}, "design": {"runs": 30}} | keys
    return crashuq.Study(parameters=PARAMETERS, analyses=analyses, report=[], **keys).run(tmp_path / "out")


def test_analyses_work_at_the_nominal_design_and_the_runs_cover_all_designs(tmp_path):
    analyses = {
        "sampled": {"method": "monte-carlo", "above": 8.6, "samples": 4096},
        "sobol": "sobol",
        "form": {"method": "form", "above": 8.6},
        "evidence": {"method": "evidence", "thresholds": [8.6], "slices": 20},
        "regression": "regression",
    }
    results = run(tmp_path, analyses)
    assert results.runs.X[:, 0].min() < 0.9 < 2.1 < results.runs.X[:, 0].max()
    assert set(results.runs.X[:, 1]) == {1, 2, 3}
    found = {name: result.to_dict()["y"] for name, result in results.analyses.items()}
    assert [found["sampled"]["mean"], found["sampled"]["std"]] == pytest.approx([8.4, TRUTH.std()], rel=0.01)
    assert found["sobol"]["total"] == pytest.approx({"a": 0.5, "c": 0.5}, abs=0.02)
    assert found["form"]["probability"] == pytest.approx(TRUTH.sf(8.6), rel=0.01)
    bounds = found["evidence"]["thresholds"][0]
    assert 0.85 < bounds["belief"] < TRUTH.cdf(8.6) < bounds["plausibility"] < 0.98
    assert any("over the design ranges of a" in warning for warning in results.warnings)


def test_statistics_refuses_before_any_run(tmp_path):
    with pytest.raises(crashuq.InputError, match="no sample of one design"):
        run(tmp_path, {"scatter": "statistics"})
    assert not (tmp_path / "out" / "runs.csv").exists()


def test_a_screening_spans_the_design_ranges_and_keeps_them(tmp_path):
    results = run(tmp_path, {}, screening="morris")
    assert set(results.runs.X[results.runs.requested, 1]) == {1, 2, 3}
    assert results.parameters.design_names == ("a", "b")
    assert results.parameters["c"].is_constant


def test_imported_runs_may_lie_between_gauges(tmp_path):
    X = np.random.default_rng(0).uniform([0.8, 1, -0.3], [2.2, 3, 0.3], (30, 3))
    rows = np.column_stack([X, model(*X.T)["y"]])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="a,b,c,y", comments="")
    table = {"method": "table", "path": tmp_path / "runs.csv", "outputs": ["y"]}
    results = run(tmp_path, {"sampled": {"method": "monte-carlo", "samples": 4096}}, model=table, design=None)
    assert results.analyses["sampled"].to_dict()["y"]["mean_interval"] == pytest.approx([8.4, 8.4], abs=0.01)
    assert results.warnings == []
