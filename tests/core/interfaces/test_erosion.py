import numpy as np
import pytest

import crashuq
from meshes import plate_study

pytestmark = pytest.mark.filterwarnings("ignore::crashuq.CrashuqWarning")
X = np.random.default_rng(0).random((30, 2))


def field():
    """Linear in X. Node 0 erodes if X[:, 0] is large, node 1 always, and the run 0 never has node 2."""
    y = np.einsum("rk,kndt->rndt", X, np.random.default_rng(1).normal(size=(2, 6, 3, 5))) + 100
    y[X[:, 0] > 0.6, 0, :, 3:] = np.nan
    y[:, 1, :, 4:] = np.nan
    y[0, 2] = np.nan
    return y


@pytest.mark.parametrize("method", ["linear", "mop", {"method": "two-stage-svd", "metamodel": "linear"}])
def test_a_field_that_erodes_is_fitted(method):
    y = field()
    with pytest.warns(crashuq.CrashuqWarning, match="3 of 6 nodes or elements erode"):
        surrogate = crashuq.Metamodel.from_value(method).fit(X, y)
    predicted = surrogate.predict(X)
    assert predicted[:, 3:] == pytest.approx(y[:, 3:], abs=0.3)
    assert predicted[:, 1, :, 4] == pytest.approx(y[:, 1, :, 3], abs=0.3)
    assert np.isfinite(surrogate.predict_interval(X[:2])).all()
    assert surrogate.cop > 0.8
    assert np.array_equal(y, field(), equal_nan=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_errors_count_only_the_values_that_the_runs_have():
    y = field()
    surrogate = crashuq.create("metamodel", "linear").fit(X, y)
    squares = np.square(surrogate.held_out(np.arange(30)) - y)
    assert surrogate.validation.mse == pytest.approx(np.nan_to_num(np.nanmean(squares, axis=0)))
    assert surrogate.validation.variance == pytest.approx(np.nan_to_num(np.nanvar(y, axis=0)))
    assert surrogate.validate(X, y).cop == pytest.approx(surrogate.r2)


@pytest.mark.parametrize(("place", "value"), [((4,), np.nan), ((4, 3, 0, 0), np.inf)])
def test_a_failed_run_is_not_taken_for_erosion(place, value):
    y = field()
    y[place] = value
    with pytest.raises(crashuq.InputError, match="not finite in row 4"):
        crashuq.create("metamodel", "linear").fit(X, y)


def test_a_study_predicts_through_a_field_that_erodes(tmp_path):
    results = plate_study(metamodels={"body": "linear"}, analyses={}).run(tmp_path)
    assert results.predict({"bend": [1.25], "twist": [1.5]}, ["sag"])["sag"] == pytest.approx(1.5 * 1.25)
    assert crashuq.Results.load(tmp_path).function(["front"]).layout("front").mesh.part_names == {10: "front"}
