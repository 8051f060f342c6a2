"""The operator `hic`: the head injury criterion."""

from __future__ import annotations

import math

import attrs
import numpy as np

from crashuq import Array, History, KeyResult, Output, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds, where_finite
from crashuq_plugins.operators.grids import check_resolution, merged, mover, times_of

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
    running integral straight in each block, the score would be quasi-convex and so peak in a corner of the tile, or
    where the limit cuts its edge. The integral's largest departures from those chords turn this into an upper bound,
    and only the few tiles whose bound beats a known window are searched in full.
    """

    def __init__(self, time: Array, limit: float) -> None:
        reach = (np.searchsorted(time, time + limit, side="right") - 1 - np.arange(len(time))).max()
        self.length = max(2, round(1.4 * math.sqrt(reach)))
        # The last block is filled up with steps of no duration.
        self.padding = -(len(time) - 1) % self.length
        self.time = np.pad(time, (0, self.padding), mode="edge")
        self.last = np.searchsorted(self.time, self.time + limit, side="right") - 1
        self.limit = limit = (self.time[self.last] - self.time).max()
        self.longest_weights = self._weights(self.time[self.last] - self.time)[:, None]
        self.edges = self.time[:: self.length]
        begin, end = self.edges[:-1], self.edges[1:]
        self.along = (self.time[:-1].reshape(len(begin), -1) - begin[:, None]) / (end - begin)[:, None]
        counts = np.searchsorted(begin, end + limit) - np.arange(len(begin))
        self.first = np.repeat(np.arange(len(begin)), counts)
        self.second = self.first + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self.corners = [
            (self.first + i, self.second + j, self._weights(self.edges[self.second + j] - self.edges[self.first + i]))
            for i in (0, 1)
            for j in (0, 1)
        ]
        self.near = np.flatnonzero(self.second <= self.first + 1)
        self.cut = np.flatnonzero(end[self.second] - begin[self.first] > limit)
        self.size = max(len(time), len(self.first))

    def _weights(self, durations: Array) -> Array:
        """duration^-0.6, and 0 for a window that is not allowed."""
        allowed = (durations > 0) & (durations <= self.limit)
        return np.where(allowed, durations, np.inf) ** -0.6

    def best(self, magnitudes: Array) -> Array:
        """Each curve's score. Inside, the runs lie along the last axis, where NumPy is fastest."""
        means = np.zeros((len(self.time) - 1, len(magnitudes)))
        means[: len(means) - self.padding] = (magnitudes[:, 1:] + magnitudes[:, :-1]).T
        means /= 2
        integral = np.zeros((len(self.time), len(magnitudes)))
        np.cumsum(means * np.diff(self.time)[:, None], axis=0, out=integral[1:])
        bounds, known = self._bounds(integral, means.reshape(*self.along.shape, -1).max(axis=1))
        known = np.maximum(known, ((integral[self.last] - integral) * self.longest_weights).max(axis=0))
        tiles, runs = np.nonzero(bounds > known * (1 + 1e-12))
        step = max(1, _PAIRS_AT_ONCE // (self.length + 1) ** 2)
        for start in range(0, len(tiles), step):
            some = slice(start, start + step)
            np.maximum.at(known, runs[some], self._search(integral, runs[some], tiles[some]))
        return known

    def _bounds(self, integral: Array, peaks: Array) -> tuple[Array, Array]:
        """An upper bound for each (tile, run), and each run's best window between the blocks' edges."""
        at_edges = integral[:: self.length]
        rise = np.diff(at_edges, axis=0)
        departure = integral[:-1].reshape(*self.along.shape, -1) - self.along[..., None] * rise[:, None]
        above, below = departure.max(axis=1) - at_edges[:-1], at_edges[:-1] - departure.min(axis=1)
        slack = above[self.second] + below[self.first]
        start, end, weights = self.corners[0]
        bounds = (at_edges[end] - at_edges[start]) * weights[:, None]
        known = bounds.max(axis=0)
        for start, end, weights in self.corners:
            scores = at_edges[end]
            scores -= at_edges[start]
            scores += slack
            scores *= weights[:, None]
            np.maximum(bounds, scores, out=bounds)

        def chord(blocks: Array, time: Array) -> Array:
            share = (time - self.edges[blocks]) / (self.edges[blocks + 1] - self.edges[blocks])
            return at_edges[blocks] + share[:, None] * rise[blocks]

        first, second = self.first[self.cut], self.second[self.cut]
        for side, inner in ((0, np.maximum), (1, np.minimum)):
            start = inner(self.edges[first + side], self.edges[second + side] - self.limit)
            area = chord(second, start + self.limit) - chord(first, start) + slack[self.cut]
            bounds[self.cut] = np.maximum(bounds[self.cut], area * self.limit**-0.6)
        # Tiles that hold windows of no duration need another bound: a score is area^0.4 mean^0.6.
        first, second = self.first[self.near], self.second[self.near]
        area, peak = at_edges[second + 1] - at_edges[first], np.maximum(peaks[first], peaks[second])
        bounds[self.near] = area**0.4 * peak**0.6
        return bounds, known

    def _search(self, integral: Array, runs: Array, tiles: Array) -> Array:
        """The best score in each of these tiles."""
        distinct, which = np.unique(tiles, return_inverse=True)
        steps = np.arange(self.length + 1)[:, None]
        starts, ends = self.first[distinct] * self.length + steps, self.second[distinct] * self.length + steps
        scores = integral[ends[:, which], runs] - integral[starts[:, which], runs][:, None]
        scores *= np.take(self._weights(self.time[ends] - self.time[starts][:, None]), which, axis=2)
        return scores.max(axis=(0, 1))
