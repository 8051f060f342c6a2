"""Joining batches of runs whose time grids differ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from crashuq._base.blocks import allocate, release
from crashuq._base.errors import InputError
from crashuq._data.levels import Array, Field, History, Output, Series

_UNION_GROWTH = 2  # the union of all grids is used if it has at most this many times the steps of the finest


def interpolate(values: Array, time: Array, new_time: Array) -> Array:
    """Linear interpolation along the last axis, for any number of curves.

    Args:
        values: Floating-point curves of shape (..., steps).
        time: Their times, rising.
        new_time: The times to interpolate at. Beyond the ends, a curve keeps its first or last value.

    Returns:
        The curves, of shape (..., new steps).

    >>> crashuq.interpolate(np.array([0.0, 10.0]), np.array([0.0, 1.0]), np.array([0.5, 2.0])).tolist()
    [5.0, 10.0]
    """
    if len(time) == 1:
        return np.repeat(values, len(new_time), axis=-1)
    right = np.clip(np.searchsorted(time, new_time), 1, len(time) - 1)
    weight = np.clip((new_time - time[right - 1]) / (time[right] - time[right - 1]), 0, 1).astype(values.dtype)
    before = values[..., right - 1]
    after = values[..., right]
    # A time on the old grid takes its own value, even beside a gap.
    return np.where(weight == 0, before, np.where(weight == 1, after, before + weight * (after - before)))


def common_time(batches: Sequence[Series]) -> Array:
    """A grid over the time that all batches cover, on which every run keeps its highest and lowest value.

    It is the union of the grids if that is small; else the finest grid and the times of the peaks.
    """
    start = max(batch.time[0] for batch in batches)
    end = min(batch.time[-1] for batch in batches)
    if start > end:
        raise InputError("the runs' curves have no time in common. Check their time units and offsets.")
    grids = [batch.time[(batch.time >= start) & (batch.time <= end)] for batch in batches]
    finest = max(grids, key=len)
    union = np.unique(np.concatenate(grids))
    if len(union) <= _UNION_GROWTH * len(finest):
        return union
    times = np.unique(np.concatenate([finest, [start, end], *map(_peak_times, batches)]))
    return times[(times >= start) & (times <= end)]


def _peak_times(batch: Series) -> Array:
    if isinstance(batch, History):
        highest = lowest = batch.values
    else:
        highest = np.fmax.reduce(batch.values, axis=(1, 2))
        lowest = np.fmin.reduce(batch.values, axis=(1, 2))
    release(batch.values)
    highest_steps = np.nan_to_num(highest, nan=-np.inf).argmax(axis=1)
    lowest_steps = np.nan_to_num(lowest, nan=np.inf).argmin(axis=1)
    return batch.time[np.concatenate([highest_steps, lowest_steps])]


def layout_key(output: Output) -> tuple[Any, ...]:
    """Equal for batches that can be joined as they are, apart from their time grids."""
    nodes = (output.node_ids.tobytes(), output.directions, output.on_elements) if isinstance(output, Field) else ()
    return (output.signature, *nodes)


def stack(batches: Sequence[Output], rows: Sequence[Array] | None = None) -> Output:
    """Join batches of one output into one batch.

    Args:
        batches: Outputs of one level, with the same units, nodes and directions. Curves on different time grids are
            interpolated to one grid over the time that all of them cover.
        rows: For each batch, the rows that its runs take in the result. By default the batches follow each other.

    Raises:
        InputError: The batches differ in more than their time grids, or have no time in common.

    >>> crashuq.stack([crashuq.KeyResult([1, 2]), crashuq.KeyResult([3])]).values.tolist()
    [1.0, 2.0, 3.0]
    """
    first = batches[0]
    if any(layout_key(batch) != layout_key(first) for batch in batches):
        raise InputError("the runs differ in their units, nodes or directions, so they cannot be compared.")
    sizes = [len(batch) for batch in batches]
    if rows is None:
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    if len(batches) == 1:
        return first.take(np.argsort(rows[0]))
    series = [batch for batch in batches if isinstance(batch, Series)]
    changes: dict[str, Any] = {"time": common_time(series)} if series else {}
    shape = (*first.values.shape[1:-1], len(changes["time"])) if series else ()
    dtype = np.result_type(*{batch.values.dtype for batch in batches})
    values = allocate((sum(sizes), *shape), dtype)
    for batch, places in zip(batches, rows, strict=True):
        if isinstance(batch, Series) and not np.array_equal(batch.time, changes["time"]):
            values[places] = interpolate(batch.values, batch.time, changes["time"])
        else:
            values[places] = batch.values
        release(values, batch.values)
    return attrs.evolve(first, values=values, **changes)
