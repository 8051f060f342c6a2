"""Scrambled Sobol points in the unit cube."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from crashuq import Array, InputError

_HALF_CELL = 2.0**-31


@functools.lru_cache(maxsize=32)
def _scrambled(dimensions: int, seed: tuple[int, ...]) -> Any:
    """Scrambling takes longer than drawing a small sample, and each output asks for the same sequences."""
    from scipy.stats import qmc

    if dimensions > qmc.Sobol.MAXDIM:
        raise InputError(f"a Sobol sequence has at most {qmc.Sobol.MAXDIM:,} dimensions. Use fewer parameters.")
    return qmc.Sobol(dimensions, seed=np.random.default_rng(seed))


def sobol_stream(dimensions: int, seed: int | Sequence[int]) -> Callable[[int], Array]:
    """A function that gives the next so many points of one sequence. None lies on a face of the cube."""
    sequence = copy.deepcopy(_scrambled(dimensions, tuple(seed) if isinstance(seed, Sequence) else (seed,)))

    def draw(count: int) -> Array:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return np.asarray(sequence.random(count) + _HALF_CELL)

    return draw


def sobol_points(dimensions: int, count: int, seed: int | Sequence[int], skip: int = 0) -> Array:
    return sobol_stream(dimensions, seed)(skip + count)[skip:]
