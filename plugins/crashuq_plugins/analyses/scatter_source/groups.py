"""Telling whether one value a run falls into separate groups."""

from __future__ import annotations

import itertools

import numpy as np

from crashuq import Array

_MIN_RUNS = 3  # fewer are odd runs, and no group
_TAIL = 0.2  # a group with a smaller share of the runs might be a tail
_FALSE_ALARM = 0.002  # the chance that evenly spread values leave a gap that counts as wide


def groups_of(values: Array) -> list[Array]:
    """The rows of each group, from the lowest values to the highest; empty if there is only one group.

    A gap parts two groups if evenly spread values would hardly leave it. A thin tail leaves such gaps too, so
    beside a small group it must also be wider than the other group.
    """
    order = np.argsort(values, kind="stable")
    rising = values[order]
    gaps = np.diff(rising)
    # Of m gaps between uniform values, one exceeds the share g of their range with a chance of at most m (1 - g)^(m-1).
    wide = np.ptp(values) * (1 - (_FALSE_ALARM / len(gaps)) ** (1 / (len(gaps) - 1)))
    cuts = [int(cut) + 1 for cut in np.flatnonzero(gaps > wide)]
    while cuts:
        neighbours = itertools.pairwise(np.split(rising, cuts))
        doubtful = [cut for cut, pair in zip(cuts, neighbours, strict=True) if not _are_apart(*pair, len(values))]
        if not doubtful:
            return [np.sort(rows) for rows in np.split(order, cuts)]
        cuts.remove(min(doubtful, key=lambda cut: gaps[cut - 1]))
    return []


def _are_apart(lower: Array, upper: Array, runs: int) -> bool:
    smaller, larger = sorted((lower, upper), key=len)
    is_clear = len(smaller) >= _TAIL * runs or upper[0] - lower[-1] > np.ptp(larger)
    return bool(len(smaller) >= _MIN_RUNS and is_clear)
