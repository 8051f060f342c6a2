"""Evidence bounds against differential evolution in each cell, and reliability against OpenTURNS."""

import itertools

import numpy as np

import crashuq
from benchmarks.harness import Row, benchmark, timed
from support import most_will


def _elements(size, count):
    edges = np.linspace(-np.pi, np.pi, count + 1)
    return {f"x{i + 1}": {"evidence": [(*ends, 1 / count) for ends in itertools.pairwise(edges)]} for i in range(size)}


def _runs(size):
    """A made-up response with extremes inside the cells, and several in some."""
    X = np.random.default_rng(0).uniform(-np.pi, np.pi, (200, size))
    return X, most_will(X) + 2 * np.sin(X[:, 3]) * np.cos(X[:, -1]) + 0.3 * X[:, 4] ** 2


def _on_gp(size, count):
    X, y = _runs(size)
    surrogate = crashuq.create("metamodel", "gp").fit(X, y)
    assert surrogate.cop > 0.8  # validating belongs to the fit, not to the bounds
    return crashuq.Problem.from_runs(X, y, _elements(size, count), metamodel=surrogate)


def _evidence(problem):
    return crashuq.create("propagation", "evidence").analyze(problem)["y"]


@benchmark
def evidence_against_differential_evolution():
    from scipy.optimize import differential_evolution
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.full(6, 3.0), nu=2.5)
    peer = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(*_runs(6))
    problem = _on_gp(6, 3)
    own_time, _ = timed(lambda: _evidence(problem), repeats=3)
    # The bounds are compared on one and the same function: the peer's.
    shared_time, result = timed(lambda: _evidence(crashuq.Problem.from_function(peer.predict, _elements(6, 3))))

    def extreme(box, sign):
        def objective(x):
            return sign * peer.predict(x.reshape(6, -1).T)

        return differential_evolution(objective, box, vectorized=True, updating="deferred", rng=0).fun

    boxes = np.stack(result.cells.ends(), axis=-1)
    peer_time, found = timed(lambda: np.array([[extreme(box, sign) for sign in (1, -1)] for box in boxes]))
    lead = (found - np.column_stack([result.lower, -result.upper])) / np.ptp(result.range)
    yield Row(
        "evidence, 729 cells on a GP of 200 runs",
        "50 times as fast as SciPy's differential evolution on scikit-learn's GP",
        f"{peer_time / own_time:.0f} times ({own_time:.2f} s against {peer_time:.0f} s); "
        f"{peer_time / shared_time:.0f} times if both use scikit-learn's GP",
        peer_time >= 50 * own_time,
    )
    yield Row(
        "evidence, the same 1,458 bounds on scikit-learn's GP",
        "none worse by 0.01 % of the range",
        f"{(lead < -1e-4).sum()} worse (at most by {max(0, -lead.min()):.0e} of the range), "
        f"{(lead > 1e-4).sum()} better (by up to {lead.max():.1%})",
        lead.min() >= -1e-4,
    )


@benchmark
def evidence_scaling():
    per_cell = {}
    for count in (4, 6, 10):
        problem = _on_gp(5, count)
        per_cell[count**5] = timed(lambda problem=problem: _evidence(problem))[0] / count**5
    yield Row(
        "evidence on a GP, 1,024 to 100,000 cells",
        "time linear in the cells",
        "; ".join(f"{1e3 * seconds:.2f} ms a cell at {cells:,}" for cells, seconds in per_cell.items()),
        per_cell[100_000] <= 1.25 * min(per_cell[1024], per_cell[7776]),
    )


@benchmark
def reliability_against_openturns():
    import openturns as ot
    from scipy import integrate, stats

    def margin(U):
        return 4.6 - U[:, 0] + 0.2 * U[:, 1] ** 2

    exact = integrate.quad(lambda v: stats.norm.pdf(v) * stats.norm.sf(4.6 + 0.2 * v * v), -9, 9, epsabs=0)[0]
    parameters = {f"u{i}": {"distribution": stats.norm()} for i in range(10)}
    model = ot.PythonFunction(10, 1, func_sample=lambda U: margin(np.array(U))[:, None])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(10))), ot.Less(), 0)

    def own(seed):
        problem = crashuq.Problem.from_function(margin, parameters, seed=seed)
        return crashuq.create("propagation", "subset", below=0, samples=5000).analyze(problem)["y"].probability

    def peer(seed):
        ot.RandomGenerator.SetSeed(seed)
        algorithm = ot.SubsetSampling(event)
        algorithm.setMaximumOuterSampling(5)
        algorithm.setBlockSize(1000)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    ours, theirs = (np.sqrt(np.mean([(run(seed) / exact - 1) ** 2 for seed in range(40)])) for run in (own, peer))
    yield Row(
        "subset, a probability of 1e-6 in 10 parameters, 5,000 points a level",
        "error no larger than that of OpenTURNS",
        f"{ours:.0%} against {theirs:.0%} (RMS of 40 seeds)",
        ours <= theirs,
    )
