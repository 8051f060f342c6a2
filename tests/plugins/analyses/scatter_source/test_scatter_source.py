"""`scatter-source` finds what was planted, and nothing where there is nothing."""

import json

import attrs
import numpy as np
import pytest

import crashuq
from planted_buckles import FOLLOWER, HARMLESS, KINDS, LATER, ONSET, SOURCE, TIME, crash


def analyze(problem, output="intrusion", **options):
    return crashuq.create("analysis", "scatter-source", outputs=[output], **options).analyze(problem)[output]


def start(problem, **options):
    source = analyze(problem, **options).to_dict()["source"]
    return source and (source["part"], source["time"])


@pytest.mark.parametrize("kind", KINDS)
def test_planted_buckles(kind):
    found = analyze(crash(kind, 0).problem()).to_dict()
    assert [link["part"] for link in found["chain"]] == [SOURCE, FOLLOWER]
    assert ONSET <= found["source"]["time"] <= ONSET + 2
    assert found["chain"][1]["time"] == LATER
    assert found["most_scatter"] == f"part {HARMLESS}"
    triggers = {"above a speed": ["speed"], "growing above a speed": ["speed"], "by the thickness": ["thickness"]}
    assert found["trigger_parameters"] == triggers.get(kind, [])
    assert found["trigger"] == ("parameter" if kind in triggers else "noise")


@pytest.mark.parametrize("kind", ["either way", "some runs", "above a speed"])
def test_the_groups_are_the_planted_ones(kind):
    case = crash(kind, 1)
    planted = {frozenset(np.flatnonzero(case.amplitude == value) + 1) for value in np.unique(case.amplitude)}
    groups = analyze(case.problem()).to_dict()["groups"]
    assert {frozenset(map(int, group["runs"])) for group in groups} == planted


@pytest.mark.parametrize("seed", range(3))
def test_no_group_mixes_runs_that_buckle_with_runs_that_do_not(seed):
    """Harmless scatter in the same part may blur the two ways of buckling into one group."""
    case = crash("some runs, either way", seed)
    groups = analyze(case.problem()).source.groups
    assert len(groups) in (2, 3)
    assert all(np.ptp(abs(case.amplitude[rows])) == 0 for rows in groups)


def test_a_gradual_cause_has_no_groups():
    assert analyze(crash("gradual", 1).problem()).to_dict()["groups"] == []


def test_a_part_that_a_parameter_merely_moves_is_named_apart():
    result = analyze(crash("beside a speed", 1).problem())
    assert (result.source.chain[0].place.part, result.source.moved_earlier.place.part) == (SOURCE, 2)
    assert "part 2 goes with intrusion" in result.findings()[-1].text


def test_the_false_alarms_are_as_frequent_as_stated():
    """At a confidence of 0.7, 60 unrelated outputs get 18 +- 3.5 sources."""
    body = crash("either way", 2, runs=24).outputs["body"]
    body = attrs.evolve(body, values=body.values[..., 5:9], time=TIME[5:9])
    outputs = {f"y{index}": values for index, values in enumerate(np.random.default_rng(0).lognormal(size=(60, 24)))}
    problem = crashuq.Problem.from_runs(np.ones((24, 1)), outputs | {"body": body})
    result = crashuq.create("analysis", "scatter-source", confidence=0.7).analyze(problem)
    assert 9 <= sum(item.source is not None for item in result.values()) <= 27


def test_rigid_motion_is_no_source_unless_it_is_left_in():
    problem = crash("either way", 3, turn=0.8).problem()
    assert start(problem) == (SOURCE, ONSET)
    assert start(problem, remove_rigid_motion=False)[1] == TIME[1]


def test_no_noise_and_positions_in_place_of_displacements():
    case = crash("some runs", 4, noise=0)
    body = case.outputs["body"]
    assert start(case.problem()) == (SOURCE, ONSET)
    assert start(case.problem(values=(body.values + body.coordinates[..., None]).astype("f4"))) == (SOURCE, ONSET)


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_regions_stand_in_for_parts(has_coordinates):
    case = crash("either way", 5, turn=0.2 * has_coordinates)
    body = case.outputs["body"]
    result = analyze(case.problem(parts={}, coordinates=body.coordinates if has_coordinates else None))
    source = result.to_dict()["source"]
    assert (source["part"], source["time"]) == (f"region {source['region']}", ONSET)
    assert source["node"] in np.intersect1d(source["nodes"], body.parts[SOURCE])


@pytest.mark.parametrize("direction", ["y", "1"])
def test_one_direction(direction):
    case = crash("sign does not matter", 6, turn=0)
    problem = case.problem(values=case.outputs["body"].values[:, :, 1:2], directions=[direction])
    assert start(problem) == (SOURCE, ONSET)


