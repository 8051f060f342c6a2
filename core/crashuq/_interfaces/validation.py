"""How well predictions meet runs that the predictor has not seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np

from crashuq._base.blocks import row_blocks
from crashuq._base.errors import InputError
from crashuq._data.levels import Array
from crashuq._plugin_system.storage import Storable

_KEEP_VALUES = 2**22
"""Up to so many values, the runs and their predictions are kept."""
_GOOD_COP = 0.8
_POOR_COP = 0.5
_UNSEEN_VARIANCE = 7.0
"""Over the runs, what is added to the variance of log(1 - CoP) for what their errors do not show.

The folds share most of their runs, and the final fit differs from theirs.
"""
_RARE_EVENT_VARIANCE = 0.02
"""Added at any number of runs: a sample holds too few or too many of the rare large errors."""


@attrs.frozen(eq=False)
class Validation(Storable):
    """Errors on unseen runs.

    Attributes:
        mse: The mean squared error, in the shape of one run's value.
        variance: The run-to-run variance, in that shape too.
        pooled_variance: The variance over all runs, nodes and steps together.
        mse_by_run: Each run's mean squared error.
        largest_overestimate: The most by which any prediction is too high.
        largest_underestimate: The most by which any prediction is too low.
        actual: The runs' values; `None` if they are many, as for a whole field, or have gaps.
        predicted: Their predictions, likewise.
        cause: In a study, the topic of what `Metamodel.diagnose` has found, if anything.
        advice: Its text.

    >>> errors = crashuq.Validation.of(np.arange(4.0), lambda rows: rows + 0.5)
    >>> errors.rmse, round(errors.cop, 2)
    (0.5, 0.8)
    """

    mse: Array
    variance: Array
    pooled_variance: float
    mse_by_run: Array
    largest_overestimate: float
    largest_underestimate: float
    actual: Array | None
    predicted: Array | None
    cause: str = ""
    advice: str = ""

    @classmethod
    def of(cls, actual: Array, predict_rows: Callable[[Array], Array]) -> Validation:
        """Compare the values `actual` (runs, ...) with `predict_rows(row numbers)`, block by block.

        A field's gaps are eroded nodes, and do not count. Where no run has a value, error and variance are 0.
        """
        runs = len(actual)
        shape = actual.shape[1:]
        first = np.array(actual[0], float)  # sums about a real run stay exact under a large offset
        is_field = len(shape) > 1
        if is_field:
            np.nan_to_num(first, copy=False)
        counts: Array | int = runs
        squared_error = np.zeros(shape)
        shifted_sum = np.zeros(shape)
        shifted_squares = np.zeros(shape)
        by_run = np.empty(runs)
        over = under = 0.0
        predicted = np.empty(actual.shape) if actual.size <= _KEEP_VALUES else None
        for block in row_blocks(runs, math.prod(shape), actual):
            prediction = predict_rows(np.arange(runs)[block])
            if predicted is not None:
                predicted[block] = prediction
            error = np.subtract(prediction, actual[block], dtype=float)
            is_gap = np.isnan(actual[block]) if is_field else np.False_
            if is_gap.any():
                counts = counts - is_gap.sum(axis=0)
                predicted = None
            np.copyto(error, 0, where=is_gap)
            over = float(np.maximum(over, error.max()))
            under = float(np.maximum(under, -error.min()))
            error *= error
            squared_error += error.sum(axis=0)
            by_run[block] = error.reshape(len(error), -1).mean(axis=1)
            shifted = np.subtract(actual[block], first, out=error)
            np.copyto(shifted, 0, where=is_gap)
            shifted_sum += shifted.sum(axis=0)
            shifted_squares += np.square(shifted, out=shifted).sum(axis=0)
        counts = np.maximum(counts, 1)
        variance = np.asarray(np.maximum(shifted_squares / counts - (shifted_sum / counts) ** 2, 0))
        pooled = float(variance.mean() + np.var(first + shifted_sum / counts))
        kept = None if predicted is None else np.array(actual, float)
        return cls(np.asarray(squared_error / counts), variance, pooled, by_run, over, under, kept, predicted)

    @property
    def cop(self) -> float:
        """The coefficient of prognosis, 1 - error / variance (Most and Will, equation 17). NaN if nothing varies."""
        return _explained(self.mse.mean(), self.variance.mean())

    @property
    def cop_interval(self) -> tuple[float, float]:
        """The 95 % confidence interval of the R2 on new runs, of which `cop` is the estimate.

        It is Student's interval for the logarithm of error / variance, with the standard error by the delta method.
        """
        from scipy.special import stdtrit

        runs = len(self.mse_by_run)
        unexplained = 1 - self.cop
        if not unexplained > 0 or runs < 2:
            return (self.cop, self.cop) if runs > 1 else (math.nan, math.nan)
        influence = self.mse_by_run / self.mse.mean()
        if self.actual is None:  # the runs' own scatter is not kept, so it is taken as normal
            variance_of_log = (influence.var(ddof=1) + 2) / runs
        else:
            deviations = np.square(self.actual - self.actual.mean(axis=0)).reshape(runs, -1).mean(axis=1)
            variance_of_log = np.var(influence - deviations / deviations.mean(), ddof=1) / runs
        student = stdtrit(runs - 1, 0.975)
        factor = math.exp(student * math.sqrt(variance_of_log + _UNSEEN_VARIANCE / runs + _RARE_EVENT_VARIANCE))
        # What the errors do not show does not make a metamodel far worse than the mean.
        ceiling = max(1, unexplained) * math.exp(student * math.sqrt(variance_of_log + 1 / runs))
        return 1 - min(unexplained * factor, ceiling), 1 - unexplained / factor

    @property
    def grade(self) -> Literal["good", "rough", "poor"]:
        """The CoP in a word: "good" from 0.8, and "poor" below 0.5. That of a constant output is good."""
        if self.cop < _POOR_COP:
            return "poor"
        return "rough" if self.cop < _GOOD_COP else "good"

    @property
    def pooled_r2(self) -> float:
        """R2 over all nodes and steps pooled (Jehle, equation 3.97). Even the mean curve scores high; see `cop`."""
        return _explained(self.mse.mean(), self.pooled_variance)

    @property
    def rmse(self) -> float:
        """The root mean squared error over all runs, nodes and steps, in the output's unit."""
        return float(np.sqrt(self.mse.mean()))

    @property
    def rmse_over_time(self) -> Array:
        """For a curve or field: the error at each step."""
        return np.sqrt(self.mse.reshape(-1, *self.mse.shape[-1:]).mean(axis=0))

    @property
    def rmse_over_nodes(self) -> Array:
        """For a field: the error at each node."""
        return np.sqrt(self.mse.reshape(*self.mse.shape[:1], -1).mean(axis=-1))

    def half_width(self, level: float, relative_to: Array | None = None) -> Array:
        """The error that a new run stays within with probability `level`: the conformal quantile.

        Student's quantile stands in where the runs are too few for that level, or were not kept.

        Args:
            level: The probability, between 0 and 1.
            relative_to: A size for each kept error. The answer is then a multiple of that size.

        Returns:
            An array in the shape of one run's value.
        """
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, got {level}.")
        runs = len(self.mse_by_run)
        student = stdtrit(runs, (1 + level) / 2)
        if self.actual is None or self.predicted is None:
            return np.asarray(student * np.sqrt(self.mse))
        sizes = 1 if relative_to is None else relative_to
        errors = np.sort(np.abs(self.predicted - self.actual) / sizes, axis=0)
        rank = max(1, math.ceil((runs + 1) * level - 1e-9))
        if rank <= runs:
            return np.asarray(errors[rank - 1])
        return np.asarray(np.maximum(errors[-1], student * np.sqrt(np.mean(errors**2, axis=0))))

    def to_dict(self) -> dict[str, Any]:
        """Its entry under "quality" in results.json."""
        pooled = {"pooled_r2": self.pooled_r2} if self.mse.ndim else {}
        diagnosis = {"diagnosis": {"cause": self.cause, "advice": self.advice}} if self.cause else {}
        return {
            "cop": self.cop,
            "cop_interval": list(self.cop_interval),
            "unexplained": float(np.minimum(1.0, 1 - self.cop)),
            "mse": float(self.mse.mean()),
            "rmse": self.rmse,
            "largest_overestimate": self.largest_overestimate,
            "largest_underestimate": self.largest_underestimate,
            **pooled,
            **diagnosis,
        }


def _explained(error: float, variance: float) -> float:
    return float(1 - error / variance) if variance > 0 else math.nan
