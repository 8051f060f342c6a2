"""The operator `cfc`: the channel frequency class filter of crash testing."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from crashuq import Array, InputError, Output, Series, Signature, option
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds
from crashuq_plugins.operators.grids import mover, times_of

DESIGN_FREQUENCY_PER_CLASS = 2.0775
PADDING_S = 0.010
_MAX_REFINEMENT = 8


@attrs.frozen
class ChannelFilter(CheckedOperator):
    """A CFC low-pass filter: a two-pole Butterworth run forward and backward, so that it shifts nothing in time.

    The usual classes are 1000 for the head, 600 for the femur, 180 for the chest and 60 for the structure.
    The result has the times of the input, also where these are uneven.
    """

    of: str = option("The curve or field.")
    cfc: float = option("The channel frequency class.", at_least=1)

    def signature(self, *inputs: Signature) -> Signature:
        self.require(Series, *inputs)
        seconds(self.of, inputs[0])
        return inputs[0]

    def compute(self, result: Signature, *inputs: Series) -> Output:
        (series,) = inputs
        time = times_of(series) * seconds(self.of, series)
        self._check_sampling(time)
        even = _even_grid(time)
        whole = self._filter(time, even)

        def filtered(values: Array) -> Array:
            curves = values.reshape(-1, len(time))
            gaps = ~np.isfinite(curves)
            if not gaps.any():
                return whole(curves).reshape(values.shape)
            # An eroded node is filtered for as long as it lasts.
            lengths = np.where(gaps.any(axis=1), gaps.argmax(axis=1), len(time))
            smooth = np.full(curves.shape, np.nan)
            for length in np.unique(lengths[lengths > 0]):
                rows, part = lengths == length, even[: max(2, np.searchsorted(even, time[length - 1]) + 1)]
                function = whole if length == len(time) else self._filter(time[:length], part)
                smooth[rows, :length] = function(curves[rows, :length])
            return smooth.reshape(values.shape)

        width = math.prod(series.values.shape[1:-1]) * len(even)
        return series.with_values(by_blocks(filtered, series.values, width=width))

    def _check_sampling(self, time: Array) -> None:
        steps = np.sort(np.diff(time))
        # The step that half of the duration is sampled at, or more finely.
        rate = 1 / steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)] if len(steps) else 0.0
        needed = 2 * DESIGN_FREQUENCY_PER_CLASS * self.cfc
        if rate <= needed * 1.001:
            raise InputError(
                f"CFC {self.cfc:g} needs more than {needed:,.0f} samples a second, and '{self.of}' has {rate:,.0f}. "
                "Check its time unit, let the solver write it more often, or choose a lower class."
            )
        if steps.sum() * DESIGN_FREQUENCY_PER_CLASS * self.cfc < 1:
            raise InputError(
                f"'{self.of}' lasts {1000 * steps.sum():.4g} ms, less than one period of CFC {self.cfc:g}. Check its "
                "time unit, or choose a higher class."
            )

    def _filter(self, time: Array, even: Array) -> Callable[[Array], Array]:
        from scipy import signal

        step = (even[-1] - even[0]) / (len(even) - 1)
        # `butter` pre-warps the design frequency.
        numerator, denominator = signal.butter(2, DESIGN_FREQUENCY_PER_CLASS * self.cfc, fs=1 / step)
        padding = min(round(PADDING_S / step), len(even) - 1)
        there, back = mover(time, even), mover(even, time)
        return lambda curves: back(signal.filtfilt(numerator, denominator, there(curves), padlen=padding))


def _even_grid(time: Array) -> Array:
    """Even times to filter on. They stay in phase with steps that only jitter, as interpolation would damp them."""
    steps, duration = np.diff(time), time[-1] - time[0]
    if np.ptp(steps) <= 1e-6 * steps.min():
        return time
    regular = steps[:-1] if len(steps) > 1 else steps  # a solver's last step is often short
    jitters = regular.max() < 1.5 * regular.min() and np.abs(np.cumsum(regular - regular.mean())).max() < regular.min()
    step = regular.mean() if jitters else max(steps.min(), duration / len(steps) / _MAX_REFINEMENT)
    return time[0] + step * np.arange(math.ceil(duration / step - 0.01) + 1)
