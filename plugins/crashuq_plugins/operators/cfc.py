"""The operator `cfc`: the channel frequency class filter of crash testing (SAE J211-1, ISO 6487)."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

import crashuq
from crashuq import Array, InputError, Output, Series, Signature, option
from crashuq.toolkit.charts import quantity
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds
from crashuq_plugins.operators.grids import even_grid, mover, times_of

DESIGN_FREQUENCY_PER_CLASS = 2.0775
"""The design frequency of each pass, in Hz, is this times the class."""
PADDING_S = 0.010
"""Each end is extended by odd reflection for this long, so that the filter has settled where the curve begins."""
_SAMPLES_PER_CLASS = 10
"""With fewer samples a second than this times the class, higher frequencies may pass the filter as aliases."""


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
        even = even_grid(time)
        filter_whole_curves = self._filter(time, even)

        def filtered(values: Array) -> Array:
            curves = values.reshape(-1, len(time))
            gaps = ~np.isfinite(curves)
            if not gaps.any():
                return filter_whole_curves(curves).reshape(values.shape)
            # An eroded node is filtered for as long as it lasts.
            lengths = np.where(gaps.any(axis=1), gaps.argmax(axis=1), len(time))
            smooth = np.full(curves.shape, np.nan)
            for length in np.unique(lengths[lengths > 0]):
                rows = lengths == length
                even_length = max(2, np.searchsorted(even, time[length - 1]) + 1)
                low_pass = (
                    filter_whole_curves if length == len(time) else self._filter(time[:length], even[:even_length])
                )
                smooth[rows, :length] = low_pass(curves[rows, :length])
            return smooth.reshape(values.shape)

        width = math.prod(series.values.shape[1:-1]) * len(even)
        return series.with_values(by_blocks(filtered, series.values, width=width))

    def _check_sampling(self, time: Array) -> None:
        steps = np.sort(np.diff(time))
        # The rate of the median step, each step weighted by its length: a burst of tiny steps does not raise it.
        median = np.searchsorted(np.cumsum(steps), steps.sum() / 2)
        rate = 1 / steps[median] if len(steps) else 0.0
        needed = 2 * DESIGN_FREQUENCY_PER_CLASS * self.cfc  # the design frequency must lie below Nyquist's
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
        advised = _SAMPLES_PER_CLASS * self.cfc
        if rate < 0.98 * advised:  # a solver's steps are slightly longer than it was asked for
            crashuq.warn(
                f"'{self.of}' has {quantity(rate, digits=2)} samples a second, and CFC {self.cfc:g} should have "
                f"{advised:,.0f}. Faster oscillations pass the filter as slow ones, and can raise a peak by far. Let "
                "the solver write it more often, or choose a lower class."
            )

    def _filter(self, time: Array, even: Array) -> Callable[[Array], Array]:
        """A function that takes curves on `time` to the times `even`, filters them there, and takes them back."""
        from scipy import signal

        step = (even[-1] - even[0]) / (len(even) - 1)
        # `butter` pre-warps the design frequency.
        numerator, denominator = signal.butter(2, DESIGN_FREQUENCY_PER_CLASS * self.cfc, fs=1 / step)
        padding = min(round(PADDING_S / step), len(even) - 1)
        to_even = mover(time, even)
        from_even = mover(even, time)
        return lambda curves: from_even(signal.filtfilt(numerator, denominator, to_even(curves), padlen=padding))
