import subprocess

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crashuq
from campaigns import Rig, exit_code, kill, wait_for
from crashuq_plugins.commands.suggest import suggest_runs
from reliability_problems import GOAL, PROBLEMS, Problem, standard_normal, study_of

ADAPTIVE = {"method": "adaptive", **GOAL}
GP = {"y": {"method": "gp", "folds": 5}}


def plane(x1, x2):
    return {"y": 2.5 - (x1 + x2) / 2**0.5}


PLANE = Problem(plane, standard_normal(2), stats.norm.sf(2.5))


def adaptive_points(results):
    return results.runs.all_X[[run.requested_by == "refine" for run in results.runs.records]]


def test_it_finds_all_four_branches_and_a_rerun_starts_nothing(tmp_path):
    problem = PROBLEMS["four branches"]
    study = study_of(problem, refine=ADAPTIVE, metamodels=GP, report=["html"])
    results = study.run(tmp_path)
    result = results.analyses["limit"]["y"]
    low, high = result.probability_interval
    assert low <= problem.probability <= high and high - low <= 0.4 * result.probability
    assert result.probability == pytest.approx(problem.probability, rel=0.15)
    X = adaptive_points(results)
    at_limit = X[abs(problem.function(*X.T)["y"]) < 0.3]
    assert len(at_limit) > len(X) / 2 and len({tuple(signs) for signs in np.sign(at_limit)}) == 4
    course = results.to_dict()["refinement"]
    assert course["goal_met"] and course["runs"] == list(range(20, len(results.runs) + 1, 10))
    assert "probability (y) against the runs" in results.reports[0].read_text()
    assert (study.check(tmp_path).to_start, study.check(tmp_path).done) == (0, len(results.runs))
    # A looser goal, or none, loses no run.
    for refine in (ADAPTIVE | {"relative_width": 5}, None):
        assert len(study_of(problem, refine=refine, metamodels=GP).run(tmp_path).runs) == len(results.runs)
    assert len(list(tmp_path.glob("runs/*/*.npz"))) == len(results.runs)


def test_an_analysis_alone_is_refined_until_its_verdict_is_clear(tmp_path):
    analyses = {"limit": {"method": "subset", "below": 0, "max_probability": 0.008}}
    refine = {"method": "adaptive", "analysis": "limit", "batch": 10, "max_runs": 60}
    results = study_of(PLANE, runs=10, analyses=analyses, refine=refine).run(tmp_path)
    assert results.to_dict()["analyses"]["limit"]["y"]["verdict"] == "acceptable" and 10 < len(results.runs) < 60
    proposed = suggest_runs(crashuq.Results.load(tmp_path), 5)
    assert np.median(abs(plane(**proposed)["y"])) < 0.2


def noisy(x1, x2):
    return {"y": plane(x1, x2)["y"] + 0.7 * np.sin(1e5 * x1 + 3e5 * x2)}


@pytest.mark.parametrize(
    ("function", "analysis", "reason"),
    [(noisy, "subset", "holds noise"), (plane, "monte-carlo", "raise its samples")],
)
def test_it_stops_and_says_why_where_the_goal_is_unreachable(function, analysis, reason, tmp_path):
    analysis = {"method": analysis, "samples": 5000, "below": 0}
    refine = ADAPTIVE | {"relative_width": 0.1, "batch": 20, "max_runs": 200}
    study = study_of(PLANE._replace(function=function), analyses={"limit": analysis}, refine=refine, metamodels=GP)
    results = study.run(tmp_path)
    assert len(results.runs) <= 100 and any("unreachable" in text and reason in text for text in results.warnings)


def aborting(x1, x2):
    return {"y": np.where(x1 > 1.9, np.nan, plane(x1, x2)["y"] + 0.05 * (x1 - x2) ** 2)}


def test_it_shuns_where_runs_abort_and_the_interval_allows_for_them(tmp_path):
    refine = ADAPTIVE | {"max_runs": 60}
    results = study_of(PLANE._replace(function=aborting), refine=refine, metamodels=GP).run(tmp_path)
    # Half of the limit state lies where runs abort.
    assert (adaptive_points(results)[10:, 0] > 1.9).mean() < 0.2
    assert not results.to_dict()["refinement"]["goal_met"]
    assert any("failures depend on the inputs (x1" in text for text in results.warnings)


def ridge(a, b):
    return {"y": a + np.exp(-((a - 0.7) ** 2 + (b - 0.3) ** 2) / 0.03)}


def test_a_goal_for_the_cop_needs_no_analysis(tmp_path):
    problem = Problem(ridge, {name: {"range": [0, 1]} for name in "ab"}, None)
    refine = {"method": "adaptive", "cop": 0.97, "batch": 10, "max_runs": 80}
    results = study_of(problem, runs=10, analyses={}, refine=refine, metamodels=GP).run(tmp_path)
    X = np.random.default_rng(0).random((2000, 2))
    assert results.to_dict()["refinement"]["goal_met"]
    assert results.metamodels["y"].validate(X, ridge(*X.T)["y"]).cop > 0.97


