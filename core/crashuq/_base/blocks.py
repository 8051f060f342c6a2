"""Working through arrays that may be larger than memory."""

from __future__ import annotations

import math
import mmap
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]

_SPILL_FROM_BYTES = 256 * 2**20  # a new array of this size goes into a temporary file
_BLOCK_VALUES = 2**22  # the values worked on at once: 32 MB in double precision


def allocate(shape: tuple[int, ...], dtype: DTypeLike = float, *, spill_from_bytes: int | None = None) -> Array:
    """An uninitialised array of this `shape` and `dtype`.

    From `spill_from_bytes` on, by default 256 MB, it maps a temporary file.
    """
    if math.prod(shape) * np.dtype(dtype).itemsize < (spill_from_bytes or _SPILL_FROM_BYTES):
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as scratch:
        return np.memmap(scratch, dtype, "w+", shape=shape)


def release(*arrays: Array) -> None:
    """Let go of the touched pages of arrays that map a file, which would otherwise pile up in memory."""
    for array in arrays:
        owner: Any = array
        while isinstance(owner, np.ndarray) and not isinstance(owner.base, mmap.mmap):
            owner = owner.base
        # A copy-on-write map would lose its changes, and Windows has no madvise.
        if isinstance(owner, np.memmap) and owner.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
            owner.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]


def row_blocks(rows: int, values_per_row: int, *mapped: Array) -> Iterator[slice]:
    """Slices that work through a large array a few million values at a time.

    Args:
        rows: The number of rows to cover.
        values_per_row: How many values the work on one row holds in memory.
        *mapped: Arrays to `release` after each slice.

    >>> list(crashuq.row_blocks(5, 2_000_000))
    [slice(0, 2, None), slice(2, 4, None), slice(4, 5, None)]
    """
    step = max(1, _BLOCK_VALUES // max(1, values_per_row))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))
        release(*mapped)


def byte_blocks(array: Array) -> Iterator[memoryview]:
    """An array's bytes in C order, a block at a time."""
    rows = np.atleast_1d(array)
    for block in row_blocks(len(rows), rows[:1].size, array):
        yield np.ascontiguousarray(rows[block]).reshape(-1).view(np.uint8).data


def take_rows(values: Array, rows: ArrayLike) -> Array:
    """`values[rows]` without holding a large result in memory."""
    index = np.arange(len(values))[np.asarray(rows)] if np.size(rows) else np.zeros(0, int)
    if np.array_equal(index, np.arange(len(values))):
        return values
    taken = allocate((len(index), *values.shape[1:]), values.dtype)
    for block in row_blocks(len(index), math.prod(values.shape[1:]), values, taken):
        taken[block] = values[index[block]]
    return taken
