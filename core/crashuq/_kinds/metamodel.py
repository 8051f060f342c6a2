"""Metamodels: cheap stand-ins for a simulation, trained on its runs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.errors import InputError
from crashuq._base.options import option
from crashuq._base.storage import Storable
from crashuq._data.levels import Array, floats, row_blocks, take_rows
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

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        parameters: Parameters | None = None,
        time: ArrayLike | None = None,
        seed: int = 0,
    ) -> Surrogate:
        """Fit to `X` (runs, inputs) and `y` (runs,) or (runs, ...). `parameters` describes the columns of `X`."""
        from crashuq._engine.surrogate import Surrogate

        try:
            inputs, targets = np.array(X, float), floats(y)
        except (TypeError, ValueError) as error:
            raise InputError(f"X and y must hold numbers ({error}).") from error
        if inputs.ndim != 2 or not inputs.shape[1] or targets.shape[:1] != inputs.shape[:1]:
            raise InputError(f"expected X (runs, inputs) and y (runs, ...), got {inputs.shape} and {targets.shape}.")
        if len(inputs) < MIN_RUNS:
            raise InputError(f"a metamodel needs at least {MIN_RUNS} good runs, and has {len(inputs)}. Add runs.")
        for name, values in (("X", inputs), ("y", targets)):
            for block in row_blocks(len(values), math.prod(values.shape[1:])):
                if not np.isfinite(values[block]).all():
                    row = block.start + np.argwhere(~np.isfinite(values[block]))[0, 0]
                    raise InputError(f"{name} is not finite in row {row}. Leave out failed runs, and nodes that erode.")
        if parameters is None:
            parameters = Parameters.from_points(inputs, map(str, X.columns) if hasattr(X, "columns") else None)
        if len(parameters) != inputs.shape[1]:
            raise InputError(f"X has {inputs.shape[1]} columns for {len(parameters)} parameters.")
        if time is not None and np.shape(time) != targets.shape[1:][-1:]:
            raise InputError(f"time has the shape {np.shape(time)}, and y has {targets.shape}.")
        # A copy keeps the fit apart from later changes to y; a large field is only referred to.
        targets = targets.copy() if targets.nbytes < 2**26 else targets
        data = TrainingData(inputs, targets, parameters, None if time is None else np.array(time, float), seed)
        return Surrogate.trained(self, data)
