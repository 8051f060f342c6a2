"""Metamodels: cheap stand-ins for a simulation, trained on its runs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base import registry
from crashuq._base.blocks import row_blocks, take_rows
from crashuq._base.errors import InputError, under_key
from crashuq._base.options import option
from crashuq._base.storage import Storable
from crashuq._data.levels import Array, floats
from crashuq._data.parameter import Parameter
from crashuq._data.parameters import Parameters
from crashuq._kinds.method import Method

if TYPE_CHECKING:
    from crashuq._engine.surrogate import Surrogate

MIN_RUNS = 3
_SAME_POINT = 1e-8


@attrs.frozen(eq=False)
class TrainingData:
    """Finite runs to train on: `X` (runs, inputs) and `y` (runs,) or (runs, ...), with `time` for its last axis."""

    X: Array
    y: Array
    parameters: Parameters
    time: Array | None = None
    seed: int = 0

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: ArrayLike) -> TrainingData:
        return attrs.evolve(self, X=self.X[np.asarray(rows)], y=take_rows(self.y, rows))

    def point_ids(self) -> Array:
        """A number for each distinct point, shared by its repeats and independent of the runs' order."""
        ranks = np.empty(self.X.shape, int)
        for column, values in enumerate(self.X.T):
            order = np.argsort(values)
            apart = np.diff(values[order]) > _SAME_POINT * np.ptp(values)
            ranks[order, column] = np.concatenate([[0], np.cumsum(apart)])
        return np.unique(ranks, axis=0, return_inverse=True)[1].reshape(-1)

    def assign_folds(self, folds: int) -> Array:
        """The fold that holds out each run. Repeats of a point share a fold."""
        ids = self.point_ids()
        return np.random.default_rng(self.seed).permutation(ids.max() + 1)[ids] % folds


class Predictor(Storable, ABC):
    """A trained metamodel: a frozen attrs class of arrays, numbers and other `Storable` objects."""

    __slots__ = ()

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """Predictions of shape (points,) + the trailing shape of `y`."""

    def predict_std(self, X: Array) -> Array | None:
        """Its own estimate of the error of `predict`, if it has one."""
        return None

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        """`predict(X)[:, positions]` of a field. Override it to spare building the whole field."""
        return np.concatenate([self.predict(X[row : row + 1])[:, positions] for row in range(len(X))])

    def used_inputs(self) -> Sequence[int] | None:
        """The columns of `X` that it depends on, or `None` for all."""
        return None

    def term_count(self) -> int | None:
        """The number of fitted coefficients, for the adjusted R2, where that has a meaning."""
        return None

    def summary(self) -> dict[str, Any]:
        """Facts for results.json and the report. The key "method" names the family that a search chose."""
        return {}

    def validated_summary(self, folds: Sequence[Predictor]) -> dict[str, Any]:
        """`summary`, with what the predictors of the cross-validation's folds add to it."""
        return self.summary()


