"""The operators `value-at`, `final` and `mean`."""

from __future__ import annotations

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, KeyResult, Output, Signature, option
from crashuq_plugins.operators.base import CheckedOperator, by_blocks
from crashuq_plugins.operators.grids import IntervalOperator, TimedOperator, cut, mover, times_of, within


@attrs.frozen
class _OfCurve(TimedOperator):
    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        self.time_scale(inputs[0].time_unit)
        return Signature(KeyResult, inputs[0].unit)


@attrs.frozen
class ValueAt(_OfCurve):
    """A curve's value at a time, interpolated between its steps. A run whose curve does not reach it fails."""

    time: float = option("The time.")

    def compute(self, result: Signature, *inputs: History) -> Output:
        (curve,) = inputs
        time = times_of(curve)
        moment = within(self.of, time, self.time * self.time_scale(curve.time_unit), curve.time_unit)
        return KeyResult(crashuq.interpolate(curve.values, time, np.array([moment]))[:, 0], unit=result.unit)


@attrs.frozen
class FinalValue(CheckedOperator):
    """A curve's last value."""

    of: str = option("The curve.")

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        return Signature(KeyResult, inputs[0].unit)

    def compute(self, result: Signature, *inputs: History) -> Output:
        return KeyResult(np.array(inputs[0].values[:, -1], float), unit=result.unit)


@attrs.frozen
class TimeMean(_OfCurve, IntervalOperator):
    """A curve's mean over time: its integral divided by the duration, so that uneven steps do not bias it."""

    def compute(self, result: Signature, *inputs: History) -> Output:
        (curve,) = inputs
        own = times_of(curve)
        time = cut(own, *self.interval(own, curve.time_unit))
        move = mover(own, time)

        def mean(values: Array) -> Array:
            return np.trapezoid(move(values), time) / np.ptp(time) if len(time) > 1 else move(values)[:, 0]

        return KeyResult(by_blocks(mean, curve.values), unit=result.unit)
