import math

import pytest
from scipy import stats


def planned(cli, *arguments):
    outcome = cli("plan", *arguments)
    assert outcome.code == 0
    return int(outcome.out.split()[0])


@pytest.mark.parametrize(("variables", "pairs"), [([], 1), (["--variables", 40], 780)])
def test_runs_for_a_correlation(cli, variables, pairs):
    def width(runs):
        reach = stats.norm.isf(0.025 / pairs) / math.sqrt(runs - 3)
        return math.tanh(math.atanh(0.5) + reach) - math.tanh(math.atanh(0.5) - reach)

    runs = planned(cli, "correlation", "--width", 0.12, "--expected", 0.5, *variables)
    assert width(runs) <= 0.12 < width(runs - 1)


def test_runs_for_a_mean(cli):
    runs = planned(cli, "mean", "--width", 10, "--std", 20, "--confidence", 0.9)
    widths = [2 * stats.t.ppf(0.95, count - 1) * 20 / math.sqrt(count) for count in (runs, runs - 1)]
    assert widths[0] <= 10 < widths[1]


def test_runs_for_a_probability(cli):
    """12 failures in 200 runs give [0.037814, 0.093931] at 90 %."""
    assert planned(cli, "probability", "--width", 0.05612, "--expected", 0.06, "--confidence", 0.9) == 200
    assert planned(cli, "probability", "--width", 0.1) == 381  # z^2 (1 / 0.1^2 - 1), rounded up


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mean --width 1", "--std"),
        ("mean --width 1 --std 1 --variables 3", "--variables"),
        ("correlation --width 0", "--width"),
        ("correlation --width nan", "--width"),
        ("correlation --width 0.1 --expected 1", "--expected"),
        ("probability --width 0.1 --confidence 95", "such as 0.95"),
        ("probability --width 1e-9", "wider interval"),
        ("median --width 1", "correlation"),
    ],
)
def test_bad_requests(cli, arguments, message):
    outcome = cli("plan", *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err
