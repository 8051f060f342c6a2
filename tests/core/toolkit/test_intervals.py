import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import interval_coverage as studies
from crashuq.toolkit import intervals


def test_wilsons_reference_value():
    assert intervals.wilson_interval(12, 200, 0.9) == pytest.approx([0.037814, 0.093931], abs=5e-7)


@given(st.integers(1, 500), st.floats(0, 1), st.floats(0.5, 0.999))
def test_wilson_agrees_with_scipy(count, share, confidence):
    events = round(share * count)
    expected = stats.binomtest(events, count).proportion_ci(confidence, "wilson")
    assert intervals.wilson_interval(events, count, confidence) == pytest.approx(list(expected), abs=1e-12)


@given(st.integers(4, 200), st.integers(0, 99))
def test_mean_quantile_and_fisher_agree_with_scipy(count, seed):
    x, y = np.random.default_rng(seed).normal(size=(2, count))
    assert intervals.mean_interval(x) == pytest.approx(list(stats.ttest_1samp(x, 0).confidence_interval()))
    test = stats.pearsonr(x, x + y)
    assert intervals.fisher_interval(test.statistic, count) == pytest.approx(list(test.confidence_interval()))
    expected = stats.quantile_test(x, p=0.9).confidence_interval()
    assert intervals.quantile_interval(x, 0.9) == pytest.approx(list(expected), nan_ok=True)


def test_the_interval_of_the_standard_deviation_is_chi_square_unless_the_tails_are_heavy():
    rng = np.random.default_rng(0)
    factors = np.sqrt(199 / stats.chi2.ppf([0.975, 0.025], 199))
    light, heavy = rng.random(200), rng.standard_t(4, 200)
    assert intervals.std_interval(light) == pytest.approx(light.std(ddof=1) * factors)
    assert np.ptp(intervals.std_interval(heavy)) > 1.3 * heavy.std(ddof=1) * np.ptp(factors)


def test_too_few_points_claim_nothing():
    assert np.isnan([intervals.mean_interval(np.ones(1)), intervals.std_interval(np.ones(1))]).all()
    assert intervals.fisher_interval(0.99, 3).tolist() == [-1, 1]
    assert np.isnan(intervals.wilson_interval(0, 0)).all()


@pytest.mark.parametrize(
    ("study", "repeats"),
    [
        (studies.of_statistics, 1000),
        (studies.of_correlations, 200),
        (studies.of_piecewise, 150),
        (studies.of_importance, 30),
        (studies.of_morris, 50),
        (studies.of_sobol, 100),
        (studies.of_kucherenko, 50),
    ],
)
def test_intervals_cover_at_least_92_percent(study, repeats):
    assert {kind: share for kind, share in studies.coverage(study, repeats).items() if share < 0.92} == {}


@given(st.integers(1, 3000), st.sampled_from([0, 0.001, 0.05, 0.5, 0.9, 0.999, 1]))
def test_a_quantiles_interval_has_the_binomial_ranks(count, probability):
    ranks = stats.binom.ppf([0.025, 0.975], count, probability) + np.array([0, 1])
    expected = np.where((ranks >= 1) & (ranks <= count), ranks, np.nan)
    np.testing.assert_array_equal(intervals.quantile_interval(np.arange(1.0, count + 1), probability), expected)
