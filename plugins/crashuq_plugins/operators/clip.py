"""The operator `clip`: the 3 ms value."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, KeyResult, Output, RunError, Signature, option
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds, where_finite
from crashuq_plugins.operators.grids import check_resolution, merged, times_of

_BISECTIONS = 50


@attrs.frozen
class ClipValue(CheckedOperator):
    """The 3 ms value: the highest level that the curve's magnitude keeps for a duration, in the curve's unit.

    The curve counts as straight between its steps, so the duration is met exactly on any grid.
    """

    of: str = option("The curve, usually a filtered resultant acceleration.")
    duration_ms: float = option("How long the level must be kept.", 3.0, above=0)
    cumulative: bool = option("Add up all stretches above the level; with false it takes one unbroken stretch.", False)

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        seconds(self.of, inputs[0])
        return Signature(KeyResult, inputs[0].unit)

    def compute(self, result: Signature, *inputs: History) -> Output:
        (curve,) = inputs
        time, duration = times_of(curve) * seconds(self.of, curve), self.duration_ms / 1000
        check_resolution(self.of, time, self.duration_ms)
        if time[-1] - time[0] < duration * (1 - 1e-6):
            raise RunError(f"'{self.of}' lasts {1000 * np.ptp(time):.4g} ms, less than {self.duration_ms:g} ms")
        level = (_cumulative if self.cumulative else _continuous)(time, min(duration, time[-1] - time[0]))
        return KeyResult(by_blocks(lambda values: where_finite(level, np.abs(values)), curve.values), unit=result.unit)


def _continuous(time: Array, duration: float) -> Callable[[Array], Array]:
    """The highest minimum of a sliding window.

    Between two positions at which an end of the window meets a step, that minimum is the lowest of two straight
    lines, the ends, and a constant, the steps inside.
    """
    latest = max(time[0], time[-1] - duration)
    starts = merged(np.append(time[time < latest], latest), time[time - duration > time[0]] - duration)
    starts = np.repeat(starts, 2) if len(starts) == 1 else starts
    middles = (starts[1:] + starts[:-1]) / 2
    first = np.searchsorted(time, middles, side="right")
    counts = np.searchsorted(time, middles + duration) - first

    def level(curves: Array) -> Array:
        left, right = crashuq.interpolate(curves, time, starts), crashuq.interpolate(curves, time, starts + duration)
        lower, gap = np.minimum(left, right), left - right
        ends = np.maximum(lower[:, :-1], lower[:, 1:])
        runs, places = np.nonzero(gap[:, :-1] * gap[:, 1:] < 0)
        share = gap[runs, places] / (gap[runs, places] - gap[runs, places + 1])
        crossing = left[runs, places] + share * (left[runs, places + 1] - left[runs, places])
        ends[runs, places] = np.maximum(ends[runs, places], crossing)
        return np.minimum(ends, _range_minima(curves, first, counts)).max(axis=1)

    return level


def _range_minima(curves: Array, first: Array, counts: Array) -> Array:
    """The least of `counts` values from `first` on, as two overlapping spans whose length is a power of two."""
    minima = np.full((len(curves), len(first)), np.inf)
    span = 1
    while span <= counts.max():
        ranges = np.flatnonzero((counts >= span) & (counts < 2 * span))
        minima[:, ranges] = np.minimum(curves[:, first[ranges]], curves[:, first[ranges] + counts[ranges] - span])
        curves = np.minimum(curves[:, :-span], curves[:, span:])
        span *= 2
    return minima


def _cumulative(time: Array, duration: float) -> Callable[[Array], Array]:
    """The level above which the time adds up to `duration`, by bisection over the steps that can matter."""
    steps, duration = np.diff(time), duration * (1 - 1e-12)
    enough = min(int(np.searchsorted(np.cumsum(np.sort(steps)), duration)) + 1, len(steps))

    def level(curves: Array) -> Array:
        tops, bottoms = np.maximum(curves[:, 1:], curves[:, :-1]), np.minimum(curves[:, 1:], curves[:, :-1])
        low, high = np.partition(bottoms, -enough, axis=1)[:, -enough], tops.max(axis=1)
        runs, places = np.nonzero(tops > low[:, None])
        top, lengths = tops[runs, places], steps[places]
        rise = np.maximum(top - bottoms[runs, places], 1e-200)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = np.clip(top - middle[runs], 0, rise) / rise * lengths
            kept = np.bincount(runs, above, len(curves)) >= duration
            low, high = np.where(kept, middle, low), np.where(kept, high, middle)
        return low

    return level
