"""A fitted metamodel: predictions, their intervals, and how far to trust them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.errors import InputError
from crashuq._base.feedback import collect_warnings, list_names, warn
from crashuq._base.threads import one_thread
from crashuq._data.levels import Array
from crashuq._data.parameter import Parameter
from crashuq._data.parameters import Parameters
from crashuq._interfaces.erosion import eroding_nodes, without_gaps
from crashuq._interfaces.output_scale import OutputScale, RescaledPredictor
from crashuq._interfaces.predictor import (
    Predictor,
    TrainingData,
    as_points,
    as_results,
    check_finite,
    check_text_columns,
)
from crashuq._interfaces.result import Chart, charts_of, figure_of
from crashuq._interfaces.validation import Validation
from crashuq._plugin_system.storage import Storable

if TYPE_CHECKING:
    from crashuq._interfaces.metamodel import Metamodel

_EXTRAPOLATION_MARGIN = 0.1
"""A point may lie this share of the runs' range outside it before it counts as an extrapolation."""
_FEW_VALUES = 6
_RUNS_PER_VALUE = 5
"""A discrete number counts as having separate values if it has `_FEW_VALUES` at most, or so many runs for each."""
_FOLDS_FOR_SIZES = 5
"""So many folds' predictors say where the error is large; more would only cost time."""
_EVEN_SHARE = 0.3
"""The share of an interval's squared width that is the same everywhere: a predictor's own estimate is only rough."""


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


def _rescaled(predictor: Predictor, scale: OutputScale) -> Predictor:
    return predictor if scale == OutputScale() else RescaledPredictor(predictor, scale)


def _relative_size(std: Array, typical: Array) -> Array:
    ratio = np.divide(std, typical, out=np.ones(std.shape), where=typical > 0)
    return np.asarray(np.sqrt(_EVEN_SHARE + (1 - _EVEN_SHARE) * ratio**2))


