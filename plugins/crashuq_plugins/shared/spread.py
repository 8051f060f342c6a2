"""Whether and how much columns vary, at any scale. Samples run along the first axis."""

from __future__ import annotations

import numpy as np

from crashuq import Array

_ROUNDING = 8


def varies(values: Array) -> Array:
    """Which columns differ between the rows by more than the rounding of their type."""
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    lower, upper = values.min(axis=0).astype(float), values.max(axis=0).astype(float)
    return np.asarray(upper - lower > _ROUNDING * precision * np.maximum(np.abs(lower), np.abs(upper)))


def centre_and_spread(values: Array) -> tuple[Array, Array]:
    """Mean and standard deviation, exact for a constant column (whose spread is 0) and free of overflow."""
    first = values[0].astype(float)
    width = np.where(varies(values), np.ptp(values, axis=0), 0.0)
    relative = (values - first) / np.where(width > 0, width, 1.0)
    return first + width * relative.mean(axis=0), width * relative.std(axis=0)


def standardized(values: Array) -> Array:
    """Columns with mean 0 and mean square 1; a constant one becomes 0."""
    centred = values - values[0]
    centred -= centred.mean(axis=0)
    spread = centre_and_spread(values)[1]
    return np.asarray(centred / np.where(spread > 0, spread, np.inf))
