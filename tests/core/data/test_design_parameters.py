"""Design parameters: a range to cover for the runs, and a scatter about one value for the analyses."""

import numpy as np
import pytest

import crashuq
from crashuq import Parameter, Parameters

NORMAL = {"name": "normal", "std": 0.05}


@pytest.mark.parametrize(
    ("scatter", "std"),
    [
        (NORMAL, 0.05),
        ({"name": "lognormal", "cov": 0.1}, 0.12),
        ({"name": "uniform", "lower": -0.3, "upper": 0.3}, 0.6 / 12**0.5),
        ({"name": "triangular", "lower": -0.3, "mode": 0, "upper": 0.3}, 0.3 / 6**0.5),
        ({"name": "logistic", "loc": 0, "scale": 0.1}, 0.1 * np.pi / 3**0.5),
    ],
)
def test_the_scatter_lies_about_the_chosen_value(scatter, std):
    assert Parameter(design=(1, 2), scatter=scatter).at(1.2).moments() == pytest.approx((1.2, std), rel=1e-4)


def test_two_numbers_are_a_range_and_more_are_gauges():
    assert Parameter(design=(1, 2)).gauges is None
    assert Parameter(design=(1, 2)).at(1.25).is_constant
    assert Parameter(design=(2, 1, 1.5)).choices == (1, 1.5, 2)
    assert Parameter(design={"gauges": [1, 2]}).choices == (1, 2)
    scattering = Parameter(design=(1.0, 1.2, 2.0), scatter=NORMAL)
    assert (scattering.choices, scattering.nominal_number) == (None, 1.2)
    assert scattering.bounds == pytest.approx((0.85, 2.15))


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_the_runs_cover_the_widened_ranges_whatever_the_scatter_correlates_with(sampler):
    stated = {"design": [1, 2], "scatter": NORMAL}
    parameters = Parameters({"a": stated, "b": stated}, [{"between": ["a", "b"], "value": 0.9}])
    method = crashuq.create("sampler", sampler, runs=256)
    X = method.sample(parameters)
    assert method.coverage(parameters) == "ranges"
    assert np.allclose(np.sort(X, axis=0).T, np.linspace(0.85, 2.15, 256), atol=0.006)
    assert abs(np.corrcoef(X.T)[0, 1]) < 0.05
    cars = method.sample(parameters.at({"a": 1.1}))
    assert cars.mean(axis=0) == pytest.approx([1.1, 1.5], abs=0.002)
    assert np.corrcoef(cars.T)[0, 1] == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design": [2, 1]}, "lower, upper"),
        ({"design": [1]}, "lower, upper"),
        ({"design": []}, "lower, upper"),
        ({"design": [1, 2, 2]}, "each once"),
        ({"design": [1, 2], "range": [1, 2]}, "Remove this key"),
        ({"design": [1, 2], "nominal": 3}, "outside the design range"),
        ({"design": [1, 2, 3], "nominal": 1.5}, "not one of its gauges"),
        ({"range": [1, 2], "scatter": NORMAL}, "goes with design"),
        ({"design": [1, 2], "scatter": NORMAL | {"mean": 1.5}}, "Remove mean"),
        ({"design": [1, 2], "scatter": "normal"}, "needs std"),
        ({"design": [1, 2], "scatter": {"name": "uniform", "lower": 1.4, "upper": 1.6}}, "count from the chosen"),
        ({"design": [0, 2], "scatter": {"name": "normal", "cov": 0.1}}, "above 0"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(crashuq.InputError, match=message):
        Parameter(**keys)
