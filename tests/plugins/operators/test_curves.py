"""Operators on curves and key results."""

import numpy as np
import pytest

import crashuq
from crashuq import CrashuqWarning, InputError, KeyResult, RunError

UNEVEN = np.array([0, 0.5, 2, 3, 7, 10.0])
WAVE = np.array([[0, 4, -6, 1, 4, 2], [1, 1, 1, 9, -2, 3.0]])


@pytest.mark.parametrize(
    ("name", "options", "expected", "unit"),
    [
        ("max", {}, [4, 9], "g"),
        ("min", {}, [-6, -2], "g"),
        ("peak", {}, [6, 9], "g"),
        ("final", {}, [2, 3], "g"),
        ("time-of-peak", {}, [2, 3], "ms"),
        ("time-of-peak", {"peak": "max"}, [0.5, 3], "ms"),
        ("time-of-peak", {"peak": "min"}, [2, 7], "ms"),
        ("value-at", {"time": 5}, [2.5, 3.5], "g"),
        ("value-at", {"time": 0.005, "time_unit": "s"}, [2.5, 3.5], "g"),
        ("value-at", {"time": 10.001}, [2, 3], "g"),
        ("mean", {}, [1.6, 2.25], "g"),
        ("mean", {"start": 3, "end": 5}, [1.75, 6.25], "g"),
    ],
)
def test_extraction(apply, curve, name, options, expected, unit):
    result = apply(name, curve(WAVE, UNEVEN), **options)
    assert (type(result), result.unit) == (KeyResult, unit)
    assert result.values == pytest.approx(expected)


@pytest.mark.parametrize("name", ["max", "min", "peak", "time-of-peak", "mean"])
def test_a_gap_in_a_curve_is_not_skipped(apply, curve, name):
    values = apply(name, curve([[0, np.nan, 1], [0, 2, 1]], [0, 1, 2])).values
    assert np.isnan(values).tolist() == [True, False]


def test_the_worst_of_several_outputs_is_found_across_units(apply, curve):
    ribs = KeyResult([30, 41], unit="mm"), KeyResult([0.035, 0.02], unit="m")
    assert apply("max", *ribs).values == pytest.approx([35, 41])
    assert apply("min", *ribs).values == pytest.approx([30, 20])
    assert apply("max", curve(WAVE, UNEVEN, "cm"), ribs[0]).values == pytest.approx([4, 9])
    with pytest.raises(InputError, match="'b' has no known unit"):
        apply("max", ribs[0], KeyResult([1, 2]))
    with pytest.raises(InputError, match="one number a run already"):
        apply("max", ribs[0])


def test_plain_arrays_are_accepted(apply):
    assert apply("max", WAVE).values.tolist() == [4, 9]
    with pytest.raises(InputError, match="with the same runs"):
        apply("max", WAVE, WAVE[:1])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("value-at", {"time": 11}),
        ("window", {"start": -1}),
        ("mean", {"end": 12}),
        ("resample", {"end": 12, "step": 1}),
    ],
)
def test_a_curve_is_never_extended(apply, curve, name, options):
    with pytest.raises(RunError, match="covers 0 to 10 ms"):
        apply(name, curve(WAVE, UNEVEN), **options)


def test_resultant_joins_grids_and_units_and_keeps_each_peak(apply, curve):
    x = curve([3, 3, 3], [0, 5, 10])
    y = curve(np.array([0, 4, 0]) * 9.80665, [0, 0.002, 0.010], "m/s^2", "s")
    result = apply("resultant", x, y)
    assert (result.unit, result.time_unit, result.time.tolist()) == ("g", "ms", [0, 2, 5, 10])
    assert result.values[0] == pytest.approx([3, 5, np.hypot(3, 2.5), 3])
    assert apply("resultant", KeyResult([3]), KeyResult([-4])).values == [5]


def test_times_that_differ_by_rounding_alone_are_one_grid(apply, curve):
    time = np.arange(1201) * 0.1
    result = apply("resultant", curve(time, time), curve(time, (time / 1000).astype(np.float32), time_unit="s"))
    assert np.array_equal(result.time, time)


