"""`optimize` on two published crash problems, each over 10 seeds and judged on the true function."""

import tempfile
from pathlib import Path

import numpy as np

import crashuq
import design_problems as problems
from benchmarks.harness import Row, benchmark

SEEDS = range(10)
BUDGET = (80, 30, 110)  # the design's runs, a batch, and all runs: one batch keeps the refitting short
LEAST_MASS = {0.9: 24.91, 0.99: 27.68}  # with each limit at this probability


def optimum(parameters, function, analysis, seed, runs=None, batch=None, max_runs=None):
    """A study's result and its number of runs. With `runs` the model is expensive, and adaptive runs follow."""
    keys = {}
    if runs:
        refine = {"method": "adaptive", "analysis": "best", "batch": batch, "max_runs": max_runs}
        keys = {"design": {"runs": runs}, "refine": refine}
    model = {"method": "python", "function": function, "expensive": bool(runs)}
    study = crashuq.Study(parameters=parameters, model=model, analyses={"best": analysis}, seed=seed, report=[], **keys)
    with tempfile.TemporaryDirectory() as folder, crashuq.collect_warnings():
        results = study.run(Path(folder) / "out")
        return results.analyses["best"].overall, len(results.runs)


def cheap_side_impact(seed):
    """For each of the four references: the excess mass, and whether the probabilities are met."""
    cases = [({}, 23.5857), ({"each": 0.9}, 24.91), ({"each": 0.99}, 27.68), ({"together": 0.9}, 25.32)]
    rows = []
    for asked, reference in cases:
        analysis = problems.side_impact_analysis(**asked)
        result, _ = optimum(problems.SIDE_PARAMETERS, problems.side_impact, analysis, seed)
        mass, each, together = problems.side_impact_truth(result.design)
        rows.append((mass / reference - 1, each.min() >= asked.get("each", 0) and together >= asked.get("together", 0)))
    return rows


def expensive_side_impact(probability, seed):
    """The excess mass, the lowest true probability, and the runs."""
    analysis = problems.side_impact_analysis(probability)
    result, runs = optimum(problems.SIDE_PARAMETERS, problems.side_impact, analysis, seed, *BUDGET)
    mass, each, _ = problems.side_impact_truth(result.design)
    return mass / LEAST_MASS[probability] - 1, each.min(), runs


def noisy_side_impact(probability, seed):
    """The excess mass, the lowest true probability with the noise counted, and whether the design is said to pass."""
    analysis = problems.side_impact_analysis(probability)
    result, _ = optimum(problems.SIDE_PARAMETERS, problems.noisy_side_impact, analysis, seed, *BUDGET)
    mass, each, _ = problems.side_impact_truth(result.design, noise=0.02)
    return mass / LEAST_MASS[probability] - 1, each.min(), result.best.is_feasible


def frontal_structure(seed):
    """The share of the hypervolume that the front's designs truly dominate, and the runs."""
    analysis = {"method": "optimize", "minimize": ["mass", "pulse", "intrusion"]}
    result, runs = optimum(problems.FRONTAL_PARAMETERS, problems.frontal, analysis, seed, 20, 10, 40)
    return problems.frontal_share([list(design.values.values()) for design in result.front]), runs


@benchmark
def optimization_on_a_cheap_model():
    excess, is_met = np.array([cheap_side_impact(seed) for seed in SEEDS]).T
    worst = np.abs(excess).max(axis=1)
    yield Row(
        "side impact, cheap model: nominal, each limit at 90 % and at 99 %, all at once at 90 %",
        "within 0.3 % of each reference mass",
        f"at worst {', '.join(f'{100 * share:.2f}' for share in worst)} %; {is_met.sum():.0f} of {is_met.size} pass",
        worst.max() <= 0.003,
    )


@benchmark
def optimization_on_an_expensive_model():
    for probability in LEAST_MASS:
        excess, reached, runs = np.transpose([expensive_side_impact(probability, seed) for seed in SEEDS])
        met = (reached >= probability).sum()
        yield Row(
            f"side impact at {100 * probability:.0f} %, expensive model",
            "within 2 % in at most 150 runs; met in 9 seeds of 10",
            f"at worst {100 * np.abs(excess).max():.2f} %, in {runs.min():.0f} to {runs.max():.0f} runs; met in {met}",
            np.abs(excess).max() <= 0.02 and runs.max() <= 150 and met >= 9,
        )


@benchmark
def optimization_with_solver_noise():
    for probability in LEAST_MASS:
        excess, reached, claimed = np.transpose([noisy_side_impact(probability, seed) for seed in SEEDS])
        met = (reached >= probability).sum()
        yield Row(
            f"the same at {100 * probability:.0f} %, each limit's output with 2 % noise",
            "met in 9 seeds of 10",
            f"met in {met}, and shown in {claimed.sum():.0f}; median mass {100 * np.median(excess):+.0f} %",
            met >= 9,
        )


@benchmark
def optimization_of_three_objectives():
    shares, runs = np.transpose([frontal_structure(seed) for seed in SEEDS])
    yield Row(
        "frontal structure, three objectives",
        "98 % of the hypervolume in 40 runs",
        f"{100 * shares.min():.1f} to {100 * shares.max():.1f} %, in at most {runs.max():.0f} runs",
        shares.min() >= 0.98 and runs.max() <= 40,
    )