def test_a_beam_whose_part_shifts_as_a_whole():
    random = np.random.default_rng(0)
    side = random.choice([-1.0, 1.0], 40)
    values = 0.01 * random.standard_normal((40, 50, 3, 6)) + 5 * random.standard_normal((40, 1, 3, 6))
    values[:, 20:30, 1, 3:] += side[:, None, None]
    ids = np.arange(50)
    parts = dict(enumerate(np.split(ids, 5), 1))
    beam = crashuq.Entirety(values, np.arange(6), ids, coordinates=np.outer(ids, [1.0, 2.0, 0.0]), parts=parts)
    found = analyze(crashuq.Problem.from_runs(np.ones((40, 1)), {"intrusion": side, "beam": beam})).to_dict()
    assert [(link["part"], link["time"], link["how"]) for link in found["chain"]] == [(3, 3, "moves")]


def test_eroded_nodes():
    case = crash("either way", 7)
    body = case.outputs["body"]
    values = body.values.copy()
    values[np.random.default_rng(0).random(values.shape[:2]) < 0.03, :, 3:] = np.nan
    values[:, np.isin(body.node_ids, body.parts[7]), :, 2:] = np.nan
    assert start(case.problem(values=values)) == (SOURCE, ONSET)
    values[case.amplitude > 0, np.isin(body.node_ids, body.parts[5]).argmax(), :, 1:] = np.nan
    source = analyze(case.problem(values=values)).to_dict()["source"]
    assert (source["part"], source["time"], source["how"]) == (5, TIME[1], "erodes")


def test_the_trigger_of_a_real_crash_box(data):
    """The dent of these CalculiX runs lies halfway along the 80 mm of the box."""
    stored = np.load(data / "calculix/field.npz")
    field = crashuq.Entirety(
        stored["displacement"], stored["time"], stored["node_ids"], coordinates=stored["coordinates"]
    )
    table = np.loadtxt(data / "calculix/runs.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4, 5, 6, -2))
    source = analyze(crashuq.Problem.from_runs(table[:, :-1], {"intrusion": table[:, -1], "box": field})).source
    assert source.chain[0].position[2] == pytest.approx(40, abs=7)


def test_imported_repeats_from_study_file_to_report(cli, write, tmp_path):
    outputs = crash("some runs", 8).outputs
    body = outputs["body"]
    parts = sum(part * np.isin(body.node_ids, ids) for part, ids in body.parts.items())
    np.savez(tmp_path / "body.npz", values=body.values, time=TIME, coordinates=body.coordinates, parts=parts)
    rows = zip(outputs["intrusion"].values, outputs["unrelated"], strict=True)
    write("runs.csv", "run,intrusion,other\n" + "".join(f"r{run},{a},{b}\n" for run, (a, b) in enumerate(rows)))
    study = """
        model = { method = "table", path = "runs.csv", outputs = ["intrusion", "other"], fields.body.path = "body.npz" }
        analyses.where = { method = "scatter-source", outputs = ["intrusion", "other"], field = "body" }
    """
    for _ in ("computed", "stored"):
        outcome = cli("run", write("study.toml", study))
        assert outcome.code == 0, outcome.err
        found = json.loads((tmp_path / "out/results.json").read_text())["analyses"]["where"]
        assert (found["intrusion"]["source"]["part"], found["intrusion"]["source"]["time"]) == (SOURCE, ONSET)
        assert (found["other"]["source"], found["other"]["verdict"]) == (None, "none found")
    report = (tmp_path / "out/report.html").read_text()
    for text in ("starts in part 3", "No parameter varies", "none found", "The groups of runs", "The chain"):
        assert text in report


@pytest.mark.parametrize(
    ("runs", "field_scale", "output_scale", "reason"),
    [(7, 1, 1, "at least 8 runs"), (12, 1, 0, "same in all runs"), (12, 0, 1, "than chance allows")],
)
def test_nothing_to_search(runs, field_scale, output_scale, reason):
    values = np.arange(float(runs))
    field = field_scale * values[:, None, None] * np.ones((5, 3))
    result = analyze(crashuq.Problem.from_runs(values[:, None], {"intrusion": output_scale * values, "body": field}))
    assert result.to_dict()["source"] is None
    assert "none found" in result.findings()[0].text
    assert reason in result.findings()[0].text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "bdy"}, "no field 'bdy'.*body"),
        ({}, "one of body, strain"),
        ({"field": "body", "output": "strain"}, "not one number a run"),
    ],
)
def test_wrong_names(options, message):
    field = np.ones((9, 4, 2))
    problem = crashuq.Problem.from_runs(np.ones((9, 1)), {"intrusion": np.arange(9), "body": field, "strain": field})
    with pytest.raises(crashuq.InputError, match=message):
        analyze(problem, **options)
