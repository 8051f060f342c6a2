"""What every metamodel for numbers must do, whatever its mathematics."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crashuq
from crashuq import Parameter, Parameters

NAMES = ["linear", "polynomial", "mls", "gp", "pce", "pc-kriging", "svr", "sklearn", "mop"]
RIDGE = {"estimator": "sklearn.linear_model.Ridge", "arguments": {"alpha": 1e-8}}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::crashuq.CrashuqWarning")


def create(name):
    return crashuq.create("metamodel", name, **(RIDGE if name == "sklearn" else {}))


@pytest.fixture(params=NAMES)
def method(request):
    return create(request.param)


def response(X):
    return 2 * X[:, 0] + X[:, 1] + 0.3 * np.sin(4 * X[:, 0]) + 0.2 * X[:, 1] * X[:, 2]


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    X = rng.random((40, 3))
    return X, response(X) + 0.02 * rng.normal(size=40), rng.uniform(0.1, 0.9, (25, 3))


def test_it_predicts_new_points_and_leaves_its_arguments_alone(method, runs):
    X, y, new = runs
    for array in runs:
        array.flags.writeable = False
    surrogate = method.fit(X, y)
    assert surrogate.validate(new, response(new)).cop > 0.9
    assert surrogate.predict(new[:1]) == pytest.approx(surrogate.predict(new)[:1], abs=1e-9)
    assert surrogate.predict(new[:0]).shape == (0,)


def test_many_points_at_once_give_what_a_few_at_a_time_give(method, runs):
    X, y, new = runs
    predictor = method.fit(X, y).predictor
    assert predictor.predict(np.tile(new, (400, 1))) == pytest.approx(np.tile(predictor.predict(new), 400), abs=1e-9)


def test_units_and_the_order_of_runs_change_nothing(method, runs):
    X, y, new = runs
    si, to_mm_t_s = np.array([2.1e11, 7850, 1.5e-3]), np.array([1e-6, 1e-12, 1e3])
    expected = method.fit(si * (1 + X), 1e5 * y).predict(si * (1 + new)) / 1e5
    order = np.random.default_rng(1).permutation(len(X))
    other = method.fit(si * (1 + X[order]) * to_mm_t_s, 1e-9 * y[order])
    assert other.predict(si * (1 + new) * to_mm_t_s) / 1e-9 == pytest.approx(expected, abs=1e-6)


def test_columns_of_very_different_size_and_constant_ones_are_all_right(method, runs):
    X, _, new = runs

    def targets(X):
        return np.column_stack([X[:, 0], -1000 * X[:, 0], 1e-6 * X[:, 1], np.full(len(X), 0.1)])

    predicted = method.fit(X, targets(X)).predict(new)
    np.testing.assert_allclose(predicted, targets(new), rtol=1e-3)
    np.testing.assert_allclose(predicted[:, 3], 0.1, rtol=1e-14)


def test_any_trailing_shape_and_some_nodes_alone(method, runs):
    X, _, new = runs
    slopes = np.arange(1.0, 7.0).reshape(3, 1, 2)
    surrogate = method.fit(X, X[:, 0, None, None, None] * slopes)
    np.testing.assert_allclose(surrogate.predict(new), new[:, 0, None, None, None] * slopes, rtol=1e-3)
    np.testing.assert_allclose(
        surrogate.predictor.predict_nodes(new, np.array([2, 0])), surrogate.predict(new)[:, [2, 0]]
    )


def test_a_constant_input_is_left_out_and_a_constant_output_has_no_cop(method, runs):
    X, y, _ = runs
    X = np.column_stack([np.full(len(X), 7.85e-9), X])
    assert "x1" not in method.fit(X, y).inputs
    constant = method.fit(X, np.full(len(X), 0.1))
    assert (constant.predict(X) == 0.1).all()
    assert np.isnan(constant.to_dict()["cop"])


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_points_with_different_results_give_their_mean(method, apart):
    x = np.linspace(0, 1, 15)
    surrogate = method.fit(np.r_[x, x + apart][:, None], np.r_[3 * x + 0.1, 3 * x - 0.1])
    assert surrogate.predict(x[:, None]) == pytest.approx(3 * x, abs=0.02)
    assert np.array_equal(*surrogate.cross_validation.fold_of_run.reshape(2, -1))


def test_text_has_no_order_and_numbered_values_work(method):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"steel": rng.choice(["dp", "mild", "trip"], 60), "welds": rng.choice([2, 4, 8], 60)})
    table["t"] = rng.random(60)
    y = table["steel"].map({"dp": 1.0, "mild": -2.0, "trip": 1.5}) + 0.1 * table["welds"] + table["t"]
    declared = {"steel": Parameter(values=("trip", "dp", "mild")), "welds": Parameter(values=(2, 4, 8))}
    new = pd.DataFrame({"t": [0.5, 0.5], "welds": [4, 8], "steel": ["mild", "trip"]})
    for parameters in (None, Parameters(declared | {"t": Parameter(range=(0, 1))})):
        assert method.fit(table, y, parameters=parameters).predict(new) == pytest.approx([-1.1, 2.8], abs=0.02)


def test_it_is_saved_and_loaded_and_predicts_the_same(method, runs, tmp_path):
    X, y, new = runs
    surrogate, opt_in = method.fit(X, y), {"allow_pickle": method.method_name == "sklearn"}
    crashuq.save(surrogate, tmp_path / "fitted.npz", **opt_in)
    loaded = crashuq.load(tmp_path / "fitted.npz", **opt_in)
    np.testing.assert_array_equal(loaded.predict(new), surrogate.predict(new))
    np.testing.assert_allclose(loaded.predict_interval(new), surrogate.predict_interval(new))
    np.testing.assert_equal(loaded.to_dict(), surrogate.to_dict())


def test_nothing_in_a_fold_influences_its_predictor(method, runs):
    X, y, new = runs
    data = crashuq.TrainingData(X, y, Parameters.from_points(X))
    fold_of_run = data.assign_folds(2)
    spoiled = attrs.evolve(data, y=np.where(fold_of_run == 0, 50 * X[:, 2], y))
    first, second = (method.train_folds(d, fold_of_run)[0].predict(new) for d in (data, spoiled))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=12)
@given(runs=st.integers(3, 9), inputs=st.integers(1, 6), levels=st.sampled_from([2, 3, 1000]), seed=st.integers(0, 99))
def test_a_few_awkward_runs_give_finite_numbers(name, runs, inputs, levels, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, levels, (runs, inputs)) * 10.0 ** rng.integers(-9, 9, inputs)
    X[:2, 0] = [0, 1]
    surrogate = create(name).fit(X, rng.integers(0, levels, runs) * 10.0 ** rng.integers(-9, 9))
    lower, upper = surrogate.predict_interval(rng.uniform(X.min(axis=0), X.max(axis=0), (5, inputs)))
    assert np.isfinite([lower, upper]).all()
    assert (lower <= upper).all()
