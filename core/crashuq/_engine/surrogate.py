"""A fitted metamodel: predictions, their intervals, and how far to trust them."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.errors import InputError
from crashuq._base.feedback import list_names, warn
from crashuq._base.storage import Storable
from crashuq._data.levels import Array, floats
from crashuq._data.parameters import Parameters
from crashuq._engine.validation import Validation
from crashuq._kinds.metamodel import Metamodel, Predictor, TrainingData

_EXTRAPOLATION_MARGIN = 0.1


@attrs.frozen(eq=False)
class CrossValidation(Storable):
    """The predictors that each left one fold out, their errors, and the R2 on the training runs."""

    fold_of_run: Array
    predictors: tuple[Predictor, ...]
    validation: Validation
    r2: float


def _held_out(predictors: tuple[Predictor, ...], fold_of_run: Array, X: Array, shape: tuple[int, ...]) -> Array:
    predictions = np.empty((len(X), *shape))
    for fold in np.unique(fold_of_run):
        predictions[fold_of_run == fold] = predictors[fold].predict(X[fold_of_run == fold])
    return predictions


def outside_runs(trained: Array, X: Array) -> Array:
    """Which entries of `X` lie outside the trained points by more than a tenth of their range."""
    lower, upper = trained.min(axis=0), trained.max(axis=0)
    margin = _EXTRAPOLATION_MARGIN * (upper - lower) + 1e-12 * np.abs(upper)
    return np.asarray((lower - margin > X) | (upper + margin < X))


@attrs.define(eq=False)
class Surrogate(Storable):
    """What `Metamodel.fit` returns. It is cross-validated when first asked for its quality, or saved."""

    method: Metamodel
    parameters: Parameters
    X: Array
    shape: tuple[int, ...]
    predictor: Predictor
    cross_validation: CrossValidation = attrs.field(repr=False)
    _data: TrainingData | None = attrs.field(default=None, init=False, repr=False)

    @classmethod
    def trained(cls, method: Metamodel, data: TrainingData) -> Surrogate:
        surrogate = cls(method, data.parameters, data.X, data.y.shape[1:], method.train(data), None)  # type: ignore[arg-type]
        surrogate._data = data
        del surrogate.cross_validation  # __getattr__ fills it in on first use
        return surrogate

    def __getattr__(self, name: str) -> CrossValidation:
        if name != "cross_validation" or self._data is None:
            raise AttributeError(f"a Surrogate has no attribute '{name}'")
        data = self._data
        fold_of_run = data.assign_folds(self.method.folds)
        if fold_of_run.max() < 1:
            raise InputError("all runs lie at one point, so no metamodel can be validated. Add runs at other points.")
        predictors = tuple(self.method.train_folds(data, fold_of_run))
        unseen = Validation.of(data.y, lambda rows: _held_out(predictors, fold_of_run[rows], data.X[rows], self.shape))
        seen = Validation.of(data.y, lambda rows: self.predictor.predict(data.X[rows]))
        self.cross_validation, self._data = CrossValidation(fold_of_run, predictors, unseen, seen.cop), None
        return self.cross_validation

    def _points(self, X: ArrayLike) -> Array:
        if hasattr(X, "columns") and set(self.parameters) <= set(X.columns):
            X = self.parameters.encode({name: X[name] for name in self.parameters})  # type: ignore
        points = np.asarray(X, float)
        if points.ndim != 2 or points.shape[1] != self.X.shape[1]:
            raise InputError(f"expected points of shape (points, {self.X.shape[1]}), got {points.shape}.")
        if not np.isfinite(points).all():
            raise InputError(f"the point in row {np.argwhere(~np.isfinite(points))[0, 0]} is not finite.")
        return points

    def predict(self, X: ArrayLike) -> Array:
        """Predictions with the trailing shape of `y`. Points well outside the runs cause a warning."""
        points = self._points(X)
        outside = outside_runs(self.X, points).any(axis=0)
        if outside.any():
            names = list_names(np.array(self.parameters.names)[outside])
            warn(f"The metamodel extrapolates in {names}: points lie outside its runs, where its CoP says nothing.")
        return self.predictor.predict(points)

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper ends that hold a new run with probability `level`, calibrated on unseen runs."""
        prediction, half_width = self.predict(X), self.validation.half_width(level)
        return prediction - half_width, prediction + half_width

    def held_out(self, rows: Array) -> Array:
        """Predictions for these training runs, each by the predictor that has not seen it."""
        folds = self.cross_validation
        return _held_out(folds.predictors, folds.fold_of_run[rows], self.X[rows], self.shape)

    def validate(self, X: ArrayLike, y: ArrayLike) -> Validation:
        """The errors on a separate validation set."""
        points, actual = self._points(X), floats(y)
        if actual.shape != (len(points), *self.shape) or not len(points):
            raise InputError(f"expected y of shape {(len(points), *self.shape)}, got {actual.shape}.")
        return Validation.of(actual, lambda rows: self.predictor.predict(points[rows]))

    @property
    def validation(self) -> Validation:
        """The cross-validated errors."""
        return self.cross_validation.validation

    @property
    def cop(self) -> float:
        return self.validation.cop

    @property
    def r2(self) -> float:
        """R2 on the training runs, which flatters; see `cop`."""
        return self.cross_validation.r2

    @property
    def adjusted_r2(self) -> float:
        terms, runs = self.predictor.term_count(), len(self.X)
        return 1 - (1 - self.r2) * (runs - 1) / (runs - terms) if terms and terms < runs else math.nan

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters that the predictions depend on."""
        used = self.predictor.used_inputs()
        return self.parameters.names if used is None else tuple(self.parameters.names[i] for i in sorted(used))

    def to_dict(self) -> dict[str, Any]:
        return {
            "method": self.method.method_name,
            **self.predictor.summary(),
            **self.validation.to_dict(),
            "inputs": list(self.inputs),
            "requested": self.method.method_name,
            "runs": len(self.X),
            "folds": len(self.cross_validation.predictors),
            "r2": self.r2,
            "adjusted_r2": self.adjusted_r2,
        }
