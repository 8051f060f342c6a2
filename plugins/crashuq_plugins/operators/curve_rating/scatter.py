"""Whether the scatter of the runs can explain a test: a rank test over whole curves.

If the model and its distributions are right, the test is one more run. All curves, the test among them, are then
measured in the same way by how far they depart from their common mean, and the test is as likely to take any rank as
any other. So the share of curves that depart at least as far is an exact p-value, whatever their distribution and
however their steps are correlated.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from crashuq import Array

_LEAST_SPREAD = 0.25
"""No step's standard deviation counts as less than this share of the largest one. Where all runs agree, as before the
impact, the test's noise would otherwise decide."""


@attrs.frozen
class Departure:
    """How far a test lies from the runs.

    Attributes:
        farther_runs: How many runs depart at least as far as the test.
        channel, step: Where the test departs most.
    """

    farther_runs: int
    channel: int
    step: int

    def p_value(self, runs: int, unknown_runs: int = 0) -> float:
        """The chance of so large a departure if the model is right. Each unknown run counts as a farther one."""
        return (1 + self.farther_runs + unknown_runs) / (1 + runs + unknown_runs)


def departure(runs: Sequence[Array], test: Sequence[Array]) -> Departure:
    """Rank a test by its largest departure, in standard deviations, over all steps and channels.

    Args:
        runs: For each channel, the curves (runs, steps).
        test: For each channel, the test on the same steps.
    """
    departures = []
    for curves, measured in zip(runs, test, strict=True):
        pooled = np.vstack([curves, measured])
        spread = pooled.std(axis=0)
        rounding = 1e-6 * np.abs(pooled).max()
        scale = np.maximum(spread, max(_LEAST_SPREAD * spread.max(), rounding, 1e-300))
        departures.append(np.abs(pooled - pooled.mean(axis=0)) / scale)
    largest = np.array([each.max(axis=1) for each in departures])
    channel = int(largest[:, -1].argmax())
    of_curves = largest.max(axis=0)
    farther_runs = int((of_curves[:-1] >= of_curves[-1] - 1e-6).sum())
    return Departure(farther_runs, channel, int(departures[channel][-1].argmax()))
