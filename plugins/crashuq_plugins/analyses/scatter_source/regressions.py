"""Thousands of small regressions of one output on the modes' scores, and what the best would give by chance."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy.special import betainc

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.scatter_source.modes import MAX_MODES, Modes

_MIXING_RATIO = 2.0  # the principal modes mix two causes whose sizes are closer than this
_NEGLIGIBLE = 1e-3  # a column that keeps less of its length beside those before it adds nothing
_MAX_R2 = 1 - 1e-5  # single precision tells no closer fits apart
_MAX_CLIPPED = 2  # so many extreme runs at each end are pulled in, lest one wild run decide


@attrs.frozen(eq=False)
class Target:
    """What is to be explained, once some other terms have had their turn.

    Attributes:
        values: What these terms leave of it, of length 1.
        known: Orthonormal rows that span the terms, the constant included.
        share: The share of the variance that they leave.
    """

    values: Array
    known: Array
    share: float

    @classmethod
    def of(cls, values: Array, terms: Array | None = None) -> Target:
        """The target of one value a run, beyond `terms` of shape (terms, runs)."""
        runs = len(values)
        known = np.linalg.qr(np.vstack([np.ones(runs), *(() if terms is None else terms)]).T)[0].T
        residuals = values - values @ known.T @ known
        share = float(residuals.var() / values.var())
        clipped = min(_MAX_CLIPPED, runs // 20)
        low, high = np.sort(residuals)[[clipped, -1 - clipped]]
        if high - low > _NEGLIGIBLE * np.ptp(residuals):
            residuals = np.clip(residuals, low, high)
        return cls(_unit(residuals - residuals @ known.T @ known), known, share)

    @property
    def freedom(self) -> int:
        return len(self.values) - len(self.known)

    def r2_of_parabola(self, score: Array) -> float:
        """The share of it that a parabola in this score explains."""
        columns = np.vstack([self.known, _unit(score), _unit(score**2)]).T
        fitted = columns @ np.linalg.lstsq(columns, self.values, rcond=_NEGLIGIBLE)[0]
        return float(fitted @ fitted)

    def shuffled(self, count: int, random: np.random.Generator) -> Array:
        """So many targets of the same values dealt to other runs (Freedman and Lane's permutation of residuals)."""
        dealt = random.permuted(np.tile(self.values, (count, 1)), axis=1)
        return _unit(dealt - dealt @ self.known.T @ self.known)


@attrs.frozen(eq=False)
class Fits:
    """Each regression's `r2`, and its `evidence`: minus the logarithm of the F test's p-value, were it the only one."""

    target: Target
    r2: Array
    evidence: Array


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), np.finfo(np.float32).tiny))


def evidence_of(r2: Array, columns: int, freedom: int) -> Array:
    """Minus the logarithm of the chance that so many `columns` explain this share of normal noise."""
    if freedom <= columns:
        return np.zeros_like(r2)
    unexplained = 1 - np.minimum(r2, _MAX_R2).astype(float)
    return np.asarray(-np.log(np.maximum(betainc((freedom - columns) / 2, columns / 2, unexplained), 1e-300)))


