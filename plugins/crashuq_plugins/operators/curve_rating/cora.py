"""The operator `cora`, with the usual settings of CORAplus. It is checked against that program's printed results."""

from __future__ import annotations

import math
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, InputError, KeyResult, Signature, option
from crashuq_plugins.operators.curve_rating.base import (
    CurveRating,
    Test,
    best_shift,
    corridor_score,
    window_products,
    window_sums,
)


@attrs.frozen
class Cora(CurveRating):
    """The CORA score of a curve against a test, from 0 to 1: half for a corridor, half for the cross-correlation.

    The latter is 0.5 shape + 0.25 size + 0.25 phase. The curves are compared on the steps of the test, over the time
    that they share: CORAplus's automatic interval is not applied, so give start and end. Filter both alike first.
    """

    max_steps = 1_000_000

    result: Literal["overall", "corridor", "cross-correlation", "shape", "size", "phase", "correlation", "shift"] = (
        option(
            "The score, or one of its parts. correlation is the highest normalised cross-correlation K, from which "
            "the shape follows, and shift the time by which the test is moved for it, without a sign.",
            "overall",
        )
    )
    corridors: tuple[float, float] = option(
        "The half widths of the inner and the outer corridor, as shares of the test's peak (a_0, b_0).",
        (0.05, 0.5),
        at_least=0,
    )
    shifts: tuple[float, float] = option(
        "The shifts at which the phase is 1 and 0, as shares of the interval (D_MIN, D_MAX).",
        (0.01, 0.12),
        at_least=0,
        at_most=0.5,
    )
    shape_exponent: float = option("The power k in the shape, ((K + 1) / 2)^k (K_V).", 10.0, above=0)

    def validate(self) -> None:
        super().validate()
        for key, (low, high) in (("corridors", self.corridors), ("shifts", self.shifts)):
            if low >= high:
                with crashuq.under_key(key):
                    raise InputError("the first number must be below the second.")
        if self.result == "shift" and len(self.of) > 1:
            raise InputError("each channel has a shift of its own. Name one channel.")

    def signature(self, *inputs: Signature) -> Signature:
        score = super().signature(*inputs)
        if self.result == "shift":
            return Signature(KeyResult, self.shared_signatures(*inputs)[self.of[0]].time_unit)
        return score

    def rate(self, curves: Array, test: Test, time: Array, wanted: str | None) -> dict[str, Array]:
        steps = len(time)
        duration = time[-1] - time[0]
        step = duration / (steps - 1)
        free_shift, max_shift = self.shifts
        reach = math.floor(max_shift * (steps - 1) + 1e-9)
        # As in CORAplus, a shift brings in what the test has measured outside the interval.
        extended = test(time[0] + step * np.arange(-reach, steps + reach))
        corridor = corridor_score(curves, extended[:, reach : reach + steps], *self.corridors)

        curve_squares = np.square(curves).sum(axis=1)
        test_squares = window_sums(np.square(extended), steps)
        # A window with next to nothing of the test holds only the rounding of these sums.
        test_squares[test_squares < 1e-12 * test_squares.max(axis=1, keepdims=True)] = np.nan
        correlations = window_products(curves, extended) / np.sqrt(curve_squares[:, None] * test_squares)
        shift = best_shift(correlations)
        best = (shift + reach)[:, None]
        correlation = np.clip(np.nan_to_num(np.take_along_axis(correlations, best, axis=1)[:, 0]), -1, 1)
        shifted_squares = np.take_along_axis(test_squares, best, axis=1)[:, 0]

        shape = ((correlation + 1) / 2) ** self.shape_exponent
        size = np.minimum(curve_squares, shifted_squares) / np.maximum(curve_squares, shifted_squares)
        delay = np.abs(shift) * step
        phase = np.clip((max_shift - delay / duration) / (max_shift - free_shift), 0, 1)
        cross_correlation = 0.5 * shape + 0.25 * size + 0.25 * phase
        return {
            "overall": (corridor + cross_correlation) / 2,
            "corridor": corridor,
            "cross-correlation": cross_correlation,
            "shape": shape,
            "size": size,
            "phase": phase,
            "correlation": correlation,
            "shift": delay,
        }
