"""Training on a field whose nodes or elements erode in some runs."""

from __future__ import annotations

import numpy as np

from crashuq._base.blocks import Array, allocate, release
from crashuq._base.errors import InputError
from crashuq._base.feedback import warn


def eroding_nodes(y: Array) -> int:
    """How many nodes of a field (runs, nodes, ..., steps) have a gap in some run.

    Raises:
        InputError: A run has an infinite value, or nothing but gaps.
    """
    erodes = np.zeros(y.shape[1], bool)
    for row, run in enumerate(y):
        if not np.isfinite(run).all():
            is_gap = np.isnan(run)
            if is_gap.all() or np.isinf(run).any():
                raise InputError(f"y is not finite in row {row}. Leave out failed runs.")
            erodes |= is_gap.reshape(len(run), -1).any(axis=1)
        release(y)
    return int(erodes.sum())


def without_gaps(y: Array) -> Array:
    """A field in which an eroded node keeps its last value, so that its extremes over time stay as they are.

    A node that comes late starts with its first value. One that a run never has gets the other runs' mean.
    """
    count = eroding_nodes(y)
    if not count:
        return y
    warn(
        f"{count:,} of {y.shape[1]:,} nodes or elements erode in some runs. It predicts the last value before the "
        "erosion for them, and its CoP counts only the values that the runs have."
    )
    filled = allocate(y.shape, y.dtype)
    incomplete = []
    for row, run in enumerate(y):
        filled[row] = run
        curves = filled[row].reshape(-1, y.shape[-1])
        with_gap = np.flatnonzero(np.isnan(curves).any(axis=1))
        forwards = _held(curves[with_gap])
        curves[with_gap] = _held(forwards[:, ::-1])[:, ::-1]
        if np.isnan(curves[with_gap]).any():
            incomplete.append(row)
        release(y, filled)
    if not incomplete:
        return filled
    mean = _mean_run(filled)
    for row in incomplete:
        np.copyto(filled[row], mean, where=np.isnan(filled[row]))
        release(filled)
    return filled


def _held(curves: Array) -> Array:
    """Each gap with the last value before it, if there is one."""
    own_steps = np.where(np.isnan(curves), 0, np.arange(curves.shape[1]))
    return np.take_along_axis(curves, np.maximum.accumulate(own_steps, axis=1), axis=1)


def _mean_run(y: Array) -> Array:
    """The mean of the runs that have each value. Where none has, it is the mean of all other values."""
    sums = np.zeros(y.shape[1:])
    counts = np.zeros(y.shape[1:], int)
    for run in y:
        sums += np.nan_to_num(run)
        counts += ~np.isnan(run)
        release(y)
    return np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / counts.sum())
