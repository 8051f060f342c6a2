"""Cells: one focal element of each parameter, and the boxes in which the search moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.propagation.evidence.elements import FocalSet


@attrs.frozen(eq=False)
class Boxes:
    """Boxes over the parameters in `columns`; the others stay as in `base`.

    A position in a box runs from 0 to 1 along each axis in `free`: those on which any box has a width.
    `levels` holds the values of the discrete axes.
    """

    base: Array
    columns: Array
    lower: Array
    upper: Array
    levels: dict[int, Array]
    free: Array = attrs.field(init=False)

    @free.default
    def _axes_with_width(self) -> Array:
        return np.flatnonzero((self.lower < self.upper).any(axis=0))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def dimensions(self) -> int:
        return len(self.free)

    def numbers(self, boxes: Array, positions: Array) -> Array:
        """The varying parameters at these positions; exact at the ends."""
        lower, upper = self.lower[boxes], self.upper[boxes]
        shares = positions
        if self.dimensions < len(self.columns):
            shares = np.zeros(lower.shape)
            shares[:, self.free] = positions
        numbers = np.minimum(np.maximum(lower * (1 - shares) + upper * shares, lower), upper)
        for axis, levels in self.levels.items():
            numbers[:, axis] = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, numbers[:, axis])]
        return numbers

    def points(self, numbers: Array) -> Array:
        """The varying parameters' numbers as an `X` of all parameters."""
        if len(self.columns) == len(self.base):
            return numbers
        X = np.tile(self.base, (len(numbers), 1))
        X[:, self.columns] = numbers
        return X

    def nearest(self, boxes: Array, numbers: Array) -> Array:
        """The positions in these boxes that come closest to the numbers."""
        lower, upper = self.lower[boxes][:, self.free], self.upper[boxes][:, self.free]
        return np.clip((numbers[:, self.free] - lower) / np.where(upper > lower, upper - lower, np.inf), 0, 1)

    def neighbours(self) -> Iterator[tuple[Array, Array]]:
        """Pairs of boxes that follow each other along one axis and agree on all others."""
        ends = zip(self.lower.T, self.upper.T, strict=True)
        ranks = [np.unique(lower + 1j * upper, return_inverse=True)[1] for lower, upper in ends]
        for axis, along in enumerate(ranks):
            line = row_keys(ranks[:axis] + ranks[axis + 1 :], len(self))
            order = np.lexsort((along, line))
            same = line[order[:-1]] == line[order[1:]]
            yield order[:-1][same], order[1:][same]
            yield order[1:][same], order[:-1][same]


def row_keys(columns: list[Array], rows: int) -> Array:
    """One whole number for each distinct row of these columns of small whole numbers."""
    keys = np.zeros(rows, np.int64)
    for column in columns:
        if keys.max() > 2**40:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * (column.max() + 1) + column
    return keys


def count_cells(sets: Mapping[str, FocalSet]) -> int:
    return math.prod(len(focal) for focal in sets.values())


def count_in_words(count: int) -> str:
    return f"{count:,}" if count < 10**9 else f"{Decimal(count):.1e}".replace("+", "")


@attrs.frozen(eq=False)
class Cells(crashuq.Storable):
    """`elements` (cells, varying parameters) numbers each cell's focal elements; the last parameter runs fastest.

    `drawn` is the size of the sample if the cells were drawn by their masses, and 0 if all are there.
    """

    sets: dict[str, FocalSet]
    elements: Array
    mass: Array
    drawn: int = 0

    @classmethod
    def every(cls, sets: dict[str, FocalSet]) -> Cells:
        varying = [focal for focal in sets.values() if focal.varies]
        remainder = np.arange(count_cells(sets))
        elements, mass = np.empty((len(remainder), len(varying)), np.int32), np.ones(len(remainder))
        for axis, focal in reversed(list(enumerate(varying))):
            remainder, elements[:, axis] = np.divmod(remainder, len(focal))
            mass *= focal.mass[elements[:, axis]]
        return cls(sets, elements, mass)

    @classmethod
    def sample(cls, sets: dict[str, FocalSet], size: int, rng: np.random.Generator) -> Cells:
        draws = [rng.choice(len(focal), size, p=focal.mass) for focal in sets.values() if focal.varies]
        elements, counts = np.unique(np.column_stack(draws).astype(np.int32), axis=0, return_counts=True)
        return cls(sets, elements, counts / size, size)

    def __len__(self) -> int:
        return len(self.mass)

    @property
    def varying(self) -> dict[str, FocalSet]:
        return {name: focal for name, focal in self.sets.items() if focal.varies}

    @property
    def beyond(self) -> float:
        """The probability that some parameter lies in a cut tail, and so in no cell."""
        return 1 - math.prod(1 - focal.beyond for focal in self.sets.values())

    def ends(self) -> tuple[Array, Array]:
        """The lower and upper ends of each cell's elements."""
        pairs = list(zip(self.varying.values(), self.elements.T, strict=True))
        return np.column_stack([f.lower[i] for f, i in pairs]), np.column_stack([f.upper[i] for f, i in pairs])

    def boxes(self, parameters: crashuq.Parameters) -> Boxes:
        discrete = [(axis, parameters[name]) for axis, name in enumerate(self.varying)]
        return Boxes(
            np.array([focal.lower[0] for focal in self.sets.values()]),
            np.array([parameters.index(name) for name in self.varying]),
            *self.ends(),
            {axis: parameter.levels[0] for axis, parameter in discrete if parameter.values is not None},
        )
