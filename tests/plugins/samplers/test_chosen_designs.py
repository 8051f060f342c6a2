import itertools

import numpy as np
import pytest

import crashuq
from crashuq.testing import check_method


def cube(count):
    return crashuq.Parameters({f"x{index}": {"range": [-1, 1]} for index in range(count)})


def sample(method, parameters, existing=None, **options):
    return crashuq.create("sampler", method, **options).sample(parameters, existing=existing)


def resolution(X, most=6):
    """The fewest columns whose product is constant."""
    for size in range(1, most):
        for columns in itertools.combinations(range(X.shape[1]), size):
            if np.ptp(X[:, columns].prod(axis=1)) == 0:
                return size
    return most


def quadratic_rows(X):
    pairs = [X[:, i] * X[:, j] for i, j in itertools.combinations_with_replacement(range(X.shape[1]), 2)]
    return np.column_stack([np.ones(len(X)), X, *pairs])


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method, "runs": 12} for method in ("lhs", "sobol", "halton", "monte-carlo", "d-optimal")),
        {"method": "lhs", "runs": 12, "optimization": "space-filling"},
        {"method": "full-factorial"},
        {"method": "fractional-factorial", "runs": 4},
    ],
    ids=str,
)
def test_conformance(options):
    check_method(crashuq.Sampler.from_value(options))


def test_a_full_factorial_holds_every_combination_once():
    parameters = crashuq.Parameters({"t": {"range": [1, 2]}, "m": {"values": [3, 1, 7]}, "y": {"range": [0, 4]}})
    X = sample("full-factorial", parameters, levels={"y": 3})
    assert sorted(map(tuple, X)) == list(itertools.product([1, 2], [1, 3, 7], [0, 2, 4]))


@pytest.mark.parametrize(
    ("factors", "options", "runs", "expected"),
    [  # as in the standard tables of Box, Hunter and Hunter
        (7, {"resolution": 3}, 8, 3),
        (4, {}, 8, 4),
        (9, {}, 32, 4),
        (5, {"runs": 16}, 16, 5),
        (6, {"runs": 32}, 32, 6),
        (8, {"resolution": 5}, 64, 5),
        (11, {"resolution": 5}, 128, 5),
        (2, {}, 4, 6),
        (1, {}, 2, 6),
    ],
)
def test_fractions_are_as_small_as_the_tabled_ones(factors, options, runs, expected):
    X = sample("fractional-factorial", cube(factors), **options)
    assert len(np.unique(X, axis=0)) == len(X) == runs
    assert np.array_equal(X.T @ X, runs * np.eye(factors))
    assert resolution(X) == expected


def test_doubling_a_fraction_folds_it_over():
    half = sample("fractional-factorial", cube(7), runs=8)
    both = sample("fractional-factorial", cube(7), half, runs=16)
    assert np.array_equal(both, np.vstack([half, -half]))
    assert resolution(both) == 4
    assert len(np.unique(sample("fractional-factorial", cube(7), both, runs=64), axis=0)) == 64


def test_a_d_optimal_design_finds_the_known_optima():
    X = sample("d-optimal", cube(7), runs=8)
    assert np.array_equal(X.T @ X, 8 * np.eye(7))  # a Hadamard matrix
    grid = np.array(list(itertools.product([-1, 0, 1], repeat=2)), float)
    best = max(abs(np.linalg.det(quadratic_rows(np.array(six)))) for six in itertools.combinations(grid, 6))
    found = sample("d-optimal", cube(2), runs=6, degree=2, interactions=True)
    assert abs(np.linalg.det(quadratic_rows(found))) == pytest.approx(best)


def test_a_d_optimal_design_mixes_kinds_extends_and_repeats_no_point():
    parameters = crashuq.Parameters({"t": {"range": [1, 2]}, "m": {"values": ["a", "b", "c"]}, "n": {"values": [1, 2]}})
    first = sample("d-optimal", parameters, degree=2)
    assert len(first) == 9
    assert [set(column) for column in first.T] == [{1, 1.5, 2}, {0, 1, 2}, {1, 2}]
    more = sample("d-optimal", parameters, first, degree=2, runs=25)
    assert np.array_equal(more[:9], first)
    assert len(np.unique(more, axis=0)) == 25


@pytest.mark.parametrize(
    ("method", "factors", "options", "message"),
    [
        ("full-factorial", 43, {"levels": 3}, "fractional-factorial"),
        ("full-factorial", 2, {"levels": 10**12}, "the limit"),
        ("full-factorial", 3, {"runs": 10}, "give 8 runs"),
        ("full-factorial", 3, {"levels": {"x9": 3}}, "unknown parameter 'x9'"),
        ("full-factorial", 3, {"levels": {"x1": 1}}, "at least 2"),
        ("fractional-factorial", 5, {"runs": 12}, "power of two"),
        ("fractional-factorial", 9, {"runs": 8}, "from 16"),
        ("fractional-factorial", 3, {"runs": 16}, "not 16"),
        ("d-optimal", 5, {"runs": 5}, "6 terms"),
        ("d-optimal", 108, {"interactions": True}, "more than 400 terms"),
    ],
)
def test_impossible_designs_name_the_way_out(method, factors, options, message):
    with pytest.raises(crashuq.InputError, match=message):
        sample(method, cube(factors), **options)


def test_own_points_are_read_by_name(write):
    parameters = crashuq.Parameters({"t": {"range": [1, 2]}, "m": {"values": ["steel", "alu"]}})
    path = write("points.csv", "M; t \nalu;1,25\nSteel;1,5\nalu;2,5\n")
    assert sample("points", parameters, path=path, runs=2).tolist() == [[1.25, 1], [1.5, 0]]
    with pytest.warns(crashuq.CrashuqWarning, match="outside the range of 't'"):
        assert len(sample("points", parameters, path=path)) == 3
    with pytest.raises(crashuq.InputError, match="has 3 points"):
        sample("points", parameters, path=path, runs=4)
