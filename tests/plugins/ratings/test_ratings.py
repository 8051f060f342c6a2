import numpy as np
import pytest
from scipy import stats

import crashuq
from crashuq import CrashuqWarning, InputError, KeyResult

FRONTAL = {
    "hic15": KeyResult([300]),
    "chest_deflection": KeyResult([20], unit="mm"),
    "femur_force": KeyResult([4], unit="kN"),
    "neck_compression": KeyResult([3], unit="kN"),
    "neck_tension": KeyResult([3], unit="kN"),
    "nij": KeyResult([0.1]),
}
CHEST = {"result": "chest", "chest_deflection": "x"}


def rate(name, given, **options):
    rating = crashuq.create("rating", name, **options)
    return rating.apply(*(given[source] for source in rating.inputs())).values


def frontal(given=None, **options):
    return rate("us-ncap-frontal", FRONTAL | (given or {}), **{key: key for key in FRONTAL} | options)


def test_relative_risk_and_its_parts():
    assert frontal() == pytest.approx(0.5966, abs=5e-5)
    risks = {
        "head": stats.lognorm.cdf(300, 0.73998, scale=np.exp(7.45231)),
        "chest": 1 / (1 + np.exp(10.5456 - 1.568 * 20**0.4612)),
        "femur": 1 / (1 + np.exp(5.795 - 0.5196 * 4)),
        "neck": 1 / (1 + np.exp(3.2269 - 1.9688 * 0.1)),
    }
    for region, risk in risks.items():
        assert frontal(result=f"{region}-risk") == pytest.approx(risk)
    assert frontal(result="joint-risk") == pytest.approx(1 - np.prod([1 - risk for risk in risks.values()]))


def test_signs_units_and_the_worse_femur():
    given = {"left": KeyResult([-1.9], unit="kN"), "right": KeyResult([-4000], unit="N"), "chest": KeyResult([-0.02])}
    options = {"femur_force": ["left", "right"], "chest_deflection": "chest", "units": {"chest": "m"}}
    assert frontal(given, **options) == pytest.approx(frontal())


def test_a_limit_itself_costs_the_star():
    risk = frontal()[0]
    for stars, limits in [(5, [1.01, 2, 3, 4]), (4, [1, 2, 3, 4]), (3, [0.5, 1, 2, 3]), (1, [0.1, 0.2, 0.3, 1])]:
        assert frontal(result="stars", limits=np.array(limits) * risk) == [stars]
    rating = crashuq.create("rating", "us-ncap-frontal", **{key: key for key in FRONTAL})
    assert [(b.value, b.label, b.meets, b.inclusive) for b in rating.boundaries()] == [
        (value, f"{stars} stars", "below", False) for value, stars in [(0.67, 5), (1, 4), (1.33, 3), (2.67, 2)]
    ]


def test_an_undefined_criterion_gives_no_stars_and_a_negative_hic_no_risk():
    assert np.isnan(frontal({"nij": KeyResult([np.nan])}, result="stars"))
    assert frontal({"hic15": KeyResult([-300])}, result="head-risk") == [0]


def test_curves_and_the_baseline_can_be_replaced():
    table = {"shape": "table", "points": [[0, 0], [8, 0.5]]}
    assert frontal(result="femur-risk", curves={"femur_force": table}) == [0.25]
    assert frontal(baseline=0.3) == pytest.approx(frontal() / 2)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"femur_force": KeyResult([4])}, {}, 'femur_force: .* units = { "femur_force" = "kN" }'),
        ({"femur_force": KeyResult([4], unit="mm")}, {}, "cannot be converted to 'kN'"),
        ({"hic15": KeyResult([60], unit="g")}, {}, "without a unit is needed"),
        ({"nij": crashuq.History([[1]], [0])}, {}, "takes key results"),
        ({}, {"units": {"femur_force": "N"}}, "in 'kN' already"),
        ({}, {"nij": []}, "also needs nij"),
        ({}, {"limits": [1, 0.67, 2, 3]}, "must rise"),
        ({}, {"curves": {"femur": {"shape": "normal", "coefficients": [9, 1]}}}, "mean 'femur_force'"),
    ],
)
def test_refusals(given, options, message):
    with pytest.raises(InputError, match=message):
        frontal(given, **options)


