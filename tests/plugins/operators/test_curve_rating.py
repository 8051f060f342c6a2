"""`iso-18571` and `cora`, and the report's verdict on a test."""

import numpy as np
import pytest

import crashuq
from crashuq import InputError
from crashuq_plugins.operators.curve_rating import warping
from crashuq_plugins.operators.curve_rating.scatter import departure
from curve_pairs import PARTS, peer_scores, pulses

TIME = np.arange(301) * 0.1


@pytest.fixture
def measured(tmp_path):
    """Write a test's file, and return the reference to it."""

    def write(name, values, time=TIME, header="time [ms],a [g]"):
        np.savetxt(tmp_path / name, np.column_stack([time, values]), delimiter=",", header=header, comments="")
        return {"file": tmp_path / name}

    return write


@pytest.fixture
def sled(data, apply, curve):
    def rate(method, file, end, parts):
        path = data / "sled-curves" / file
        time, _, simulation, *_ = np.loadtxt(path, delimiter=",", skiprows=1).T
        reference = {"file": path, "column": "reference", "unit": "g", "time_unit": "ms"}
        simulated = curve(simulation, time)
        return [apply(method, simulated, reference=reference, end=end, result=part).values[0] for part in parts]

    return rate


def test_iso_of_the_sled_curves_is_that_of_the_peer(sled):
    assert sled("iso-18571", "a.csv", 190, PARTS) == pytest.approx([0.4366, 0.5034, 0.8080, 0.2042, 0.1639], abs=1e-4)
    assert sled("iso-18571", "b.csv", 190, PARTS) == pytest.approx([0.4070, 0.5334, 0.9684, 0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("file", "end", "printed", "shift"),
    [("a.csv", 211.985, [0.452, 0.783, 0.316, 0.30], 7.5), ("b.csv", 196.75, [0.528, 0.324, 0.016, 0.078], 1.0)],
)
def test_cora_of_the_sled_curves_is_that_of_coraplus(sled, file, end, printed, shift):
    assert sled("cora", file, end, ["corridor", "correlation", "shape", "size"]) == pytest.approx(printed, abs=0.003)
    corridor, _, shape, size = printed
    phase = min(1, (0.12 - shift / end) / 0.11)
    overall = corridor / 2 + (shape / 2 + size / 4 + phase / 4) / 2
    assert sled("cora", file, end, ["phase", "overall"]) == pytest.approx([phase, overall], abs=0.003)
    assert sled("cora", file, end, ["shift"]) == pytest.approx([shift], abs=0.05)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("steps", [21, 64, 131])
def test_iso_of_random_pairs_is_that_of_the_peer(apply, curve, monkeypatch, steps):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # compiling takes longer than rating these short curves
    pytest.importorskip("objective_rating_metrics")
    rng = np.random.default_rng(steps)
    curves = pulses(rng, 12, steps)
    tests = pulses(rng, 12, steps)
    # Plateaus make many paths equally cheap, and noise and random walks give any shift.
    for pair in (curves, tests):
        pair[:4] = np.clip(np.round(pair[:4] / 4), 0, 8)
        pair[4] = rng.normal(size=steps)
        pair[5] = 1000 + rng.normal(size=steps).cumsum()
    curves[6] = tests[6]
    curves[7] = 0
    expected = np.transpose([peer_scores(*pair) for pair in zip(curves, tests, strict=True)])
    inputs = [curve(values, TIME[:steps]) for values in (curves, tests)]
    for part, scores in zip(PARTS, expected, strict=True):
        assert apply("iso-18571", *inputs, of="a", reference="b", result=part).values == pytest.approx(scores, abs=1e-9)


@pytest.mark.parametrize("method", ["iso-18571", "cora"])
def test_units_grids_batches_and_gaps_change_no_score(apply, curve, measured, monkeypatch, method):
    test, *curves = pulses(np.random.default_rng(0), 8, len(TIME))
    curves = np.array([test, *curves])
    reference = measured("test.csv", test)
    scores = apply(method, curve(curves, TIME), reference=reference).values
    assert scores[0] == pytest.approx(1)
    assert scores[1:].max() < 0.9
    in_si_units = measured("si.csv", test * 9.80665, TIME / 1000, "time [s],a [m/s^2]")
    finer = np.union1d(TIME, np.random.default_rng(1).uniform(0, 30, 100))
    other = curve(crashuq.interpolate(curves, TIME, finer) * 9806.65, finer * 1000, "mm/s^2", "us")
    other.values[3, np.searchsorted(finer, 10)] = np.nan
    scores[3] = np.nan
    monkeypatch.setattr(warping, "_MAX_BYTES", 40_000)
    assert apply(method, other, reference=in_si_units).values == pytest.approx(scores, nan_ok=True)
    assert apply(method, other.take([5]), reference=in_si_units).values == pytest.approx(scores[5])
    assert not len(apply(method, other.take([]), reference=in_si_units))


def test_cora_of_a_scaled_and_delayed_pulse_has_the_closed_form(apply, curve, measured):
    def pulse(centre):
        return np.exp(-(((TIME - centre) / 2) ** 2))

    simulated = curve(2 * pulse(16.5), TIME)
    reference = measured("test.csv", pulse(15))
    for part, expected in {"shape": 1, "size": 0.25, "shift": 1.5, "phase": (0.12 - 0.05) / 0.11}.items():
        assert apply("cora", simulated, reference=reference, result=part).values == pytest.approx(expected)


def test_repeats_and_channels_combine(apply, curve, measured):
    first, second, simulated = pulses(np.random.default_rng(2), 3, len(TIME))
    a = curve(simulated, TIME)
    repeats = [measured("1.csv", first), measured("2.csv", second)]
    each = np.ravel([apply("iso-18571", a, reference=repeat).values for repeat in repeats])
    of_mean = apply("iso-18571", a, reference=measured("mean.csv", (first + second) / 2)).values
    assert apply("iso-18571", a, reference=repeats).values == pytest.approx(of_mean)
    assert apply("iso-18571", a, reference=repeats, repeats="mean-score").values == pytest.approx(each.mean())

    b = curve(simulated * 9.80665, TIME, "m/s^2")
    peaks = np.abs([first, second]).max(axis=1)
    for weights, expected in (("equal", [1, 1]), ([3, 1], [3, 1]), ("amplitude", peaks)):
        score = apply("iso-18571", a, b, reference=repeats, weights=weights).values
        assert score == pytest.approx(np.average(each, weights=expected))
    silent_axis = [repeats[0], measured("zero.csv", 0 * first)]
    assert apply("iso-18571", a, b, reference=silent_axis, weights="amplitude").values == pytest.approx(each[0])
    with pytest.raises(InputError, match="reference of 'b' is 0"):
        apply("iso-18571", a, b, reference=silent_axis)
    with pytest.raises(InputError, match="one entry for each of the 2 channels"):
        apply("iso-18571", a, b, reference=repeats[0])
    with pytest.raises(InputError, match="give 2 numbers"):
        apply("iso-18571", a, b, reference=repeats, weights=[1])


def test_doubtful_times_are_named(apply, curve, measured):
    (pulse,) = pulses(np.random.default_rng(3), 1, len(TIME))
    reference = measured("test.csv", pulse)
    with pytest.warns(crashuq.CrashuqWarning, match="cover different times"):
        apply("iso-18571", curve(pulse[:100], TIME[:100]), reference=reference)
    with pytest.raises(InputError, match="State the reference's time_unit"):
        apply("cora", curve(pulse, TIME, time_unit="s"), reference=reference)
    with pytest.raises(InputError, match="300,000 steps"):
        apply("iso-18571", *[curve(pulse, TIME, time_unit="s")] * 2, of="a", reference="b")
    with pytest.warns(crashuq.CrashuqWarning, match="rated on the steps of the test"):
        score = apply("iso-18571", *[curve(pulse, TIME, time_unit="us")] * 2, of="a", reference="b")
    assert score.values == pytest.approx(1)


def test_failed_runs_may_have_been_the_far_ones():
    found = departure([np.arange(39.0)[:, None]], [np.array([100.0])])
    assert found.p_value(39) == pytest.approx(1 / 40)
    assert found.p_value(39, unknown_runs=10) == pytest.approx(11 / 50)


def test_a_right_model_is_rejected_one_time_in_twenty_and_a_wrong_one_mostly():
    rng = np.random.default_rng(4)
    bump = 25 * np.exp(-(((np.arange(80) - 72) / 2) ** 2))
    rejected = []
    for _ in range(1000):
        first = pulses(rng, 40, 80)
        second = np.exp(rng.normal(size=(40, 1))) * np.linspace(0, 1, 30)
        right = departure([first[1:], second[1:]], [first[0], second[0]])
        wrong = departure([first[1:]], [first[0] + bump])
        rejected.append([right.p_value(39) <= 0.05, wrong.p_value(39) <= 0.05])
    false_alarms, detections = np.mean(rejected, axis=0)
    assert 0.03 < false_alarms < 0.07
    assert detections > 0.9


@pytest.mark.parametrize(
    ("peaks", "extra", "verdict"),
    [
        ([60], "", "Scatter alone can explain the difference"),
        ([90], "", "Scatter alone cannot explain"),
        ([60, 90], "", "can explain 1 of the 2 repeats of the test, but not 1.csv"),
        ([90], "runs = 10", "at least 19 runs"),
        ([90], 'runs = 30, cover = "ranges"', "do not follow the parameters' distributions"),
    ],
)
def test_the_report_judges_the_test(write, measured, peaks, extra, verdict):
    write(
        "model.py",
        """
        import numpy as np
        time = np.linspace(0, 30, 61)
        def simulate(peak):
            return {"time": time, "head": peak[:, None] * np.sin(time / 10)}
        """,
    )
    for number, peak in enumerate(peaks):
        measured(f"{number}.csv", peak * np.sin(TIME / 10))
    reference = ", ".join(f'{{ file = "{number}.csv" }}' for number in range(len(peaks)))
    study = write(
        "study.toml",
        f"""
        report = []
        parameters.peak.distribution = {{ name = "normal", mean = 60, std = 3 }}
        design = {{ {extra or "runs = 30"} }}
        model = {{ method = "python", function = "model.py:simulate", units = {{ time = "ms", head = "g" }} }}
        outputs.score = {{ method = "iso-18571", of = "head", reference = [{reference}] }}
        outputs.size = {{ method = "cora", of = "head", reference = [{reference}], result = "size" }}
        """,
    )
    results = crashuq.Results.load(crashuq.Study.from_file(study).run().directory)
    with crashuq.collect_warnings() as warnings:
        (section,) = results.plugin_sections()
    assert any("the model may be wrong" in text for text in warnings) == ("alone cannot" in verdict)
    assert verdict in section.text[0]
    assert section.charts[0].data[-1]["y"].max() == pytest.approx(peaks[-1], rel=1e-3)
    assert section.tables[0]["overall"][0] == pytest.approx(np.median(results.runs.outputs["score"].values), abs=1e-3)


def test_an_edited_test_renews_stored_analyses(write, measured):
    write("model.py", "def simulate(k):\n    return {'time': [0, 10, 30], 'head': k[:, None] * [0, 1, 0]}")
    study = write(
        "study.toml",
        """
        report = []
        parameters.k.range = [40, 50]
        design.runs = 5
        model = { method = "python", function = "model.py:simulate", units = { time = "ms", head = "g" } }
        outputs.score = { method = "iso-18571", of = "head", reference = { file = "test.csv" } }
        analyses.scatter = { method = "monte-carlo", outputs = ["score"], samples = 64 }
        """,
    )
    means = []
    for peak in (45, 90):
        measured("test.csv", [0, peak, 0], [0, 10, 30])
        means.append(crashuq.Study.from_file(study).run().analyses["scatter"]["score"].mean)
    assert means[0] > 0.9
    assert means[1] < 0.7
