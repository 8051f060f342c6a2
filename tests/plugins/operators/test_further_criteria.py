"""VC, the tibia index, BrIC, DAMAGE and OLC, and the warnings of coarse steps and of several peaks."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crashuq
from crashuq import CrashuqWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::crashuq.CrashuqWarning")
TIME = np.linspace(0, 100, 1001)
UNEVEN = np.union1d(TIME, np.random.default_rng(0).uniform(0, 100, 50))


@pytest.mark.parametrize("time", [TIME, UNEVEN])
def test_the_viscous_criterion_of_a_sine_has_the_closed_form(apply, curve, time):
    deflection = -40 * np.sin(np.pi * time / 100)
    expected = 1.3 * 0.04**2 * (np.pi / 0.1) / 2 / 0.229
    result = apply("viscous-criterion", curve([deflection, -deflection], time, "mm"))
    assert result.unit == "m/s"
    assert result.values == pytest.approx(expected, rel=2e-3)
    side = apply("viscous-criterion", curve(deflection / 1000, time / 1000, "m", "s"), depth_mm=170, scale=1)
    assert side.values == pytest.approx(expected / 1.3 * 229 / 170, rel=2e-3)


def test_the_viscous_criterion_of_a_real_chest_is_that_of_pyisomme(apply, curve, data):
    time, deflection = np.loadtxt(data / "nhtsa-10146" / "v10146.065").T
    filtered = apply("cfc", curve(deflection, time, "mm", "s"), cfc=180)
    assert apply("viscous-criterion", filtered).values == pytest.approx(0.09059639)
    assert apply("viscous-criterion", filtered, loading="compression").values == pytest.approx(0.06807624)


def test_the_tibia_index_adds_loads_of_the_same_time(apply, curve):
    force = curve([0, -3.59, 7.18], [0, 1, 2], "kN")
    moments = [curve([0, 27, 0], [0, 1, 2], "Nm"), curve([0, -36_000, 45_000], [0, 1, 2], "Nmm")]
    names = {"force": "f", "moment_x": "x", "moment_y": "y"}
    assert apply("tibia-index", force, *moments, **names).values == pytest.approx(0.4)
    assert apply("tibia-index", force, *moments, **names, loading="compression").values == pytest.approx(0.3)
    with pytest.raises(InputError, match="'f' is in 'Nm'"):
        apply("tibia-index", moments[0], *moments, **names)


def test_bric_takes_each_axis_at_its_own_peak(apply, curve):
    def axis(peak, centre, unit):
        return curve(peak * np.exp(-(((TIME - centre) / 5) ** 2)), TIME, unit)

    axes = [axis(0.2 * 66.25, 20, "rad/s"), axis(np.degrees(-0.3 * 56.45), 50, "deg/s"), axis(0.025722, 80, "rad/ms")]
    assert apply("bric", *axes).values == pytest.approx(0.7)
    with pytest.raises(InputError, match="cannot be converted to 'rad/s'"):
        apply("bric", *axes[:2], axis(1, 50, "rad/s^2"))


def test_damage_is_that_of_a_general_solver(apply, curve):
    sizes = np.array([3000, -2000, 2500])
    periods = np.array([0.05, 0.04, 0.07])
    stiffness = np.diag([32142.0, 23493, 16935]) + 1636.3 * np.outer([1, 0, -1], [1, 0, -1])

    def motion(t, state):
        force = stiffness @ (state[:3] + 5.9148e-3 * state[3:])
        return [*state[3:], *(sizes * np.sin(2 * np.pi * t / periods) - force)]

    solution = solve_ivp(motion, (0, 0.1), np.zeros(6), t_eval=TIME / 1000, rtol=1e-7, atol=1e-9)
    expected = 2.9903 * np.linalg.norm(solution.y[:3], axis=0).max()
    phases = 2 * np.pi * UNEVEN / 1000 / periods[:, None]
    accelerations = [curve(axis, UNEVEN, "rad/s^2") for axis in sizes[:, None] * np.sin(phases)]
    assert apply("damage", *accelerations).values == pytest.approx(expected, rel=1e-3)
    velocities = (sizes * periods / 2 / np.pi)[:, None] * (1 - np.cos(phases))
    in_degrees = [curve(np.degrees(axis), UNEVEN, "deg/s") for axis in velocities]
    assert apply("damage", *in_degrees).values == pytest.approx(expected, rel=1e-3)


def test_olc_has_the_closed_form(apply, curve):
    # A constant deceleration a gives t1 = sqrt(2 x 0.065 / a), a t1 t2 / 2 = 0.3, and OLC = a t2 / (t2 - t1).
    time = np.linspace(-20, 150, 851)
    deceleration = 20 * 9.80665
    expected = 20 * 0.3 / 0.235
    assert apply("olc", curve(np.full(851, -20.0), time)).values == pytest.approx(expected, rel=1e-4)
    speed = 3.6 * (30 - deceleration * np.maximum(time, 0) / 1000)
    assert apply("olc", curve([speed, -speed], time, "km/h")).values == pytest.approx(expected, rel=1e-4)
    # Against a wall that stops the vehicle at once, it is v^2 / (2 x 0.235).
    sudden = curve(np.where(TIME > 0, 0, 14.0), TIME, "m/s")
    assert apply("olc", sudden).values == pytest.approx(14**2 / 0.47 / 9.80665, rel=1e-4)
    with pytest.warns(CrashuqWarning, match="OLC is undefined"):
        assert np.isnan(apply("olc", curve(speed[:400], time[:400], "km/h")).values).all()


def test_an_unstated_kind_of_3_ms_value_is_named_where_it_matters(apply, curve):
    first, second = (90 * np.exp(-(((TIME - centre) / 2.5) ** 2)) for centre in (40, 62))
    with pytest.warns(CrashuqWarning, match="Euro NCAP rates the cumulative one"):
        unstated = apply("clip", curve(first + second, TIME))
    assert apply("clip", curve(first + second, TIME), cumulative=False).values == unstated.values
    assert apply("clip", curve(first + second / 2, TIME)).values == pytest.approx(unstated.values)


@pytest.mark.parametrize(
    ("name", "options", "fine_ms", "coarse_ms"),
    [("cfc", {"cfc": 1000}, 0.1001, 0.2), ("cfc", {"cfc": 60}, 1, 2), ("hic", {}, 1, 2), ("clip", {}, 0.5, 1)],
)
def test_coarse_steps_get_a_warning(apply, curve, name, options, fine_ms, coarse_ms):
    for step, count in ((fine_ms, 0), (coarse_ms, 1)):
        time = np.arange(0, 100, step)
        with crashuq.collect_warnings() as warnings:
            apply(name, curve(60 * np.exp(-(((time - 50) / 10) ** 2)), time), **options)
        assert sum("Let the solver write it" in text for text in warnings) == count
