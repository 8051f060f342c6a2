import json
import math

import numpy as np
import pytest
from scipy.stats import chi2

import crashuq
from campaigns import Rig

NOISE = '[analyses.noise]\nmethod = "noise"'


def noise_of(X, y):
    return crashuq.create("propagation", "noise").analyze(crashuq.Problem.from_runs(np.array(X, float)[:, None], y))[
        "y"
    ]


def test_repeats_of_several_points_are_pooled():
    y = np.array([1, 2, 3, 10, 14, 50.0])
    result = noise_of([0, 0, 0, 1, 1, 2], y).to_dict()
    assert result["noise"] == pytest.approx(math.sqrt((2 + 8) / 3))
    assert result["noise_interval"] == pytest.approx(np.sqrt(10 / chi2.ppf([0.975, 0.025], 3)))
    assert result["share"] == pytest.approx(10 / 3 / y.var(ddof=1))


def test_without_repeats_the_noise_is_undefined():
    result = noise_of([0, 1, 2], np.array([1.0, 2, 4]))
    assert math.isnan(result.to_dict()["noise"]) and "repeats" in result.findings()[0].text


def test_a_noisy_solver_is_measured_and_shared_runs_do_not_hide_it(tmp_path):
    body = 'wc -l < "$root/starts" > y.txt; exit'  # the runs give 1, 2, 3, ...
    with Rig(tmp_path, runs=6, x="values = [2, 3]\nnominal = 2", body=body, model="repeats = 3", rest=NOISE) as study:
        assert study.check().runs == 9
        results = study.run()
        study.run()
    assert sorted(study.starts) == ["2", "2", "2", "3"], "the design's run at the nominal value is the first repeat"
    repeated = np.flatnonzero(np.array(study.starts) == "2") + 1
    stored = json.loads((study.out / "results.json").read_text())["analyses"]["noise"]["y"]
    assert (stored["noise"], stored["runs"]) == (pytest.approx(repeated.std(ddof=1)), 3)
    assert stored["std"] == pytest.approx(np.std([1, 1, 1, 2, 2, 2], ddof=1))
    assert any("Numerical noise" in warning for warning in results.warnings)
    assert list(results.analyses["noise"].figure().data[1].x) == pytest.approx(repeated - repeated.mean())


def test_an_exact_solver_has_no_noise(tmp_path):
    with Rig(tmp_path, runs=4, x="range = [0, 0.2]", model="repeats = 3", rest=NOISE) as study:
        assert "no numerical noise" in study.run().analyses["noise"]["y"].findings()[0].text
