import io

import numpy as np
import pandas as pd
import pytest

import crashuq
from crashuq_plugins.commands.suggest import suggest_runs

RANGES = {name: {"range": [0, 1]} for name in "abc"}
X = np.random.default_rng(0).random((40, 3))


def study_of(tmp_path, function, points=X, parameters=RANGES):
    table = pd.DataFrame(points, columns=list(parameters)).assign(y=function(*np.transpose(points)))
    table.to_csv(tmp_path / "runs.csv", index=False)
    tables = {"model": {"method": "table", "path": tmp_path / "runs.csv", "outputs": ["y"]}, "parameters": parameters}
    return crashuq.Study.from_dict(tables | {"metamodels": {"y": "gp"}, "report": []}).run(tmp_path / "out")


def suggested(results, runs, **options):
    return np.column_stack(list(suggest_runs(results, runs, **options).values()))


def bump(a, b, c):
    return a + np.exp(-((a - 0.7) ** 2 + (b - 0.3) ** 2) / 0.03)


def test_suggested_runs_help_more_than_random_ones(tmp_path):
    unseen = np.random.default_rng(1).random((2000, 3))

    def error_with(more):
        points = np.vstack([X, more])
        return crashuq.create("metamodel", "gp").fit(points, bump(*points.T)).validate(unseen, bump(*unseen.T)).rmse

    by_chance = [error_with(np.random.default_rng(seed).random((12, 3))) for seed in range(2, 9)]
    assert error_with(suggested(study_of(tmp_path, bump), 12)) < 0.75 * np.median(by_chance)


def test_they_fill_the_gap_in_the_runs(tmp_path):
    results = study_of(tmp_path, lambda a, b, c: np.sin(4 * a) + b, X * [0.6, 1, 1])
    assert (suggested(results, 3)[:, 0] > 0.65).all()


def test_with_a_threshold_they_lie_along_it(tmp_path):
    def wavy(a, b, c):
        return a + b + 0.1 * np.sin(9 * a)

    points = suggested(study_of(tmp_path, wavy), 8, thresholds={"y": 1.4})
    assert np.abs(wavy(*points.T) - 1.4).mean() < 0.12 and np.ptp(points[:, 0]) > 0.25


def test_they_keep_out_of_where_runs_fail(tmp_path):
    results = study_of(tmp_path, lambda a, b, c: np.where(a > 0.7, np.nan, np.sin(4 * a) + b * c))
    assert (suggested(results, 8)[:, 0] < 0.72).all()


def test_a_finite_space_yields_only_the_points_that_are_left(tmp_path):
    grid = np.array([(a, b) for a in (1, 2, 3) for b in (1, 2, 3)])
    results = study_of(tmp_path, lambda a, b: a * b**3, grid[:7], {name: {"values": [1, 2, 3]} for name in "ab"})
    with pytest.warns(crashuq.CrashuqWarning, match="Only 2 points"):
        assert sorted(suggested(results, 5).tolist()) == [[3, 2], [3, 3]]


@pytest.fixture
def study(write):
    write(
        "model.py", "def f(t, steel, bolts, k):\n    return {'y': (9e8 * t) ** 0.5 * bolts + (steel == '=mild') + k}\n"
    )
    return lambda settings="", expensive="true": write(
        "study.toml",
        f"""
        report = []
        study = {{ {settings} }}
        parameters.t.range = [7.7e-9, 7.9e-9]
        parameters.steel.values = ["=mild", "hard, cold"]
        parameters.bolts.values = [2, 4, 6]
        parameters.k.nominal = 3
        design = {{ method = "lhs", runs = 12 }}
        model = {{ method = "python", function = "model.py:f", expensive = {expensive} }}
        """,
    )


def test_the_study_takes_in_what_the_command_prints(study, cli, tmp_path):
    assert cli("run", study()).code == 0
    first = cli("suggest", tmp_path / "out", "--runs", 4)
    assert first.code == 0 and first.out == cli("suggest", tmp_path / "out", "--runs", 4).out
    (tmp_path / "more.csv").write_text(first.out)
    assert cli("run", study('extra_points = "more.csv"')).code == 0
    runs, asked = pd.read_csv(tmp_path / "out" / "runs.csv"), pd.read_csv(io.StringIO(first.out))
    assert runs[list(asked)][12:].reset_index(drop=True).equals(asked) and (runs.status == "ok").all()
    again = pd.read_csv(io.StringIO(cli("suggest", tmp_path / "out", "--threshold", "y=15").out))
    assert len(again) == 10 and not set(again.t) & set(runs.t) and set(again.bolts) <= {2, 4, 6}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--runs", "0"], "between 1 and 500"),
        (["--outputs", "z"], "unknown output 'z'"),
        (["--threshold", "y=1,5"], "OUTPUT=NUMBER"),
        (["--threshold", "y=nan"], "finite"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, message, cli, tmp_path):
    study_of(tmp_path, bump)
    outcome = cli("suggest", tmp_path / "out", *arguments)
    assert outcome.code == 2 and message in " ".join(outcome.err.split()) and not outcome.out


def test_a_cheap_model_needs_no_suggestion(study, cli, tmp_path):
    cli("run", study(expensive="false"))
    outcome = cli("suggest", tmp_path / "out")
    assert outcome.code == 2 and "no metamodel" in " ".join(outcome.err.split())
