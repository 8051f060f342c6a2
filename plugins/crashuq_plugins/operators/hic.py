"""The operator `hic`: the head injury criterion."""

from __future__ import annotations

import math

import attrs
import numpy as np

from crashuq import Array, History, KeyResult, Output, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds, where_finite
from crashuq_plugins.operators.grids import check_resolution, merged, mover, running_integral, times_of

# As fractions of the limit: a window may be longer by the first, for rounded times, and the steps count as coarse
# where the longest window between them falls short by the second.
_ROUNDING = 1e-5
_COARSE = 0.02
_PAIRS_AT_ONCE = 2**18


@attrs.frozen
class HeadInjuryCriterion(CheckedOperator):
    """The head injury criterion: the largest duration x (mean acceleration)^2.5, in s and g, over every window.

    It takes the magnitude of the curve as it is, so filter the axes and take their resultant first.
    """

    of: str = option("The head's resultant acceleration.")
    window_ms: float = option("The longest window: 15 for HIC15, 36 for HIC36.", 15.0, above=0)

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        units.factor(inputs[0].unit, "g", what=f"the acceleration '{self.of}'")
        seconds(self.of, inputs[0])
        return Signature(KeyResult)

    def compute(self, result: Signature, *inputs: History) -> Output:
        (curve,) = inputs
        own, limit = times_of(curve) * seconds(self.of, curve), self.window_ms / 1000
        check_resolution(self.of, own, self.window_ms)
        time = _with_full_windows(own, limit)
        search, move = _WindowSearch(time, limit * (1 + _ROUNDING)), mover(own, time)
        scores = by_blocks(
            lambda values: where_finite(search.best, move(np.abs(values))), curve.values, width=search.size
        )
        return KeyResult((scores * units.factor(curve.unit, "g")) ** 2.5)


def _with_full_windows(time: Array, limit: float) -> Array:
    """Where the steps are coarse, add the times that lie one full window before and after them."""
    slack = _ROUNDING * limit
    ends, starts = time[time + limit < time[-1]] + limit, time[time - limit > time[0]] - limit
    ends = ends[ends - time[np.searchsorted(time, ends + slack) - 1] > _COARSE * limit]
    starts = starts[time[np.searchsorted(time, starts - slack)] - starts > _COARSE * limit]
    return merged(merged(time, ends), starts)


class _WindowSearch:
    """The largest score, integral / duration^0.6, over all pairs of times. HIC is that score to the power 2.5.

    The times are cut into blocks. A tile holds the windows that start in one block and end in another. Were the
    running integral straight in each block, the score would be quasi-convex and so peak in a corner of the tile. The
    integral's largest departures from those chords turn this into an upper bound, and only the few tiles whose bound
    beats a known window are searched in full.
    """

    def __init__(self, time: Array, limit: float) -> None:
        self.time, self.limit = time, limit
        steps = np.arange(len(time))
        self.last = np.searchsorted(time, time + limit, side="right") - 1
        self.longest_weights = self._weights(time[self.last] - time)
        self.step_weights = self._weights(np.diff(time))
        length = max(2, round(1.3 * math.sqrt((self.last - steps).max())))
        # The steps of each block. Neighbours share one, and the last block repeats the last.
        self.blocks = np.minimum(steps[:-1:length, None] + np.arange(length + 1), steps[-1])
        self.block_times = time[self.blocks]
        begin, end = self.block_times[:, 0], self.block_times[:, -1]
        self.along = (self.block_times - begin[:, None]) / (end - begin)[:, None]
        counts = np.searchsorted(begin, end + limit, side="right") - np.arange(len(begin))
        self.first = np.repeat(np.arange(len(begin)), counts)
        self.second = self.first + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self.near = self.second <= self.first + 1
        self.reach = np.minimum(end[self.second] - begin[self.first], limit) ** 0.4
        self.size = max(len(time), len(self.first))

    def _weights(self, durations: Array) -> Array:
        """duration^-0.6, and 0 for a window that is not allowed."""
        allowed = (durations > 0) & (durations <= self.limit)
        return np.where(allowed, durations, np.inf) ** -0.6

    def best(self, magnitudes: Array) -> Array:
        integral = running_integral(magnitudes, self.time)
        pieces = np.take(integral, self.blocks, axis=1)
        known = np.maximum(
            ((np.take(integral, self.last, axis=1) - integral) * self.longest_weights).max(axis=1),
            (np.diff(integral) * self.step_weights).max(axis=1),
        )
        bounds, corners = self._bounds(pieces, np.take(magnitudes, self.blocks, axis=1).max(axis=2))
        known = np.maximum(known, corners)
        tiles, runs = np.nonzero(bounds > known * (1 + 1e-13))
        step = max(1, _PAIRS_AT_ONCE // self.blocks.shape[1] ** 2)
        for start in range(0, len(tiles), step):
            some = slice(start, start + step)
            np.maximum.at(known, runs[some], self._search(pieces, runs[some], tiles[some]))
        return known

    def _bounds(self, pieces: Array, peaks: Array) -> tuple[Array, Array]:
        """An upper bound for each (tile, run), and each run's best allowed corner."""
        departure = pieces - (pieces[..., :1] + (pieces[..., -1:] - pieces[..., :1]) * self.along)
        slack = departure.max(axis=2).T[self.second] - departure.min(axis=2).T[self.first]
        edges = np.ascontiguousarray(pieces[..., [0, -1]].T)
        bounds, corners = np.zeros(slack.shape), np.zeros(len(pieces))
        for start, end in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
            duration = self.block_times[self.second, end] - self.block_times[self.first, start]
            area = edges[end][self.second] - edges[start][self.first]
            if start == end:
                corners = np.maximum(corners, (area * self._weights(duration)[:, None]).max(axis=0))
            np.maximum(bounds, (area + slack) * np.where(duration > 0, duration, np.inf)[:, None] ** -0.6, out=bounds)
        # No mean exceeds the peak. That bounds the tiles which hold windows of no length, and it settles plateaus.
        peaks = np.ascontiguousarray(peaks.T)
        bounds[self.near] = np.maximum(peaks[self.first[self.near]], peaks[self.second[self.near]])
        bounds[self.near] *= self.reach[self.near, None]
        return np.minimum(bounds, peaks.max(axis=0) * self.reach[:, None]), corners

    def _search(self, pieces: Array, runs: Array, tiles: Array) -> Array:
        distinct, which = np.unique(tiles, return_inverse=True)
        starts, ends = self.block_times[self.first[distinct]], self.block_times[self.second[distinct]]
        scores = pieces[runs, self.second[tiles], None, :] - pieces[runs, self.first[tiles], :, None]
        scores *= self._weights(ends[:, None, :] - starts[:, :, None])[which]
        return scores.reshape(len(runs), -1).max(axis=1)