def test_side_pole_points_of_jehles_table_8():
    ribs = KeyResult([44.710, 41.214, 34.598, 27, 51], unit="mm")
    assert rate("euro-ncap-side-pole", {"x": ribs}, **CHEST) == pytest.approx([0.962, 1.597, 2.8, 4, 0], abs=5e-4)
    assert rate("euro-ncap-side-pole", {"x": ribs}, **CHEST, limits={"chest_deflection": [26, 30]})[3] == 3
    with pytest.warns(CrashuqWarning, match="positive values only"):
        assert rate("euro-ncap-side-pole", {"x": KeyResult([-39], unit="mm")}, **CHEST) == pytest.approx(2)
    given = {
        "hic15": KeyResult([650]),
        "head_3ms": KeyResult([73.695 * 9.80665], unit="m/s^2"),
        "chest_deflection": KeyResult([39], unit="mm"),
        "abdomen_deflection": KeyResult([51.5], unit="mm"),
        "pubic_force": KeyResult([2525], unit="N"),
    }
    for result, points in {"total": 10.1525, "head": 4.1525, "abdomen": 3, "pelvis": 1}.items():
        assert rate("euro-ncap-side-pole", given, result=result, **{key: key for key in given}) == pytest.approx(points)


def test_points_offer_their_boundaries_on_the_criterion_too():
    rating = crashuq.create("rating", "euro-ncap-side-pole", **CHEST)
    assert [(b.value, b.meets) for b in rating.boundaries()] == [(points, "above") for points in (1, 2, 3, 4)]
    limits = rating.input_boundaries("x", "cm")
    assert [b.value for b in limits] == pytest.approx([2.8, 3.35, 3.9, 4.45])
    assert [b.label for b in limits] == ["4 points", "3 points", "2 points", "1 point"]


@pytest.mark.filterwarnings("error")
def test_a_teams_own_sliding_scale():
    given = {"x": KeyResult([0.04, 0.06, -0.2], unit="m"), "y": KeyResult([200, 200, 200], unit="mm")}
    more_is_better = {"of": ["x", "y"], "limits": [100, 50], "unit": "mm", "points": 10}
    assert rate("sliding-scale", given, **more_is_better) == pytest.approx([0, 2, 0])
    limits = crashuq.create("rating", "sliding-scale", **more_is_better).input_boundaries("x", "m")
    assert [(round(b.value, 9), b.label, b.meets) for b in limits[::4]] == [
        (0.06, "2 points", "above"),
        (0.1, "10 points", "above"),
    ]
    less_is_better = {"of": "x", "limits": [0.05, 0.09]}
    assert rate("sliding-scale", given, **less_is_better, absolute=True) == pytest.approx([4, 3, 0])
    assert rate("sliding-scale", given, **less_is_better, absolute=False) == pytest.approx([4, 3, 4])
    with pytest.warns(CrashuqWarning, match="negative values of x"):
        rate("sliding-scale", given, **less_is_better)
    with pytest.raises(InputError, match="must differ"):
        rate("sliding-scale", given, of="x", limits=[1, 1])


@pytest.mark.parametrize(
    ("curve", "peer"),
    [
        ({"shape": "logistic", "coefficients": [6, 2]}, stats.logistic(3, 0.5)),
        ({"shape": "log-logistic", "coefficients": [4, 5]}, stats.fisk(5, scale=np.exp(0.8))),
        ({"shape": "normal", "coefficients": [3, 0.7]}, stats.norm(3, 0.7)),
        ({"shape": "lognormal", "coefficients": [1, 0.3]}, stats.lognorm(0.3, scale=np.e)),
        ({"shape": "weibull", "coefficients": [3, 4]}, stats.weibull_min(4, scale=3)),
        ({"shape": "table", "points": [[1, 0], [5, 1]]}, stats.uniform(1, 4)),
    ],
)
def test_a_teams_own_risk_curve(curve, peer):
    kilonewtons = np.array([0, 1, 2.5, 4, 1e6])
    options = {"of": "x", "curve": curve, "unit": "kN", "thresholds": [0.25]}
    forces = KeyResult(kilonewtons * 1000, unit="N")
    assert rate("risk-curve", {"x": forces}, **options) == pytest.approx(peer.cdf(kilonewtons))
    (limit,) = crashuq.create("rating", "risk-curve", **options).input_boundaries("x", "N")
    assert (limit.value, limit.label) == (pytest.approx(1000 * peer.ppf(0.25)), "25 % risk")
    with pytest.warns(CrashuqWarning, match="absolute = true"):
        rate("risk-curve", {"x": forces.with_values(-forces.values)}, **options)


@pytest.mark.parametrize(
    "curve",
    [
        {"shape": "logistic"},
        {"shape": "logistic", "coefficients": [-5.8, -0.5]},
        {"shape": "weibull", "coefficients": [3, 4], "exponent": 2},
        {"shape": "table", "points": [[0, 0], [1, 50]]},
        {"shape": "table", "points": [[1, 0], [0, 1]]},
    ],
)
def test_a_curve_that_is_no_risk_is_refused(curve):
    with pytest.raises(InputError, match="^curve: "):
        crashuq.create("rating", "risk-curve", of="x", curve=curve)
