"""What a metamodel is trained on, and what its training gives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.blocks import row_blocks, take_rows
from crashuq._base.errors import InputError
from crashuq._data.levels import Array, floats
from crashuq._data.parameters import Parameters
from crashuq._plugin_system.storage import Storable

_SAME_POINT = 1e-8
"""Values that differ by less than this share of an input's range are the same."""


@attrs.frozen(eq=False)
class TrainingData:
    """The runs that `Metamodel.train` gets. All values are finite.

    Attributes:
        X: The points, of shape (runs, inputs). Text is the position among its parameter's values.
        y: The values, of shape (runs,) or (runs, ...).
        parameters: The columns of `X`.
        time: The times along the last axis of `y`, if it has any.
        seed: For all random choices.
        groups: Runs with one number here share a fold.
    """

    X: Array
    y: Array
    parameters: Parameters
    time: Array | None = None
    seed: int = 0
    groups: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: ArrayLike) -> TrainingData:
        """The runs in these rows, given as numbers or as a mask."""
        rows = np.asarray(rows)
        groups = self.groups[rows] if self.groups is not None and self._has_groups else None
        return attrs.evolve(self, X=self.X[rows], y=take_rows(self.y, rows), groups=groups)

    @property
    def _has_groups(self) -> bool:
        """A method that merges runs may leave `groups` as it was, which then no longer applies."""
        return self.groups is not None and len(self.groups) == len(self.X)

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
        if self.groups is not None and self._has_groups and len(np.unique(self.groups)) >= folds:
            first_run_of_point = np.unique(ids, return_index=True)[1]
            ids = np.unique(self.groups[first_run_of_point[ids]], return_inverse=True)[1]
        return np.random.default_rng(self.seed).permutation(ids.max() + 1)[ids] % folds


class Predictor(Storable, ABC):
    """A trained metamodel: a frozen attrs class of arrays, numbers and other `Storable` objects.

    A subclass defines `predict`. Every `X` here has the shape (points, inputs).
    """

    __slots__ = ()

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """Predictions of shape (points,) + the trailing shape of `y`."""

    def predict_std(self, X: Array) -> Array | None:
        """Its own estimate of the standard deviation of the error of `predict`, if it has one."""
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

    def variance_shares(self, parameters: Parameters) -> tuple[Array, Array] | None:
        """For an expansion that is orthonormal under these parameters, whose Sobol indices then need no sampling.

        Returns which inputs each term depends on, of shape (terms, inputs), and each term's variance.
        """
        return None

    def summary(self) -> dict[str, Any]:
        """Facts for results.json and the report. The key "method" names the family that a search chose."""
        return {}

    def validated_summary(self, folds: Sequence[Predictor]) -> dict[str, Any]:
        """`summary`, with what the predictors of the cross-validation's folds add to it."""
        return self.summary()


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
            raise InputError(f"{name} is not finite in row {row}. Leave out failed runs.")


def check_text_columns(X: Array, parameters: Parameters) -> None:
    for (name, parameter), column in zip(parameters.items(), X.T, strict=True):
        if parameter.is_categorical and not np.isin(column, parameter.levels[0]).all():
            raise InputError(
                f"'{name}' is text, so its column must hold the positions 0 to {len(parameter.levels[0]) - 1} of its "
                "values. Pass a DataFrame, or use parameters.encode."
            )
