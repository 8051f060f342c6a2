"""Which parameters explain one value a run, by forward selection among polynomial terms."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq.toolkit.samples import standardized, varies
from crashuq_plugins.analyses.scatter_source.regressions import evidence_of

_FALSE_ALARM = 0.01  # the chance that a step of the selection takes a term that has no effect
_RUNS_PER_TERM = 4
_EXACT = 1e-8  # with a smaller share of the variance left, there is nothing more to explain


@attrs.frozen(eq=False)
class Explanation:
    """The chosen `terms` of shape (terms, runs), their `parameters` in the order of choice, their fit and its R2."""

    terms: Array
    parameters: tuple[str, ...]
    fitted: Array
    r2: float


def _bends(values: Array, degree: int) -> Array:
    """The polynomials of degree 2 and more that are orthogonal over these values, so that each can be chosen alone."""
    powers = np.vander(values, min(degree + 1, len(np.unique(values))), increasing=True)
    return np.asarray(np.linalg.qr(powers)[0].T[2:])


class Polynomials:
    """The varied parameters' polynomials up to a `degree`, and from degree 2 on the products of two."""

    def __init__(self, runs: crashuq.Runs, degree: int) -> None:
        linear: list[tuple[tuple[str, ...], Array]] = []
        for (name, parameter), column in zip(runs.parameters.items(), runs.X.T, strict=True):
            if np.isfinite(column).all() and varies(column):
                columns = column[:, None] == np.unique(column) if parameter.is_categorical else column[:, None]
                linear += [((name,), term) for term in standardized(columns.astype(float)).T]
        higher = [(names, bend) for names, term in linear for bend in _bends(term, degree)]
        if degree > 1:
            pairs = itertools.combinations(linear, 2)
            higher += [(names + others, term * other) for (names, term), (others, other) in pairs]
        self._names = [names for names, _ in linear + higher]
        terms = np.reshape([term for _, term in linear + higher], (-1, len(runs)))
        self._terms = standardized(terms.T).T / math.sqrt(len(runs))
        # Half of the chance of a false alarm goes to the few linear terms, and half to the many others.
        rivals = np.repeat([len(linear), len(higher)], [len(linear), len(higher)])
        self._needed = np.log(2 * rivals / _FALSE_ALARM)

    def explain(self, values: Array, min_gain: float = 0.0) -> Explanation:
        """Take the term that explains most of what is left, while one is significant and adds `min_gain` to R2."""
        runs = len(values)
        scaled = standardized(values[:, None].astype(float))[:, 0] / math.sqrt(runs)
        left = scaled
        terms = self._terms
        chosen: list[int] = []
        while len(chosen) < min(len(terms), runs // _RUNS_PER_TERM) and left @ left > _EXACT:
            lengths = np.vecdot(terms, terms)
            r2 = (terms @ left) ** 2 / np.where(lengths > _EXACT, lengths, np.inf) / (left @ left)
            margin = evidence_of(r2, 1, runs - 1 - len(chosen)) - self._needed
            if margin.max() <= 0 or r2[margin.argmax()] * (left @ left) < min_gain:
                break
            chosen.append(int(margin.argmax()))
            direction = terms[chosen[-1]] / math.sqrt(lengths[chosen[-1]])
            left = left - direction * (direction @ left)
            terms = terms - np.outer(terms @ direction, direction)
        names = dict.fromkeys(name for index in chosen for name in self._names[index])
        return Explanation(self._terms[chosen], tuple(names), scaled - left, float(scaled @ scaled - left @ left))