def has_separate_values(parameter: Parameter, runs: int) -> bool:
    """Whether each of a parameter's values needs runs of its own: it is text, or it has few values."""
    count = 0 if parameter.is_design else len(parameter.choices or ())  # imported runs may lie between gauges
    return parameter.is_categorical or 1 < count <= max(_FEW_VALUES, runs // _RUNS_PER_VALUE)


def distance_outside_runs(trained: Array, X: Array, parameters: Parameters | None = None) -> Array:
    """How far each entry of `X` lies outside the trained points and a margin of a tenth of their range.

    It counts in units of that range. A discrete value that no run has is infinitely far.
    """
    lower = trained.min(axis=0)
    upper = trained.max(axis=0)
    margin = _EXTRAPOLATION_MARGIN * (upper - lower) + 1e-12 * np.abs(upper)
    excess = np.maximum(np.maximum(lower - margin - X, X - upper - margin), 0)
    with np.errstate(divide="ignore"):
        distance = np.divide(excess, upper - lower, out=np.zeros(X.shape), where=excess > 0)
    for column, parameter in enumerate((parameters or {}).values()):
        if has_separate_values(parameter, len(trained)):
            levels = parameter.levels[0]
            was_run = np.isclose(levels[:, None], np.unique(trained[:, column]), rtol=1e-6, atol=0).any(axis=1)
            distance[np.isin(X[:, column], levels[~was_run]), column] = np.inf
    return distance


def outside_runs(trained: Array, X: Array, parameters: Parameters | None = None) -> Array:
    """Which entries of `X` lie well outside the trained points, or are discrete values that no run has."""
    return distance_outside_runs(trained, X, parameters) > 0


@attrs.define(eq=False)
class Surrogate(Storable):
    """What `Metamodel.fit` returns. It is cross-validated when first asked for its quality, or saved.

    Attributes:
        method: The metamodel that was fitted.
        parameters: The columns of `X`.
        X: The points of the runs.
        shape: The shape of one run's value.
        predictor: Trained on all runs.
        cross_validation: The folds, their predictors and their errors.

    >>> X = np.random.default_rng(0).random((20, 2))
    >>> surrogate = crashuq.create("metamodel", "linear").fit(X, 3 * X[:, 0] + X[:, 1])
    >>> round(surrogate.cop, 6), surrogate.predict([[0.5, 0.5]]).round(6).tolist()
    (1.0, [2.0])
    """

    method: Metamodel
    parameters: Parameters
    X: Array
    shape: tuple[int, ...]
    predictor: Predictor
    cross_validation: CrossValidation = attrs.field(repr=False)
    _data: TrainingData | None = attrs.field(default=None, init=False, repr=False)
    _actual: Array | None = attrs.field(default=None, init=False, repr=False)
    _held_out_std: Array | None = attrs.field(default=None, init=False, repr=False)

    @classmethod
    def trained(cls, method: Metamodel, data: TrainingData) -> Surrogate:
        """`method` trained on `data`, which `Metamodel.fit` has checked."""
        actual = data.y
        if actual.ndim > 2:
            data = attrs.evolve(data, y=without_gaps(actual))
        scale = method._scale()
        if scale != OutputScale():
            scale.check(data.y)
        scaled = attrs.evolve(data, y=scale.forward(data.y))
        with one_thread():
            predictor = _rescaled(method.train(scaled), scale)
        surrogate = cls(method, data.parameters, data.X, data.y.shape[1:], predictor, None)  # type: ignore[arg-type]
        surrogate._data = data
        surrogate._actual = actual
        del surrogate.cross_validation  # __getattr__ fills it in on first use
        return surrogate

    def __getattr__(self, name: str) -> CrossValidation:
        if name != "cross_validation" or self._data is None or self._actual is None:
            raise AttributeError(f"a Surrogate has no attribute '{name}'")
        data = self._data
        fold_of_run = data.assign_folds(self.method.folds)
        if fold_of_run.max() < 1:
            raise InputError("all runs lie at one point, so no metamodel can be validated. Add runs at other points.")
        try:
            # The folds' warnings would repeat those of the fit, with other numbers.
            with collect_warnings(), one_thread():
                scale = self.method._scale()
                trained = self.method.train_folds(attrs.evolve(data, y=scale.forward(data.y)), fold_of_run)
                predictors = tuple(_rescaled(predictor, scale) for predictor in trained)
        except InputError as error:
            raise InputError(
                f"with a fold left out for validation, {error} More folds leave out fewer runs."
            ) from error
        actual = self._actual
        unseen = Validation.of(actual, lambda rows: _held_out(predictors, fold_of_run[rows], data.X[rows], self.shape))
        seen = Validation.of(actual, lambda rows: self.predictor.predict(data.X[rows]))
        self.cross_validation = CrossValidation(fold_of_run, predictors, unseen, seen.cop)
        self._data = None
        self._actual = None
        return self.cross_validation

    def _points(self, X: ArrayLike) -> Array:
        points = as_points(X, self.parameters)
        if points.ndim != 2 or points.shape[1] != self.X.shape[1]:
            raise InputError(f"expected points of shape (points, {self.X.shape[1]}), got {points.shape}.")
        if not np.isfinite(points).all():
            raise InputError(f"the point in row {np.argwhere(~np.isfinite(points))[0, 0]} is not finite.")
        check_text_columns(points, self.parameters)
        return points

    def predict(self, X: ArrayLike) -> Array:
        """Predictions (points, ...) at `X` (points, inputs) or a DataFrame. It warns of points outside the runs."""
        points = self._points(X)
        if (outside := outside_runs(self.X, points, self.parameters)).any():
            names = list_names(np.array(self.parameters.names)[outside.any(axis=0)])
            warn(f"The metamodel extrapolates in {names}: points lie outside its runs, where its CoP says nothing.")
        return self.predictor.predict(points) if len(points) else np.empty((0, *self.shape))

    def predict_std(self, X: ArrayLike) -> Array:
        """The standard deviation of each prediction's error at `X`, scaled to match the cross-validation residuals.

        It differs between points only if the predictor has an estimate of its own, as kriging has.
        """
        sizes, at_runs = self._error_sizes(self._points(X))
        errors = self.validation
        if at_runs is None or errors.actual is None:
            return np.asarray(sizes * np.sqrt(errors.mse))
        standardised = (errors.predicted - errors.actual) / at_runs
        return np.asarray(sizes * np.sqrt(np.mean(standardised**2, axis=0)))

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> tuple[Array, Array]:
        """Prediction intervals, calibrated on the cross-validation residuals.

        Args:
            X: The points, as for `predict`.
            level: The probability that an interval holds a new run, noise included.

        Returns:
            The lower and the upper ends, each in the shape of the predictions.
        """
        sizes, at_runs = self._error_sizes(self._points(X))
        prediction = self.predict(X)
        half_width = sizes * self.validation.half_width(level, at_runs)
        within_range = attrs.evolve(self.method._scale(), log=False).backward
        return within_range(prediction - half_width), within_range(prediction + half_width)

    def _error_sizes(self, points: Array) -> tuple[Array, Array | None]:
        """The errors' relative sizes at these points and at the held-out runs. All alike if nothing tells more.

        Both come from the folds' predictors: the final one is surer of itself, which would spoil the calibration.
        """
        folds = self.cross_validation
        even = (np.broadcast_to(1.0, (len(points), *self.shape)), None)
        if not len(points) or self.validation.actual is None:
            return even
        if self._held_out_std is None:
            at_runs = np.empty((len(self.X), *self.shape))
            for fold, predictor in enumerate(folds.predictors):
                if (std := predictor.predict_std(self.X[folds.fold_of_run == fold])) is None:
                    return even
                at_runs[folds.fold_of_run == fold] = std
            self._held_out_std = at_runs
        predictors = folds.predictors[:_FOLDS_FOR_SIZES]
        variances = (np.square(cast(Array, predictor.predict_std(points))) for predictor in predictors)
        at_points = np.sqrt(sum(variances) / len(predictors))
        typical = np.sqrt(np.mean(self._held_out_std**2, axis=0))
        return _relative_size(at_points, typical), _relative_size(self._held_out_std, typical)

    def held_out(self, rows: Array) -> Array:
        """Predictions for these training runs, each by the predictor that has not seen it."""
        folds = self.cross_validation
        return _held_out(folds.predictors, folds.fold_of_run[rows], self.X[rows], self.shape)

    def validate(self, X: ArrayLike, y: ArrayLike) -> Validation:
        """The errors on a separate validation set, with the points `X` and the values `y`."""
        points = self._points(X)
        actual = as_results(y)
        if actual.shape != (len(points), *self.shape) or not len(points):
            raise InputError(f"expected y of shape {(len(points), *self.shape)}, got {actual.shape}.")
        if actual.ndim > 2:
            eroding_nodes(actual)  # it refuses what is no erosion
        else:
            check_finite("y", actual)
        return Validation.of(actual, lambda rows: self.predictor.predict(points[rows]))

    @property
    def validation(self) -> Validation:
        """The cross-validated errors."""
        return self.cross_validation.validation

    @property
    def cop(self) -> float:
        """The coefficient of prognosis: the share of the variance that is predicted on unseen runs."""
        return self.validation.cop

    @property
    def r2(self) -> float:
        """R2 on the training runs, which flatters; see `cop`."""
        return self.cross_validation.r2

    @property
    def adjusted_r2(self) -> float:
        """`r2` less what a polynomial's terms explain by chance (Most and Will, equation 11); NaN for others."""
        terms = self.predictor.term_count()
        runs = len(self.X)
        return 1 - (1 - self.r2) * (runs - 1) / (runs - terms) if terms and terms < runs else math.nan

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters that the predictions depend on."""
        used = self.predictor.used_inputs()
        return self.parameters.names if used is None else tuple(self.parameters.names[i] for i in sorted(used))

    def charts(self) -> list[Chart]:
        """Its plots as in the report: actual against predicted, the residuals, and the candidates of a search."""
        return charts_of(self)

    def figure(self, index: int = 0) -> Any:
        """One of its charts as a figure."""
        return figure_of(self.charts(), index)

    def to_dict(self) -> dict[str, Any]:
        """Its entry under "metamodels" in results.json."""
        return {
            "method": self.method.method_name,
            **self.predictor.validated_summary(self.cross_validation.predictors),
            **self.validation.to_dict(),
            "inputs": list(self.inputs),
            "requested": self.method.method_name,
            "runs": len(self.X),
            "folds": len(self.cross_validation.predictors),
            "r2": self.r2,
            "adjusted_r2": self.adjusted_r2,
        }
