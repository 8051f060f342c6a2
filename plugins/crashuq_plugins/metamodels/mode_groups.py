"""One Gaussian process for several modes: they share its length scales, so a group costs about one fit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.linalg import blas, lapack

from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.kernels import Kernel, correlate, correlation_blocks, correlations, kernel_anchor, lift
from crashuq_plugins.metamodels.likelihood import Tuning, first_guess, tune
from crashuq_plugins.metamodels.scaling import InputScaling

P = {"kernels": ("matern-3/2",), "gain": 3.0, "percol": True}
_TUNING_RUNS = 300
_GRID = 2.0**30


@attrs.frozen(eq=False)
class SharedKriging(Predictor):
    """offsets + correlations(x, runs) @ weights, with a column for each mode. `scaling` holds the length scales."""

    kernel: Kernel
    scaling: InputScaling
    X: Array
    weights: Array
    offsets: Array

    def predict(self, X: Array) -> Array:
        result, anchors = np.empty((len(X), len(self.offsets))), kernel_anchor(self.kernel, lift(self.scaling(self.X)))
        for block, values in correlation_blocks(self.kernel, self.scaling(X), anchors):
            np.matmul(values, self.weights, out=result[block])
        return result + self.offsets

    def used_inputs(self) -> Sequence[int]:
        return self.scaling.inputs


class SharedLikelihood:
    """As `Likelihood`, summed over columns that each have a constant trend and a variance of their own."""

    def __init__(self, features: Array, columns: Array) -> None:
        self.features, columns = (np.rint(values * _GRID) / _GRID for values in (features, columns))
        self._sides = np.asfortranarray(np.column_stack([np.ones(len(columns)), columns]))
        self._matrix, self._slope, self._work = np.empty((3, len(columns), len(columns)))

    def __call__(self, kernel: Kernel, rates: Array, noise: float, *, gradient: bool = True) -> tuple[float, Array]:
        runs, count = len(self._sides), self._sides.shape[1] - 1
        derivatives, lifted = np.zeros(len(rates) + 1), lift(self.features * rates)
        np.matmul(lifted, kernel_anchor(kernel, lifted), out=self._matrix)
        factor = correlate(kernel, self._matrix, self._work, self._slope if gradient else None)
        np.fill_diagonal(self._matrix, 1 + noise)
        lower, failed = lapack.dpotrf(self._matrix.T, lower=1, overwrite_a=1)
        if failed:
            return math.inf, derivatives
        white = blas.dtrsm(1.0, lower, self._sides, lower=1)
        white[:, 1:] -= np.outer(white[:, 0], white[:, 0] @ white[:, 1:] / (white[:, 0] @ white[:, 0]))
        norms = np.maximum(np.linalg.norm(white, axis=0), 1e-12)
        cost = np.log(lower.diagonal()).sum() + math.log(norms[0]) + (runs - 1) * np.log(norms[1:]).mean()
        if gradient:
            white *= np.r_[1.0, np.full(count, math.sqrt((runs - 1) / count))] / norms
            white = blas.dtrsm(1.0, lower, white, lower=1, trans_a=1, overwrite_b=1)
            inverse = lapack.dpotri(lower, lower=1, overwrite_c=1)[0]
            pull = blas.dsyrk(-1.0, white, 1.0, inverse, lower=1, overwrite_c=1).T  # one triangle only
            derivatives[-1] = noise * pull.trace() / 2
            pull *= self._slope
            np.fill_diagonal(pull, 0)
            points = lifted[:, :-2]
            squares = (pull.sum(axis=0) + pull.sum(axis=1)) @ points**2
            derivatives[:-1] = 2 * factor * (squares - 2 * (points * (pull @ points)).sum(axis=0))
        return count * float(cost), count * derivatives


def train_group(data: TrainingData) -> tuple[SharedKriging, Array] | None:
    """The process for the columns of `y`, and its leave-one-out errors. `None` if no input explains them."""
    scaling = InputScaling.of(data.X, data.parameters)
    rows = np.sort(np.random.default_rng(data.seed).permutation(len(data))[:_TUNING_RUNS])
    likelihood = SharedLikelihood(scaling(data.X[rows]), data.y[rows] / data.y.std(axis=0))
    tuning = tune(likelihood, first_guess("matern-5/2", len(scaling.columns)))
    for k in P["kernels"]:
        other = tune(
            likelihood, attrs.evolve(tuning, kernel=k, rates=tuning.rates * (0.5 if k == "matern-3/2" else 1.5))
        )
        if other.cost < tuning.cost:
            tuning = other
            break
    rates = _without_idle(likelihood, tuning)
    if not (kept := rates > 0).any():
        return None
    scaling = InputScaling(
        scaling.columns[kept], scaling.levels[kept], scaling.centre[kept], scaling.scale[kept] / rates[kept]
    )
    return _solve(data, scaling, tuning)


def _without_idle(likelihood: SharedLikelihood, tuning: Tuning) -> Array:
    rates = tuning.rates.copy()
    cost = likelihood(tuning.kernel, rates, tuning.noise, gradient=False)[0]
    for feature in np.argsort(rates):
        trial = np.where(np.arange(len(rates)) == feature, 0, rates)
        trial_cost = likelihood(tuning.kernel, trial, tuning.noise, gradient=False)[0]
        if trial_cost < cost + P["gain"]:
            rates, cost = trial, trial_cost
    return rates


def _solve(data: TrainingData, scaling: InputScaling, tuning: Tuning) -> tuple[SharedKriging, Array]:
    """Each column gets the noise that suits it best."""
    points = scaling(data.X)
    matrix = correlations(tuning.kernel, points, kernel_anchor(tuning.kernel, lift(points)))
    spectrum, vectors = np.linalg.eigh(matrix)
    ones, rotated = vectors.sum(axis=0), vectors.T @ data.y
    noises = np.maximum(tuning.noise * 2.0 ** (np.arange(-6, 9) if P["percol"] else np.zeros(1)), 1e-11)
    inverse = 1 / (np.maximum(spectrum, 0) + noises[:, None])
    total = inverse @ ones**2
    offsets = (inverse * ones) @ rotated / total[:, None]
    squares = np.maximum(inverse @ rotated**2 - offsets**2 * total[:, None], 1e-300)
    costs = (len(data) - 1) * np.log(squares) + (np.log(total) - np.log(inverse).sum(axis=1))[:, None]
    best = costs.argmin(axis=0)
    inverse, offsets = inverse[best].T, offsets[best, np.arange(len(best))]
    weights = vectors @ (inverse * (rotated - np.outer(ones, offsets)))
    precision = vectors**2 @ inverse - (vectors @ (inverse * ones[:, None])) ** 2 / total[best]
    return SharedKriging(tuning.kernel, scaling, data.X, weights, offsets), weights / precision