class Regressions:
    """For each patch and step: a line and a parabola in each score, a quadric in each two neighbouring modes of
    similar size, and a plane in all its principal modes. A parabola catches a buckle whose sign does not matter.

    Regression i takes `count[i]` modes from `first[i]` on, and their products too if `is_curved[i]`.
    """

    def __init__(self, modes: Modes) -> None:
        self.modes = modes
        rank = modes.table["rank"]
        size = modes.table["size"]
        every = np.arange(len(rank))
        pairs = np.flatnonzero((rank[1:] > 1) & (size[:-1] < _MIXING_RATIO * size[1:]))
        is_last = np.append(rank[1:], 0)[: len(rank)] <= 1
        families = [(every, 1, False), (every, 1, True), (pairs, 2, True)]
        for count in range(2, MAX_MODES + 1):
            families.append((np.flatnonzero(is_last & (rank == count)) - count + 1, count, False))
        self._lengths = [len(first) for first, _, _ in families]
        self.first = np.concatenate([first for first, _, _ in families])
        self.count = np.repeat([count for _, count, _ in families], self._lengths)
        self.is_curved = np.repeat([is_curved for _, _, is_curved in families], self._lengths)
        self.table = modes.table[self.first]

    def _members(self, rows: Array) -> Array:
        """The modes of some regressions of one family, of shape (rows, modes)."""
        return np.asarray(self.first[rows, None] + np.arange(self.count[rows[0]]))

    def _columns(self, rows: Array) -> Array:
        """The terms of some regressions of one family, of shape (terms, rows, runs)."""
        scores = list(self.modes.scores[self._members(rows).T])
        pairs = itertools.combinations_with_replacement(scores, 2) if self.is_curved[rows[0]] else ()
        return np.array(scores + [_unit(one * other) for one, other in pairs])

    def _blocks(self, values_per_column: int) -> Iterator[Array]:
        for family in np.split(np.arange(len(self.first)), np.cumsum(self._lengths)[:-1]):
            if family.size:
                for block in crashuq.row_blocks(len(family), values_per_column * len(self._columns(family[:1]))):
                    yield family[block]

    def _r2(self, target: Target, targets: Array) -> Iterator[tuple[Array, int, Array]]:
        """Block by block: the regressions' rows, their number of terms, and R2 of shape (rows, targets)."""
        known = target.known.astype(np.float32)
        targets = targets.astype(np.float32)
        for rows in self._blocks(sum(targets.shape)):
            columns = self._columns(rows)
            columns -= columns @ known.T @ known
            r2 = np.zeros((len(rows), len(targets)), np.float32)
            for index, column in enumerate(columns):  # Gram and Schmidt
                for before in columns[:index]:
                    column -= before * np.vecdot(before, column)[:, None]
                length = np.linalg.norm(column, axis=1, keepdims=True)
                column /= np.where(length > _NEGLIGIBLE, length, np.inf)
                correlation = column @ targets.T
                r2 += np.square(correlation, out=correlation)
            yield rows, len(columns), r2

    def fit(self, target: Target) -> Fits:
        r2 = np.zeros(len(self.first))
        evidence = np.zeros(len(self.first))
        for rows, columns, block in self._r2(target, target.values[None]):
            r2[rows] = np.minimum(block[:, 0], 1)
            evidence[rows] = evidence_of(r2[rows], columns, target.freedom)
        return Fits(target, r2, evidence)

    def best_by_chance(self, target: Target, permutations: int, random: np.random.Generator) -> Array:
        """For each of so many permutations of the target, the highest evidence of all regressions."""
        best: dict[int, Array] = {}
        for _, columns, r2 in self._r2(target, target.shuffled(permutations, random)):
            best[columns] = np.maximum(best.get(columns, 0), r2.max(axis=0))
        by_family = [evidence_of(r2, columns, target.freedom) for columns, r2 in best.items()]
        return np.asarray(np.max([np.zeros(permutations), *by_family], axis=0))

    def pattern(self, row: int, target: Target) -> Array:
        """What one regression adds to the fit of the target, for each run."""
        columns = self._columns(np.array([row]))[:, 0].astype(float)
        amounts = np.linalg.lstsq(np.vstack([columns, target.known]).T, target.values, rcond=_NEGLIGIBLE)[0]
        return np.asarray(amounts[: len(columns)] @ columns)

    def score(self, row: int, target: Target) -> Array:
        """The one number a run that a regression rests on, in the field's unit: its mode's score, or its pattern."""
        values = self.modes.scores[self.first[row]] if self.count[row] == 1 else self.pattern(row, target)
        size = self.sizes(target, np.array([row]))[0]
        return np.asarray(_unit(values - values.mean()) * math.sqrt(len(values)) * size, float)

    def hot_node(self, row: int, target: Target) -> int:
        """The position of the node at which the regression's most telling mode is largest."""
        members = self._members(np.array([row]))[0]
        telling = max(members, key=lambda mode: target.r2_of_parabola(self.modes.scores[mode]))
        return int(self.modes.table["node"][telling])

    def sizes(self, target: Target, rows: Array) -> Array:
        """How far the runs scatter in the shape that each of these regressions picks out of its modes.

        With the correlations c and the sizes s of the modes, that shape is c / s, and so its variance is
        sum(c^2) / sum(c^2 / s^2). A large mode that correlates a little by chance adds next to nothing.
        """
        sizes = np.zeros(len(rows))
        for count in np.unique(self.count[rows]):
            alike = self.count[rows] == count
            members = self._members(rows[alike])
            squares = np.array([(self.modes.scores[modes] @ target.values) ** 2 + 1e-30 for modes in members.T])
            variances = self.modes.table["size"][members.T] ** 2
            sizes[alike] = np.sqrt(squares.sum(axis=0) / (squares / variances).sum(axis=0))
        return sizes
