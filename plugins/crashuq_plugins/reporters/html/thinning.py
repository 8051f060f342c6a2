"""Less data for display, and arrays packed for the page."""

from __future__ import annotations

from typing import Any

import numpy as np

from crashuq import Array
from crashuq_plugins.reporters.html.markup import pack


def evenly(count: int, most: int) -> Array:
    """At most `most` of the positions below `count`, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def keep_peaks(time: Array, curves: Array, most: int) -> tuple[Array, Array]:
    """Thin curves (curves, steps) to at most `most` shared times, without losing their peaks.

    The times are cut into stretches. Each curve keeps its lowest and its highest value of a stretch, in the order in
    which they occur, and they are drawn at the stretch's two ends.
    """
    if len(time) <= most:
        return time, curves
    times = []
    values = []
    for steps in np.array_split(np.arange(len(time)), most // 2):
        stretch = np.asarray(curves[:, steps[0] : steps[-1] + 1], float)
        gap = np.isnan(stretch)
        lowest = np.where(gap, np.inf, stretch).argmin(axis=1)
        highest = np.where(gap, -np.inf, stretch).argmax(axis=1)
        in_order = np.sort(np.column_stack([lowest, highest]), axis=1)
        times.append(time[steps[[0, -1]]])
        values.append(np.take_along_axis(stretch, in_order, axis=1))
    return np.concatenate(times), np.hstack(values)


def packed(values: Array, bits: int = 16, by_row: bool = False) -> dict[str, Any]:
    """An array for display, as `unpackLevels` in files.js reads it.

    Its range is cut into levels of 8 or 16 `bits`, of which the highest stands for an undefined value. With `by_row`,
    each row along the last axis has a range of its own, so small values keep their digits beside large ones.
    """
    gap = 2**bits - 1
    rows = np.asarray(values, float).reshape((-1, np.shape(values)[-1]) if by_row else (1, -1))
    finite = np.isfinite(rows)
    is_known = finite.any(axis=1)
    low = np.where(is_known, rows.min(axis=1, where=finite, initial=np.inf), 0)
    high = np.where(is_known, rows.max(axis=1, where=finite, initial=-np.inf), 0)
    step = high / (gap - 2) - low / (gap - 2)  # high - low could overflow
    divisor = np.where(step > 0, step, 1)
    low = np.where((low < 0) & (high >= 0), np.floor(low / divisor) * step, low)  # 0 is a level, and stays exact
    levels = np.rint((rows - low[:, None]) / divisor[:, None])
    levels[~finite] = gap
    content = levels.astype(f"<u{bits // 8}").tobytes()
    return {"bits": bits, "low": low.tolist(), "step": step.tolist(), "bytes": pack(content)}


def packed_indices(indices: Array) -> str:
    """Whole numbers from 0 on, as `unpackIndices` in files.js reads them."""
    return pack(np.asarray(indices, "<u4").tobytes())
