"""The metamodel `two-stage-svd` (Jehle, 3.2.7)."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import crashuq
from crashuq import Array, Predictor, TrainingData, option
from crashuq_plugins.metamodels.wrappers import (
    WrappedPredictor,
    has_unrelated_columns,
    train_coordinates,
    train_on_one_scale,
)
from crashuq_plugins.reducers.principal_axes import modes_holding, principal_scores

_SPARE_MODES = 10
"""The subspace iteration carries so many more shapes than it returns, which speeds its convergence."""
_SWEEPS = 3
"""Its passes over all runs."""
_SPILL_FROM_BYTES = 16 * 2**20


@attrs.frozen(eq=False)
class TwoStagePredictor(WrappedPredictor):
    """mean + a sum of terms, each a mode of `shapes` (..., modes) times a curve times a number that `inner` predicts.

    `curves` is (terms, steps), and `mode_of_term` says which shape each term has.
    """

    mean: Array
    shapes: Array
    curves: Array
    mode_of_term: Array
    time: Array

    def _combine(self, X: Array, mean: Array, shapes: Array, curves: Array) -> Array:
        amounts = self.inner.predict(X)
        modes = shapes.shape[-1]
        histories = np.zeros((len(X), modes, curves.shape[1]))
        for mode in range(modes):
            histories[:, mode] = amounts[:, self.mode_of_term == mode] @ curves[self.mode_of_term == mode]
        values = np.matmul(shapes.reshape(math.prod(mean.shape[:-1]), modes), histories).reshape(len(X), *mean.shape)
        values += mean
        crashuq.release(self.mean, self.shapes)
        return values

    def predict(self, X: Array) -> Array:
        return self._combine(X, self.mean, self.shapes, self.curves)

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        if self.mean.ndim < 2:
            return self.predict(X)[:, positions]
        return self._combine(X, self.mean[positions], self.shapes[positions], self.curves)

    def predict_at(self, X: ArrayLike, time: ArrayLike) -> Array:
        """The prediction at any times within those of the runs: the curves and the mean are cubic splines."""
        from scipy.interpolate import CubicSpline

        time = np.atleast_1d(np.asarray(time, float))
        if len(self.time) < 2 or time.ndim > 1 or not ((time >= self.time[0]) & (time <= self.time[-1])).all():
            raise crashuq.InputError(f"time must list times between {self.time[0]:g} and {self.time[-1]:g}.")
        spline = CubicSpline(self.time, np.eye(len(self.time)))(time).T
        return self._combine(np.asarray(X, float), self.mean @ spline, self.shapes, self.curves @ spline)

    def summary(self) -> dict[str, Any]:
        return {"modes": self.shapes.shape[-1], "terms": len(self.curves)}


@attrs.frozen
class TwoStageSvd(crashuq.Metamodel):
    """For fields: one SVD finds shapes over the nodes, and a second parts each shape's history into time and inputs.

    Time is continuous: the predictor's `predict_at(X, time)` gives the field between the stored steps.
    """

    needs_whole_series = True

    metamodel: crashuq.Metamodel = option("Predicts how much of each term a run has.", "gp")
    modes: int = option("The number of shapes over the nodes.", 20, at_least=1, at_most=500)
    variance: float = option(
        "The terms hold this share of the shapes' run-to-run variance.", 0.9999, above=0, at_most=1
    )
    max_terms: int = option("The most terms; each costs one fit of the metamodel.", 80, at_least=1)

    def train(self, data: TrainingData) -> Predictor:
        return train_on_one_scale(data, functools.partial(self._train_rows, rows=np.arange(len(data))))

    def train_folds(self, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
        if data.y.ndim == 1 or has_unrelated_columns(data):
            return super().train_folds(data, fold_of_run)
        return [self._train_rows(data, np.flatnonzero(fold_of_run != fold)) for fold in range(fold_of_run.max() + 1)]

    def _train_rows(self, data: TrainingData, rows: Array) -> Predictor:
        """Reads one run at a time, so that `y` is neither copied nor held in memory."""
        shape = data.y.shape[1:]
        mean = np.array(data.y[rows[0]], float).reshape(-1, shape[-1])
        mean += sum(_deviations(data.y, rows, mean)) / len(rows)
        shapes = self._find_shapes(data, rows, mean)
        histories = np.array([shapes.T @ run for run in _deviations(data.y, rows, mean)])
        stages = [principal_scores(histories[:, mode]) for mode in range(shapes.shape[1]) if len(rows) > 1]
        amounts = np.hstack([np.zeros((len(rows), 0)), *stages])
        mode_of_term = np.repeat(np.arange(len(stages)), [stage.shape[1] for stage in stages])
        squares = np.square(amounts).sum(axis=0)
        order = np.argsort(-squares)
        kept = order[: min(self.max_terms, modes_holding(squares[order], self.variance))]
        curves = np.einsum("rk,rkt->kt", amounts[:, kept] / squares[kept], histories[:, mode_of_term[kept]])
        used, mode_of_term = np.unique(mode_of_term[kept], return_inverse=True)
        inner = train_coordinates(attrs.evolve(data, X=data.X[rows], y=amounts[:, kept]), self.metamodel.train)
        time = np.arange(shape[-1], dtype=float) if data.time is None else data.time
        shapes = shapes[:, used].reshape(*shape[:-1], len(used))
        return TwoStagePredictor(inner, _set_aside(mean.reshape(shape)), _set_aside(shapes), curves, mode_of_term, time)

    def _find_shapes(self, data: TrainingData, rows: Array, mean: Array) -> Array:
        """The leading left singular vectors of all snapshots side by side, by subspace iteration."""
        from scipy.linalg import qr

        size = len(mean)
        basis = np.random.default_rng(data.seed).standard_normal((size, min(size, self.modes + _SPARE_MODES)))
        for _ in range(_SWEEPS):
            pulled = np.zeros(basis.shape)
            for run in _deviations(data.y, rows, mean):
                pulled += run @ (run.T @ basis)
            basis = qr(pulled, mode="economic", overwrite_a=True)[0]
        projected_runs = (basis.T @ run for run in _deviations(data.y, rows, mean))
        covariance = sum(projected @ projected.T for projected in projected_runs)
        return np.asarray(basis @ np.linalg.eigh(covariance)[1][:, ::-1][:, : self.modes])


def _deviations(y: Array, rows: Array, mean: Array) -> Iterator[Array]:
    for row in rows:
        deviation = np.subtract(y[row].reshape(mean.shape), mean, subok=False)
        crashuq.release(y)
        yield deviation


def _set_aside(values: Array) -> Array:
    """The same values, in a temporary file if they are many: every fold keeps its own."""
    kept = crashuq.allocate(values.shape, values.dtype, spill_from_bytes=_SPILL_FROM_BYTES)
    kept[...] = values
    crashuq.release(kept)
    return kept