def test_evidence_gets_runs_at_the_deciding_extremes(tmp_path):
    quarters = {"evidence": [[0, 0.25, 0.25], [0.25, 0.5, 0.25], [0.5, 0.75, 0.25], [0.75, 1, 0.25]]}
    problem = Problem(ridge, {"a": quarters, "b": quarters}, None)
    analyses = {"limit": {"method": "evidence", "thresholds": [0.9], "samples": 20, "max_rounds": 1}}
    refine = {"method": "adaptive", "analysis": "limit", "batch": 10, "max_runs": 70}
    results = study_of(problem, runs=15, analyses=analyses, refine=refine, metamodels=GP).run(tmp_path)
    exact = crashuq.Analysis.from_value(analyses["limit"]).analyze(
        crashuq.Problem.from_function(lambda X: ridge(*X.T), problem.parameters)
    )["y"]
    found = results.analyses["limit"]["y"]
    assert (found.belief(0.9), found.plausibility(0.9)) == (exact.belief(0.9), exact.plausibility(0.9))
    X = adaptive_points(results)
    assert np.isclose(X * 4, np.round(X * 4), atol=1e-4).any(axis=1).mean() > 0.8  # on the cells' borders


def test_an_estimate_that_is_counted_in_the_runs_grows_the_design(tmp_path):
    refine = {"method": "adaptive", "analysis": "s", "estimate": "mean", "width": 0.7, "max_runs": 80}
    results = study_of(PLANE, analyses={"s": "statistics"}, refine=refine).run(tmp_path)
    assert len(results.runs) == 40 and not results.runs.requested.any()


@attrs.frozen(eq=False)
class Lowest(crashuq.Result):
    at: float
    is_run: bool

    def to_dict(self):
        return {"at": self.at}


@attrs.frozen
class FindLowest(crashuq.Analysis):
    """A third party's analysis, which wants its answer confirmed by a run."""

    def analyze(self, problem):
        grid = np.linspace(0, 1, 101)[:, None]
        at = grid[problem.function()(grid)["y"].argmin(), 0]
        return crashuq.AnalysisResult({"y": Lowest(float(at), bool(np.isclose(problem.runs.X, at).any()), output="y")})

    def wanted_runs(self, problem, result):
        return [crashuq.Focus(points=np.array([[result["y"].at]]))]

    def open_questions(self, result):
        return [] if result["y"].is_run else ["no run confirms the lowest point"]


@attrs.frozen
class Ends(crashuq.Refinement):
    def next_runs(self, results, count):
        return results.parameters.bounds.T[:count]


def parabola(x):
    return {"y": (x - 0.33) ** 2}


def test_third_parties_choose_points_as_an_analysis_and_as_a_strategy(tmp_path):
    problem = Problem(parabola, {"x": {"range": [0, 1]}}, None)
    goal = {"analysis": "low", "max_runs": 20}
    study = study_of(problem, runs=10, analyses={"low": FindLowest()}, refine={"method": "adaptive", **goal})
    assert adaptive_points(study.run(tmp_path / "a")).tolist() == [[0.33]]
    crashuq.register("refinement", "ends", Ends)
    results = attrs.evolve(study, refine={"method": "ends", **goal}).run(tmp_path / "b")
    assert results.runs.names[-2:] == ("ends-1", "ends-2")
    assert any("no run confirms the lowest point. No further run" in text for text in results.warnings)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({}, "give a goal"),
        ({"relative_width": 0.4, "analysis": "limit"}, "needs the keys analysis and estimate"),
        ({"analysis": "s"}, "cannot tell here when it is settled"),
        ({"analysis": "limit", "estimate": "chance", "width": 1}, "no interval for 'chance'"),
    ],
)
def test_bad_goals(goal, message, tmp_path):
    analyses = {"limit": {"method": "form", "below": 0}, "s": "correlation"}
    with pytest.raises(crashuq.InputError, match=message):
        study_of(PLANE, analyses=analyses, refine={"method": "adaptive", "max_runs": 30, **goal}).run(tmp_path)


def solver_study(folder, model=""):
    rest = """
    [outputs.z]
    method = "formula"
    expression = "sin(25 * y)"
    [metamodels.z]
    method = "gp"
    [refine]
    method = "adaptive"
    cop = 1.0
    batch = 3
    max_runs = 12
    """
    return Rig(folder, model=model, rest=rest)


def test_a_killed_study_and_one_run_by_hand_make_the_same_runs(tmp_path):
    with solver_study(tmp_path / "killed", 'executor = { method = "local", workers = 1 }') as killed:
        for starts in (7, 10):
            driver = killed.start()
            wait_for(lambda starts=starts: len(killed.starts) >= starts)
            kill(driver)
        assert exit_code(killed.start()) == 0
        killed.keys["runs"] = 12
        killed.assert_complete()
    by_hand = solver_study(tmp_path / "by hand", 'executor = "manual"')
    for _ in range(3):
        with pytest.raises(crashuq.StudyError, match="have not ended"):
            by_hand.run()
        for script in (by_hand.out / "runs" / "to-start.txt").read_text().splitlines():
            subprocess.run(["sh", script], check=True)
    by_hand.run()
    assert len(by_hand.starts) == 12
    assert pd.read_csv(by_hand.out / "runs.csv").equals(pd.read_csv(killed.out / "runs.csv"))
