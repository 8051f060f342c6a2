"""Training on a field through its principal coordinates, which lose nothing and take (runs, runs - 1) numbers.

The field is read twice, in blocks. Each fold trains on the coordinates of its own runs alone, so it finds its modes
as if it had only those; the folds share one stored basis merely to write their predictions out.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.wrappers import Train, WrappedPredictor
from crashuq_plugins.reducers.principal_axes import PrincipalAxes, modes_holding, principal_scores

_LARGE_FROM_VALUES = 5000
"""From so many values a run on, training goes through the coordinates."""
_WHOLE_BASIS_UP_TO_VALUES = 2**21
"""A larger field stores only the modes that hold `_KEPT_SHARE` of its predictions."""
_HIDDEN_SHARE_OF_ERROR = 0.2
_HIDDEN_SHARE_OF_VARIANCE = 0.005
"""A shortened basis may hide these shares of the folds' error and of the variance, at most."""
_KEPT_SHARE = 1 - 1e-7

# What `train_field` has found, so that the folds need not read the field again: by data, then by direction.
_condensed: weakref.WeakKeyDictionary[TrainingData, dict[int | None, tuple[Train, Array, PrincipalAxes]]]
_condensed = weakref.WeakKeyDictionary()


@attrs.frozen(eq=False)
class FieldPredictor(WrappedPredictor):
    """`inner` predicts principal coordinates; those beyond the stored `axes` carry nothing."""

    axes: PrincipalAxes

    def predict(self, X: Array) -> Array:
        return self.axes.restore(self.inner.predict(X)[:, : self.axes.modes])

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        return self.axes.restore_nodes(self.inner.predict(X)[:, : self.axes.modes], positions)

    def validated_summary(self, folds: Sequence[Predictor]) -> dict[str, Any]:
        return self.inner.validated_summary([fold.inner for fold in folds if isinstance(fold, FieldPredictor)])


def is_large(data: TrainingData) -> bool:
    return math.prod(data.y.shape[1:]) >= max(_LARGE_FROM_VALUES, 2 * len(data))


def in_direction(data: TrainingData, direction: int | None) -> TrainingData:
    return data if direction is None else attrs.evolve(data, y=data.y[:, :, direction])


def _as_targets(data: TrainingData, scores: Array) -> TrainingData:
    """The mode's number serves as time: like a curve's steps, coordinates share one scale."""
    scores = scores if scores.size else np.zeros((len(data), 1))
    return attrs.evolve(data, y=scores, time=np.arange(scores.shape[1], dtype=float))


def train_field(train: Train, data: TrainingData, direction: int | None = None) -> Predictor:
    """`train(data)` for a method that a rotation of `y` does not change, and that takes it as (runs, values)."""
    part = in_direction(data, direction)
    if not is_large(part):
        return train(part)
    scores = principal_scores(part.y)
    inner = train(_as_targets(data, scores))
    kept = scores.shape[1]
    if part.y.size > _WHOLE_BASIS_UP_TO_VALUES:
        kept = modes_holding(np.square(inner.predict(data.X)).sum(axis=0), _KEPT_SHARE)
    axes = PrincipalAxes.of(part.y, scores[:, :kept])
    _condensed.setdefault(data, {})[direction] = train, scores, axes
    return FieldPredictor(inner, axes)


def train_field_folds(
    train: Train,
    data: TrainingData,
    fold_of_run: Array,
    direction: int | None = None,
    *,
    train_without: Callable[[TrainingData, Array], Predictor] | None = None,
) -> list[Predictor]:
    """As `Metamodel.train_folds`, on the basis that `train_field` has stored.

    `train_without` stands in for `train`, and gets all runs with the mask of those to leave out.
    """
    part = in_direction(data, direction)
    axes = None
    if is_large(part):
        stored = _condensed.get(data, {}).get(direction)
        if stored is None or stored[0] != train:
            train_field(train, data, direction)
        _, scores, axes = _condensed[data][direction]
        part = _as_targets(data, scores)
    predictors = crashuq.parallel_map(
        lambda unseen: train_without(part, unseen) if train_without else train(part.take(~unseen)),
        [fold_of_run == fold for fold in range(fold_of_run.max() + 1)],
        "Validating",
    )
    if axes is None:
        return predictors
    if (needed := _modes_for_true_errors(predictors, part, fold_of_run, axes.modes)) > axes.modes:
        axes = PrincipalAxes.of(in_direction(data, direction).y, part.y[:, :needed])
    return [FieldPredictor(inner, axes) for inner in predictors]


def _modes_for_true_errors(predictors: Sequence[Predictor], data: TrainingData, fold_of_run: Array, least: int) -> int:
    """A basis that cuts the folds' predictions short also cuts off their mistakes. It may hide only few of them."""
    errors = sum(
        np.square(predictor.predict(data.X[fold_of_run == fold]) - data.y[fold_of_run == fold]).sum(axis=0)
        for fold, predictor in enumerate(predictors)
    )
    hidden = np.cumsum((errors - np.square(data.y).sum(axis=0))[::-1])[::-1]
    allowed = min(_HIDDEN_SHARE_OF_ERROR * np.sum(errors), _HIDDEN_SHARE_OF_VARIANCE * np.square(data.y).sum())
    return least + int(np.argmax(np.r_[hidden[least:], 0] <= allowed))
