"""Whether `calibrate` finds known truths: a closed form, hidden runs of real simulations, and a missing effect."""

import tempfile
from pathlib import Path

import numpy as np

import calibrations
from benchmarks.harness import Row, benchmark

LINEAR_MODELS = 20
TRAINING_SETS = (10, 11)  # the seeds below these served to choose the method's constants
HIDDEN_RUNS = 25  # for each training set
REAL_TEST_SETS = range(10, 15)
REPEATS = 12
SHORT = {"walkers": 256, "max_steps": 75}  # the many calibrations need no second digit
MATTER = {"aluminium": {"a": 0, "vel1": 5}, "copper": {"yinf": 5, "vel": 11}}  # the best identified, by column


@benchmark
def linear_model():
    mean_errors, std_errors, flagged = np.transpose([calibrations.linear_errors(seed) for seed in range(LINEAR_MODELS)])
    yield Row(
        f"calibration of {LINEAR_MODELS} linear models with normal errors",
        "the closed form",
        f"means within {mean_errors.max():.3f} std, stds within {std_errors.max():.1%}; {flagged.sum():.0f} flagged",
        mean_errors.max() < 0.05 and std_errors.max() < 0.05,
    )


def hidden_runs(name, seeds, count):
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            calibrations.hidden_run(name, seed, row, Path(folder), **SHORT) for seed in seeds for row in range(count)
        ]
    held, widths, results = zip(*runs, strict=True)
    widths = np.median(widths, axis=0)
    narrowed = ", ".join(f"{label} {widths[column]:.2f}" for label, column in MATTER[name].items())
    flagged = sum(bool(result.overall.inadequacy) for result in results)
    training = "the first 200" if seeds == [None] else "200"
    return Row(
        f"{len(runs)} hidden runs of {name}-plate as the test, {training} runs to train",
        "95 % intervals hold at least 90 %; clearly narrower where it matters",
        f"{np.mean(held):.1%} (least of one input {np.mean(held, axis=0).min():.0%}); width over the prior's: "
        f"{narrowed}; {flagged} flagged",
        np.mean(held) >= 0.9 and widths[list(MATTER[name].values())].max() < 0.75,
    )


@benchmark
def hidden_aluminium():
    yield hidden_runs("aluminium", TRAINING_SETS, HIDDEN_RUNS)


@benchmark
def hidden_copper():
    yield hidden_runs("copper", TRAINING_SETS, HIDDEN_RUNS)
    yield hidden_runs("copper", [None], HIDDEN_RUNS)


@benchmark
def real_copper_test():
    errors = np.transpose([calibrations.copper_test(seed)[0] for seed in REAL_TEST_SETS])
    mean_curve, at_best, at_mean, best_run = (", ".join(f"{error:.1f}" for error in row) for row in errors)
    yield Row(
        f"copper-plate's real test, {len(REAL_TEST_SETS)} sets of 200 runs to train",
        "the posterior's mean curve fits better than the best run",
        f"RMS {mean_curve} m/s, against {best_run}; at the parameters' `best` {at_best}; at their `mean` {at_mean}",
        (errors[0] < errors[3]).all(),
    )


@benchmark
def missing_effects():
    for effect in calibrations.MISSING_EFFECTS:
        with tempfile.TemporaryDirectory() as folder:
            judged = [calibrations.missing_effect(effect, seed, Path(folder), **SHORT) for seed in range(REPEATS)]
        flagged, curve, later, parameters = np.mean(judged, axis=0)
        is_missing = effect != "nothing"
        yield Row(
            f"a made-up model that lacks {effect}",
            ("flagged" if is_missing else "not flagged") + "; its predictions' intervals hold",
            f"{flagged:.0%} flagged; they hold {curve:.0%} of the curve, {later:.0%} of a later value, and "
            f"{parameters:.0%} of the parameters",
            abs(flagged - is_missing) <= 0.1 and min(curve, later) >= 0.9,
        )
