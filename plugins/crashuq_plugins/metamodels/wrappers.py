"""Small predictors and steps that the metamodels of curves and fields are put together from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from crashuq import Array, Predictor, Projection, TrainingData
from crashuq_plugins.metamodels.columns import train_columns
from crashuq_plugins.metamodels.scaling import OutputScaling

Train = Callable[[TrainingData], Predictor]

_FEW_COLUMNS = 10


@attrs.frozen(eq=False)
class WrappedPredictor(Predictor):
    """Base of predictors that turn what `inner` predicts into something else."""

    inner: Predictor

    def predict(self, X: Array) -> Array:
        return self.inner.predict(X)

    def used_inputs(self) -> Sequence[int] | None:
        return self.inner.used_inputs()

    def summary(self) -> dict[str, Any]:
        return self.inner.summary()


@attrs.frozen(eq=False)
class DescribedPredictor(WrappedPredictor):
    """`inner` with other facts for the report."""

    facts: dict[str, Any]

    def predict_std(self, X: Array) -> Array | None:
        return self.inner.predict_std(X)

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        return self.inner.predict_nodes(X, positions)

    def summary(self) -> dict[str, Any]:
        return dict(self.facts)


@attrs.frozen(eq=False)
class ReducedPredictor(WrappedPredictor):
    """`inner` predicts the coordinates of `projection`."""

    projection: Projection
    facts: dict[str, Any]

    def predict(self, X: Array) -> Array:
        return self.projection.restore(self.inner.predict(X))

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        return self.projection.restore_nodes(self.inner.predict(X), positions)

    def summary(self) -> dict[str, Any]:
        return dict(self.facts)


@attrs.frozen(eq=False)
class RescaledPredictor(WrappedPredictor):
    """`inner` predicts standardised columns."""

    scaling: OutputScaling

    def predict(self, X: Array) -> Array:
        return self.scaling.restore(self.inner.predict(X))


@attrs.frozen(eq=False)
class FixedValues(Predictor):
    """The same values everywhere."""

    values: Array

    def predict(self, X: Array) -> Array:
        return np.repeat(self.values[None], len(X), axis=0)

    def used_inputs(self) -> Sequence[int]:
        return ()


def has_unrelated_columns(data: TrainingData) -> bool:
    """A few columns with no time are separate quantities, whose scales say nothing of their importance."""
    return data.time is None and data.y.ndim == 2 and data.y.shape[1] <= _FEW_COLUMNS


def train_on_one_scale(data: TrainingData, train: Train) -> Predictor:
    """`train(data)`, with a single number or unrelated columns as standardised columns."""
    if data.y.ndim > 1 and not has_unrelated_columns(data):
        return train(data)
    scaling = OutputScaling.of(data.y)
    return RescaledPredictor(train(attrs.evolve(data, y=scaling(data.y))), scaling)


def train_coordinates(data: TrainingData, train: Train) -> Predictor:
    """As `train_columns`, for a `y` that may have no column at all."""
    return train_columns(data, train) if data.y.size else FixedValues(np.zeros(0))