@attrs.frozen
class Metamodel(Method):
    """A way to train a `Predictor`. Checks, validation, intervals and storage come from `fit`."""

    kind = "metamodel"
    _default_method = "mop"

    folds: int = option("Folds of the cross-validation; as many as runs leaves one out at a time.", 5, at_least=2)

    @abstractmethod
    def train(self, data: TrainingData) -> Predictor:
        """Train on all of `data`, and leave it unchanged. Raise `InputError` if the data do not suffice."""

    def train_folds(self, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
        """For each fold, a predictor that nothing in that fold has influenced."""
        return [self.train(data.take(fold_of_run != fold)) for fold in range(fold_of_run.max() + 1)]

    def inputs(self) -> Sequence[str]:
        """In a study: the outputs and parameters that it is trained on. Empty for all the parameters."""
        return ()

    def as_estimator(self, *, parameters: Parameters | None = None, seed: int = 0) -> Any:
        """This method as a scikit-learn regressor, whose parameters are its options."""
        return registry.method_class("metamodel", "sklearn").estimator_of(self, parameters, seed)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        parameters: Parameters | None = None,
        time: ArrayLike | None = None,
        seed: int = 0,
    ) -> Surrogate:
        """Fit to `X` (runs, inputs) and `y` (runs,) or (runs, ...). `parameters` describes the columns of `X`.

        `X` may be a DataFrame, whose columns then go by name and may hold text.
        """
        from crashuq._engine.surrogate import Surrogate

        if parameters is None and hasattr(X, "columns"):
            parameters = _parameters_of_table(X)
        inputs, targets = np.array(as_points(X, parameters)), as_results(y)
        if inputs.ndim != 2 or not inputs.shape[1] or targets.shape[:1] != inputs.shape[:1]:
            raise InputError(f"expected X (runs, inputs) and y (runs, ...), got {inputs.shape} and {targets.shape}.")
        if len(inputs) < MIN_RUNS:
            raise InputError(f"a metamodel needs at least {MIN_RUNS} good runs, and has {len(inputs)}. Add runs.")
        if 0 in targets.shape:
            raise InputError(f"y of shape {targets.shape} holds no values.")
        check_finite("X", inputs)
        check_finite("y", targets)
        parameters = Parameters.from_points(inputs) if parameters is None else parameters
        if len(parameters) != inputs.shape[1]:
            raise InputError(f"X has {inputs.shape[1]} columns for {len(parameters)} parameters.")
        check_text_columns(inputs, parameters)
        if time is not None and np.shape(time) != targets.shape[1:][-1:]:
            raise InputError(f"time has the shape {np.shape(time)}, and y has {targets.shape}.")
        # A copy keeps the fit apart from later changes to y; a large field is only referred to.
        targets = targets.copy() if targets.nbytes < 2**26 else targets
        data = TrainingData(inputs, targets, parameters, None if time is None else np.array(time, float), seed)
        return Surrogate.trained(self, data)


def _parameters_of_table(table: Any) -> Parameters:
    """Numbers are uniform over their observed range, and text takes the values that occur."""
    parameters: dict[str, Parameter] = {}
    for name, column in table.items():
        if str(name) in parameters:
            raise InputError(f"X has two columns named '{name}'. Rename one.")
        if len(column) and all(isinstance(value, str) for value in column):
            parameters[str(name)] = Parameter(values=tuple(sorted(set(column))))
        else:
            with under_key(str(name)):
                numbers = as_points(column.to_numpy(), None)
                check_finite("X", numbers)
            parameters |= Parameters.from_points(numbers[:, None] if len(numbers) else [[0]], [str(name)])
    return Parameters(parameters)


def as_points(X: Any, parameters: Parameters | None) -> Array:
    """`X` as numbers. A table's columns go by name, unless it has none of the parameters' names."""
    if parameters is not None and hasattr(X, "columns"):
        columns = {str(name): X[name] for name in X.columns}
        if columns.keys() & set(parameters):
            return parameters.encode(columns)
    try:
        return np.asarray(X, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"X must hold numbers, or be a DataFrame if it holds text ({error}).") from error


def as_results(y: ArrayLike) -> Array:
    try:
        return floats(y)
    except (TypeError, ValueError) as error:
        raise InputError(f"y must hold numbers ({error}).") from error


def check_finite(name: str, values: Array) -> None:
    for block in row_blocks(len(values), math.prod(values.shape[1:]), values):
        if not np.isfinite(values[block]).all():
            row = block.start + np.argwhere(~np.isfinite(values[block]))[0, 0]
            raise InputError(f"{name} is not finite in row {row}. Leave out failed runs, and nodes that erode.")


def check_text_columns(X: Array, parameters: Parameters) -> None:
    for (name, parameter), column in zip(parameters.items(), X.T, strict=True):
        if parameter.is_categorical and not np.isin(column, parameter.levels[0]).all():
            raise InputError(
                f"'{name}' is text, so its column must hold the positions 0 to {len(parameter.levels[0]) - 1} of its "
                "values. Pass a DataFrame, or use parameters.encode."
            )
