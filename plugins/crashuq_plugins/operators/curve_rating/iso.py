"""The operator `iso-18571`. The formulas are those of ISO/TS 18571:2024 as objective-rating-metrics 1.3 has them."""

from __future__ import annotations

import math
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, option, units
from crashuq_plugins.operators.curve_rating.base import (
    MIN_STEPS,
    CurveRating,
    Test,
    best_shift,
    corridor_score,
    window_products,
    window_sums,
)
from crashuq_plugins.operators.curve_rating.warping import warped_norms
from crashuq_plugins.operators.references import Channel

STEP_S = 1e-4
WEIGHTS = {"corridor": 0.4, "phase": 0.2, "magnitude": 0.2, "slope": 0.2}
CORRIDORS = (0.05, 0.5)
"""The half widths of the inner and the outer corridor, as shares of the test's peak."""
MAX_SHIFT = 0.2
"""The shift at which the phase score is 0, as a share of the steps."""
WARPING_BAND = 0.1
"""The time warping stays below this share of the steps."""
MAX_MAGNITUDE_ERROR = 0.5
MAX_SLOPE_ERROR = 2.0
_SLOPE_REACH = 4
"""A slope is the mean of the central differences up to so many steps to either side."""
_FLAT = 1e-9
"""A stretch with less than this share of a curve's variance is constant but for rounding, and has no correlation."""


@attrs.frozen
class Iso18571(CurveRating):
    """The ISO/TS 18571 score of a curve against a test, from 0 to 1: 0.4 corridor + 0.2 (phase + magnitude + slope).

    The curves are compared at 10 kHz over the time that they share, and taken as they are, so filter both alike first.
    """

    max_steps = 20_000  # the time warping's memory and time grow with the square of this

    result: Literal["overall", "corridor", "phase", "magnitude", "slope"] = option(
        "The score, or one of its parts.", "overall"
    )

    def default_step(self, channel: Channel) -> float | None:
        time_unit = channel.curve.time_unit
        if time_unit and units.fits(time_unit, "s"):
            step = STEP_S * units.factor("s", time_unit)
            if np.ptp(channel.time) >= MIN_STEPS * step:
                return step
        crashuq.warn(
            f"ISO/TS 18571 rates at 10 kHz, and '{channel.name}' is too short for that or has no unit of time. It is "
            "rated on the steps of the test. Check its time unit, or choose a step."
        )
        return None

    def rate(self, curves: Array, test: Test, time: Array, wanted: str | None) -> dict[str, Array]:
        measured = np.nan_to_num(test(time), posinf=0, neginf=0)
        parts = {"corridor": corridor_score(curves, measured, *CORRIDORS)}
        if wanted == "corridor":
            return parts
        shifts = best_shift(_correlations(curves, measured))
        parts["phase"] = 1 - np.abs(shifts) / (MAX_SHIFT * len(time))

        # The magnitude and the slope are those of the parts that overlap after the shift.
        lengths = len(time) - np.abs(shifts)
        curves = _from_step(curves, np.maximum(-shifts, 0))
        measured = _from_step(measured, np.maximum(shifts, 0))
        slope_error = np.abs(_slopes(curves - measured, lengths)).sum(axis=1)
        parts["slope"] = _score(slope_error, np.abs(_slopes(measured, lengths)).sum(axis=1), MAX_SLOPE_ERROR)
        if wanted in parts:
            return parts
        bands = np.ceil(WARPING_BAND * lengths).astype(int) - 1
        parts["magnitude"] = _score(*warped_norms(curves, measured, lengths, bands), MAX_MAGNITUDE_ERROR)
        overall = np.sum([weight * parts[name] for name, weight in WEIGHTS.items()], axis=0)
        return {"overall": overall} | {name: parts[name] for name in WEIGHTS}


def _score(error: Array, size: Array, limit: float) -> Array:
    """1 for no error, falling to 0 where the error is `limit` times the test's size."""
    return np.where(error == 0, 1.0, np.maximum(1 - error / size / limit, 0))


def _correlations(curves: Array, test: Array) -> Array:
    """Pearson's correlation of the overlapping parts for each shift. A positive shift delays the curve."""
    steps = curves.shape[1]
    reach = math.floor(MAX_SHIFT * steps)
    overlap = steps - np.abs(np.arange(-reach, reach + 1))

    def padded(values: Array) -> Array:
        return np.pad(values, ((0, 0), (reach, reach)))

    def sums_and_variation(centred: Array) -> tuple[Array, Array]:
        sums = window_sums(padded(centred), steps)
        squares = window_sums(padded(np.square(centred)), steps)
        variation = squares - np.square(sums) / overlap
        return sums, np.where(variation > _FLAT * squares[:, [reach]], variation, np.nan)

    curves = curves - curves.mean(axis=1, keepdims=True)
    test = test - test.mean(axis=1, keepdims=True)
    test_sums, test_variation = sums_and_variation(test)
    curve_sums, curve_variation = sums_and_variation(curves[:, ::-1])  # it loses its end where the test loses its start
    covariation = window_products(curves, padded(test)) - curve_sums * test_sums / overlap
    return np.asarray(covariation / np.sqrt(curve_variation * test_variation))


def _from_step(values: Array, first: Array) -> Array:
    """For each of the steps `first`, a curve from there on, filled up with its last value."""
    steps = values.shape[1]
    columns = np.minimum(first[:, None] + np.arange(steps), steps - 1)
    return np.take_along_axis(values, columns, axis=1)


def _slopes(values: Array, lengths: Array) -> Array:
    """The smoothed slope in the first `lengths` steps of each curve, and 0 after. At the ends the mean narrows."""
    runs = np.arange(len(values))
    steps = values.shape[1]
    differences = np.gradient(values, axis=1)
    differences[runs, lengths - 1] = values[runs, lengths - 1] - values[runs, lengths - 2]
    slopes = np.zeros(values.shape)
    span = 2 * _SLOPE_REACH + 1
    slopes[:, _SLOPE_REACH:-_SLOPE_REACH] = window_sums(differences, span) / span
    for reach in range(_SLOPE_REACH):
        nearest = np.arange(2 * reach + 1)
        slopes[:, reach] = differences[:, nearest].mean(axis=1)
        slopes[runs, lengths - 1 - reach] = differences[runs[:, None], lengths[:, None] - 1 - nearest].mean(axis=1)
    return np.where(np.arange(steps) < lengths[:, None], slopes, 0.0)
