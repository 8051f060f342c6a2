"""Dynamic time warping of many pairs of curves at once.

A path pairs step i of one curve with step j of the other, and its cost is the sum of their squared differences. The
cheapest way to a cell (i, j) comes from (i - 1, j), (i, j - 1) or (i - 1, j - 1). So the cells of an antidiagonal,
where i + j is constant, do not depend on each other, and are computed together for all pairs. Only the last two
antidiagonals are kept, and one byte a cell that says where the way came from.
"""

from __future__ import annotations

import math

import numpy as np

from crashuq import Array

_MAX_BYTES = 2**26
"""The memory for the moves of one batch of pairs."""
# A move is 1 for coming from (i, j - 1) rather than (i - 1, j), plus 2 if (i - 1, j - 1) is cheaper than both.
_BACK_IN_I = np.array([1, 0, 1, 1])
_BACK_IN_J = np.array([0, 1, 1, 1])


def warped_norms(first: Array, second: Array, lengths: Array, bands: Array) -> tuple[Array, Array]:
    """The 1-norms of the difference and of the second curve, along each pair's cheapest path.

    Of equally cheap ways to a cell, the one from (i - 1, j) is taken, and then that from (i, j - 1).

    Args:
        first, second: Finite curves, of shape (pairs, steps).
        lengths: How many steps of each pair count.
        bands: The largest |i - j| that each pair's path may reach.
    """
    bytes_per_pair = int(lengths.max() * (2 * bands.max() + 3))
    batches = min(len(first), math.ceil(len(first) * bytes_per_pair / _MAX_BYTES))
    difference = np.empty(len(first))
    size = np.empty(len(first))
    for rows in np.array_split(np.argsort(lengths), batches):
        steps = lengths[rows].max()
        i, j = _paths(_moves(first[rows, :steps], second[rows, :steps], bands[rows]), lengths[rows])
        on_path = (i >= 0) & (j >= 0)
        warped_first = first[rows, np.maximum(i, 0)]
        warped_second = second[rows, np.maximum(j, 0)]
        difference[rows] = (np.abs(warped_first - warped_second) * on_path).sum(axis=0)
        size[rows] = (np.abs(warped_second) * on_path).sum(axis=0)
    return difference, size


def _moves(first: Array, second: Array, bands: Array) -> Array:
    """The move to each cell, of shape (steps, 4 half + 1, pairs), where 2 half is at least the widest band.

    Row m holds the antidiagonal i + j = 2 m with its 2 half + 1 even offsets i - j, rising, and then the antidiagonal
    2 m + 1 with its 2 half odd offsets. The pairs are on the last axis, so that every slice is one piece of memory.
    """
    pairs, steps = first.shape
    half = (int(bands.max()) + 1) // 2
    width = 2 * half + 1
    padding = ((half, half + 1), (0, 0))
    rising = np.ascontiguousarray(np.pad(first.T, padding))
    falling = np.ascontiguousarray(np.pad(second.T[::-1], padding))  # along an antidiagonal, j falls as i rises

    # The cheapest way to each offset so far. The odd ones have an unreachable offset at either end.
    even = np.full((width, pairs), np.inf)
    odd = np.full((width + 1, pairs), np.inf)
    even[half] = 0

    def antidiagonal(totals: Array, neighbours: Array) -> tuple[Array, ...]:
        """The arrays that one kind of antidiagonal works on, made once."""
        offsets = 2 * np.arange(len(totals)) - (len(totals) - 1)
        # An offset changes by 1 at most, so a wall just outside the band keeps the path within.
        walls = np.flatnonzero(np.abs(offsets)[:, None] == bands + 1)
        flags = np.empty((2, *totals.shape), bool)
        return totals, neighbours[:-1], neighbours[1:], np.empty_like(totals), walls, *flags, *flags.view(np.uint8)

    def advance(arrays: tuple[Array, ...], first_values: Array, second_values: Array, moves: Array) -> None:
        totals, from_i, from_j, scratch, walls, is_from_j, is_from_both, one_if_from_j, one_if_from_both = arrays
        np.less(from_j, from_i, out=is_from_j)
        np.minimum(from_i, from_j, out=scratch)
        np.less(totals, scratch, out=is_from_both)
        np.minimum(totals, scratch, out=totals)
        np.add(one_if_from_both, one_if_from_both, out=one_if_from_both)
        np.add(one_if_from_j, one_if_from_both, out=moves)
        np.subtract(first_values, second_values, out=scratch)
        np.multiply(scratch, scratch, out=scratch)
        np.add(totals, scratch, out=totals)
        totals.put(walls, np.inf)

    even_arrays = antidiagonal(even, odd)
    odd_arrays = antidiagonal(odd[1:-1], even)
    moves = np.empty((steps, 2 * width - 1, pairs), np.uint8)
    for m in range(steps):
        first_values = rising[m : m + width]
        second_values = falling[steps - 1 - m : steps - 1 - m + width]
        advance(even_arrays, first_values, second_values, moves[m, :width])
        advance(odd_arrays, first_values[1:], second_values[:-1], moves[m, width:])
    return moves


def _paths(moves: Array, lengths: Array) -> tuple[Array, Array]:
    """The i and j along each path from its end backward, of shape (cells, pairs). Past its start, one is negative."""
    steps, row_length, pairs = moves.shape
    half = row_length // 4
    # In the flat array of moves, one step in i or in j always goes back by the same distance.
    distances = (_BACK_IN_I * (2 * half + 1) + _BACK_IN_J * 2 * half) * pairs
    start = half * pairs + np.arange(pairs)
    position = start + (lengths - 1) * row_length * pairs
    flat = moves.reshape(-1)
    taken = np.empty((2 * steps, pairs), np.uint8)
    count = 0
    while count < len(taken) and (count % 64 or (position > start).any()):  # looking each time would slow it down
        flat.take(position, out=taken[count], mode="clip")
        position -= distances.take(taken[count])
        count += 1
    i = np.zeros((count + 1, pairs), int)
    j = np.zeros((count + 1, pairs), int)
    np.cumsum(_BACK_IN_I[taken[:count]], axis=0, out=i[1:])
    np.cumsum(_BACK_IN_J[taken[:count]], axis=0, out=j[1:])
    return lengths - 1 - i, lengths - 1 - j