def test_an_input_that_ends_early_is_flagged(apply, curve):
    time = np.arange(100.0)
    with pytest.warns(CrashuqWarning, match="'a', 'b' cover different times"):
        assert apply("resultant", curve(time, time), curve(time[:50], time[:50])).time[-1] == 49
    with pytest.raises(InputError, match="no time in common"):
        apply("resultant", curve(time, time), curve(time, time + 200))
    with pytest.raises(InputError, match="time of 'b' has no known unit"):
        apply("resultant", curve(time, time), curve(time, time, time_unit=None))


def test_derivative_and_integral_on_uneven_steps(apply, curve):
    speed = apply("derivative", curve(UNEVEN**2, UNEVEN, "mm"))
    assert speed.unit == "mm/ms"
    assert speed.values[0] == pytest.approx(2 * UNEVEN, abs=1e-12)
    assert apply("derivative", speed).unit == "mm/ms^2"
    assert apply("derivative", speed, unit="g").values == pytest.approx(2000 / 9.80665)
    back = apply("integral", speed, initial=5)
    assert back.unit == "mm"
    assert back.values[0] == pytest.approx(UNEVEN**2 + 5)
    braking = apply("integral", curve(np.full(6, -100), UNEVEN), unit="km/h", initial=56)
    assert braking.values[0, -1] == pytest.approx(56 - 9.80665 * 3.6)


def test_window_ends_exactly_at_its_limits(apply, curve):
    part = apply("window", curve(WAVE, UNEVEN), start=0.002, end=0.005, time_unit="s")
    assert part.time == pytest.approx([2, 3, 5])
    assert part.values == pytest.approx(np.array([[-6, 1, 2.5], [1, 9, 3.5]]))
    with pytest.raises(InputError, match="is empty"):
        apply("window", part, start=3, end=3)


@pytest.mark.filterwarnings("error")
def test_resampling_warns_only_if_it_loses_a_peak(apply, curve):
    fine = apply("resample", curve(WAVE, UNEVEN), step=0.5)
    assert fine.time == pytest.approx(np.arange(21) / 2)
    assert fine.values[1] == pytest.approx(np.interp(fine.time, UNEVEN, WAVE[1]))
    with pytest.warns(CrashuqWarning, match="misses peaks"):
        assert apply("resample", fine, steps=3).time.tolist() == [0, 5, 10]
    for step in (1e-9, 1e-320, 50):
        with pytest.raises(InputError, match="1 to 1,000,000 are allowed"):
            apply("resample", fine, step=step)


def test_convert_changes_or_states_units_but_never_relabels(apply, curve):
    converted = apply("convert", curve(WAVE, UNEVEN), unit="m/s^2", time_unit="s")
    assert (converted.unit, converted.time_unit) == ("m/s^2", "s")
    assert converted.values == pytest.approx(WAVE * 9.80665)
    assert converted.time == pytest.approx(UNEVEN / 1000)
    assert apply("convert", KeyResult([2]), from_unit="kN").unit == "kN"
    assert apply("convert", KeyResult([2]), from_unit="kN", unit="N").values == [2000]
    with pytest.raises(InputError, match="State the one that it is in with from_unit"):
        apply("convert", KeyResult([2]), unit="N")
    with pytest.raises(InputError, match="in 'kN' already"):
        apply("convert", KeyResult([2], unit="kN"), from_unit="N")


