"""Calibrations with a known truth, which the tests run a few times and the benchmarks often."""

import functools

import numpy as np

import crashuq
from support import shared_data

PLATE_VELOCITIES = (4, 6, 8, 10)
COPPER_STD = 3.0  # m/s


def calibrate(problem, tests, **options):
    """The result, and its warnings."""
    with crashuq.collect_warnings() as warnings:
        return crashuq.create("analysis", "calibrate", tests=tests, **options).analyze(problem), warnings


def normals(names, mean=0.0, std=1.0):
    return {name: {"distribution": {"name": "normal", "mean": mean, "std": std}} for name in names}


def write_curve(path, time, values, header="time [us],velocity [m/s]"):
    np.savetxt(path, np.column_stack([time, values]), delimiter=",", header=header, comments="")
    return path


def columns(result, key):
    return np.array([entry[key] for entry in result.overall.to_dict()["parameters"].values()])


def holds(interval, truth):
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def linear_errors(seed, **options):
    """A random linear model: the worst error of a mean in posterior stds, that of a std, and if it is flagged."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 7))
    slopes = rng.standard_normal((int(rng.integers(1, 6)), count))
    means = rng.uniform(-5, 5, count)
    stds = rng.uniform(0.5, 2, count)
    errors = rng.uniform(0.1, 1, len(slopes))
    measured = slopes @ rng.normal(means, stds) + rng.normal(0, errors)
    covariance = np.linalg.inv(np.diag(stds**-2) + slopes.T @ np.diag(errors**-2) @ slopes)
    exact_mean = covariance @ (means / stds**2 + slopes.T @ (measured / errors**2))
    exact_std = np.sqrt(np.diag(covariance))

    parameters = {f"x{i}": normals("x", means[i], stds[i])["x"] for i in range(count)}
    names = [f"y{i}" for i in range(len(slopes))]
    problem = crashuq.Problem.from_function(
        lambda X: dict(zip(names, slopes @ X.T, strict=True)), parameters, seed=seed
    )
    tests = [{"output": name, "value": measured[i], "std": errors[i]} for i, name in enumerate(names)]
    result, _ = calibrate(problem, tests, **options)
    mean_error = np.abs((columns(result, "mean") - exact_mean) / exact_std).max()
    return mean_error, np.abs(columns(result, "std") / exact_std - 1).max(), bool(result.overall.inadequacy)


@functools.cache
def plate(name, seed=0):
    """A problem of 200 runs with uniform priors over the ranges of all, and the hidden runs' inputs and outputs.

    Without a `seed`, the first 200 are taken. Those of copper-plate lie in the middle of the ranges.
    """
    folder = shared_data() / f"{name}-plate"
    if name == "copper":
        X = np.loadtxt(folder / "runs.csv", delimiter=",", skiprows=1)
        stored = np.load(folder / "curves.npz")
        outputs = {
            "velocity": crashuq.History(stored["velocity"].astype(float), stored["time"], unit="m/s", time_unit="us")
        }
    else:
        X = np.loadtxt(folder / "design.txt", skiprows=1)
        features = np.loadtxt(folder / "features.csv", delimiter=",", skiprows=1)
        outputs = {f"V{number}": crashuq.KeyResult(1e4 * features[:, number - 1]) for number in PLATE_VELOCITIES}
    order = np.arange(len(X)) if seed is None else np.random.default_rng(seed).permutation(len(X))
    seen = order[:200]
    hidden = np.random.default_rng(0).permutation(order[200:])
    trained = {key: output.take(seen) for key, output in outputs.items()}
    problem = crashuq.Problem.from_runs(X[seen], trained, crashuq.Parameters.from_points(X))
    return problem, X[hidden], {key: output.take(hidden) for key, output in outputs.items()}


def hidden_run(name, seed, row, folder, **options):
    """Calibrate on a hidden run with noise: which intervals hold, their widths over the prior's, the result."""
    problem, X, outputs = plate(name, seed)
    rng = np.random.default_rng(row)
    tests = []
    for key, output in outputs.items():
        true = output.values[row]
        if isinstance(output, crashuq.History):
            path = write_curve(folder / "test.csv", output.time, rng.normal(true, COPPER_STD))
            tests.append({"output": key, "path": path, "std": COPPER_STD})
        else:
            std = np.sqrt(0.01 * true)  # as the data's authors take it
            tests.append({"output": key, "value": rng.normal(true, std), "std": std})
    result, _ = calibrate(problem, tests, **options)
    intervals = columns(result, "interval")
    widths = np.ptp(intervals, axis=1) / (0.95 * np.ptp(problem.parameters.bounds, axis=1))
    return holds(intervals, X[row]), widths, result


def copper_test(seed, **options):
    """RMS errors against the real test, and the result.

    They belong to the posterior's mean curve, the curves at the parameters' `best` and `mean`, and the best run.
    """
    problem = plate("copper", seed)[0]
    path = shared_data() / "copper-plate" / "test.csv"
    result, _ = calibrate(problem, [{"output": "velocity", "path": path, "std": COPPER_STD}], **options)
    time, measured = np.loadtxt(path, delimiter=",", skiprows=1).T
    runs = problem.runs.outputs["velocity"]
    at_points = problem.function(["velocity"])([columns(result, "best"), columns(result, "mean")])["velocity"]
    curves = crashuq.interpolate(np.vstack([result["velocity"].fit, at_points, runs.values]), runs.time, time)
    errors = np.sqrt(np.mean((curves - measured) ** 2, axis=1))
    return [*errors[:3], errors[3:].min()], result


TIME = np.linspace(0, 1.5, 151)
MISSING_EFFECTS = {
    "nothing": lambda t: 0 * t,
    "a load limit": lambda t: -4 * np.maximum(t - 0.7, 0),
    "a softening that the parameters mimic": lambda t: -1.5 * t**3,
    "a second peak": lambda t: 0.8 * np.exp(-(((t - 0.6) / 0.08) ** 2)),
    "an offset": lambda t: 0.6 + 0 * t,
}


def force(X):
    return X[:, :1] * TIME + X[:, 1:] * np.sin(np.pi * TIME)


def missing_effect(effect, seed, folder, **options):
    """A made-up force whose test ends at the time 1, and whose model lacks an `effect`.

    Returns whether it is flagged, and the share that the intervals hold: of the true curve up to the time 1, of the
    true value at the time 1.2, which no test has seen, and of the true parameters.
    """
    rng = np.random.default_rng(seed)
    true_X = rng.normal(5, 1, (1, 2))
    truth = force(true_X)[0] + MISSING_EFFECTS[effect](TIME)
    seen = TIME <= 1
    path = write_curve(folder / "test.csv", TIME[seen], rng.normal(truth, 0.03)[seen], "time [s],force [kN]")

    def model(X):
        return {"force": crashuq.History(force(X), TIME, unit="kN", time_unit="s"), "later": force(X)[:, 120]}

    problem = crashuq.Problem.from_function(model, normals("ab", 5), seed=seed)
    result, _ = calibrate(problem, [{"output": "force", "path": path, "std": 0.03}], **options)
    return (
        bool(result.overall.inadequacy),
        holds(result["force"].prediction.interval, truth)[seen][1:].mean(),
        holds(result["later"].prediction.interval, truth[120]),
        holds(columns(result, "interval"), true_X[0]).mean(),
    )