@pytest.mark.parametrize(("force_sign", "path_sign"), [(1, 1), (-1, 1), (1, -1)])
def test_energy_and_mean_force_of_a_crush_with_rebound(apply, curve, force_sign, path_sign):
    time, names = [0, 1, 4, 6], {"force": "a", "displacement": "b"}
    force = curve(force_sign * np.array([0, 50, 50, 0]), time, "kN")
    path = curve(700 + path_sign * np.array([0, 10, 100, 90]), time, "mm")
    assert apply("absorbed-energy", force, path, **names).values == pytest.approx(4750)
    assert apply("absorbed-energy", force, path, **names, rebound=True, unit="kJ").values == pytest.approx(4.5)
    assert apply("absorbed-energy", force, path, **names, max_displacement=4).values == pytest.approx(40)
    assert apply("mean-force", force, path, **names).values == pytest.approx(47.5)
    assert apply("mean-force", force, path, **names, max_displacement=50).values == pytest.approx(45)
    with pytest.warns(CrashuqWarning, match="stays below"):
        assert np.isnan(apply("mean-force", force, path, **names, max_displacement=101).values)
    with pytest.raises(InputError, match="the force 'a' is in 'mm'"):
        apply("absorbed-energy", path, force, **names)


def test_distance_and_area_see_both_grids_and_the_crossings(apply, curve):
    simulated = curve([0, 4], [0, 4], "kN", "mm")
    measured = curve([1000, 1000, 6000, 4000], [0, 0.002, 0.003, 0.004], "N", "m")
    names = {"of": "a", "reference": "b"}
    assert apply("curve-distance", simulated, measured, **names).values == pytest.approx(3)
    assert apply("curve-distance", simulated, measured, **names, start=0.5, end=1.25).values == pytest.approx(0.5)
    area = apply("curve-area", simulated, measured, **names)
    assert area.unit == "kN*mm"
    assert area.values == pytest.approx(1 + 1.25 + 1.5)
    with pytest.raises(RunError, match="together with its reference"):
        apply("curve-area", simulated, measured, **names, end=5)


def test_a_reference_file_is_found_beside_the_study_and_an_edit_counts(write, tmp_path):
    write("model.py", "def foam(k):\n    return {'time': [0, 0.9], 'stress': k[:, None] * [0, 0.9]}")
    write("test.csv", "strain;stress [kPa]\n0;0\n0,5;500\n1;1000")
    study = write(
        "study.toml",
        """
        report = []
        parameters.k.range = [2, 3]
        design.runs = 5
        model = { method = "python", function = "model.py:foam", units = { stress = "MPa" } }
        outputs.area = { method = "curve-area", of = "stress", reference = { file = "test.csv" }, end = 0.5 }
        """,
    )
    runs = crashuq.Study.from_file(study).run().runs
    assert runs.outputs["area"].values == pytest.approx((runs.X[:, 0] - 1) / 8)
    write("test.csv", "strain,stress [MPa]\n0,0\n1,2")
    assert crashuq.Study.from_file(study).run().runs.outputs["area"].values == pytest.approx((runs.X[:, 0] - 2) / 8)
    (tmp_path / "test.csv").unlink()
    with pytest.raises(InputError, match=r"outputs\.area\.reference: .*test\.csv is no file"):
        crashuq.Study.from_file(study).run()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hic", {}),
        ("clip", {}),
        ("clip", {"cumulative": True}),
        ("cfc", {"cfc": 60}),
        ("integral", {}),
        ("resample", {"step": 0.25}),
        ("peak", {}),
        ("mean", {}),
    ],
)
def test_a_run_gives_the_same_alone_and_in_a_batch_of_many_blocks(apply, curve, name, options):
    batch = curve(np.random.default_rng(0).normal(size=(700, 400)).cumsum(axis=1), np.arange(400) * 0.25)
    together = apply(name, batch, **options)
    for row in (0, 350, 699):
        assert apply(name, batch.take([row]), **options).values[0] == pytest.approx(together.values[row], rel=1e-11)
    assert apply(name, batch.take([]), **options).values.shape == (0, *together.values.shape[1:])


def test_the_max_of_a_compression_that_counts_as_negative_is_queried():
    chest = crashuq.History(np.array([[0, -35, 0.1], [0, -40, -3]]), np.arange(3.0), unit="mm")
    with pytest.warns(CrashuqWarning, match="take 'peak' or 'min'"):
        assert crashuq.create("operator", "max", of="chest").apply(chest).values.tolist() == [0.1, 0]
