"""A mixture of normal distributions, which can follow a curved ridge or several modes."""

from __future__ import annotations

import warnings

import attrs
import numpy as np

import crashuq
from crashuq import Array

_COMPONENT_COUNTS = (1, 2, 4, 8, 16, 32)
_POINTS_PER_COMPONENT = 40  # at the least
_LEAST_GAIN = 0.01  # in the mean log density of unseen points, for which more components are worth it
_LEAST_VARIANCE = 1e-7  # of a component, over that of all points
_NEWTON_STEPS = 60
_TOLERANCE = 1e-9  # of a normal score


@attrs.frozen(eq=False)
class NormalMixture(crashuq.Storable):
    """Normal components with their `weights`, `means` and the lower Cholesky `factors` of their covariances."""

    weights: Array
    means: Array
    factors: Array

    @classmethod
    def fit(cls, points: Array, seed: int) -> NormalMixture:
        """The mixture whose size is best for predicting the second half of the `points` from the first."""
        seen, unseen = np.array_split(points, 2)
        best_count = 1
        best_score = -np.inf
        for count in _COMPONENT_COUNTS:
            # One step may gain nothing where the next does, as on a ring.
            if count > 4 * best_count or (count > 1 and count * _POINTS_PER_COMPONENT > len(seen)):
                break
            score = cls.of_size(seen, count, seed).log_density(unseen).mean()
            if score > best_score + _LEAST_GAIN:
                best_count = count
                best_score = score
        return cls.of_size(points, best_count, seed)

    @classmethod
    def of_size(cls, points: Array, count: int, seed: int) -> NormalMixture:
        """The most likely mixture of `count` components."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        centre = points.mean(axis=0)
        scale = np.maximum(points.std(axis=0), 1e-12)
        fitted = GaussianMixture(count, reg_covar=_LEAST_VARIANCE, max_iter=50, tol=2e-3, random_state=seed % 2**32)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the unseen points judge the fit
            fitted.fit((points - centre) / scale)
        factors = scale[:, None] * np.linalg.cholesky(fitted.covariances_)
        return cls(fitted.weights_, centre + scale * fitted.means_, factors)

    def reordered(self, columns: Array) -> NormalMixture:
        """The same distribution with its columns in this order."""
        rows = self.factors[:, columns]
        return NormalMixture(self.weights, self.means[:, columns], np.linalg.cholesky(rows @ rows.transpose(0, 2, 1)))

    def padded(self, is_own: Array) -> NormalMixture:
        """This mixture in the columns that `is_own` marks, and independent standard normal variables in the others."""
        means = np.zeros((len(self.weights), len(is_own)))
        means[:, is_own] = self.means
        factors = np.tile(np.eye(len(is_own)), (len(self.weights), 1, 1))
        factors[:, np.outer(is_own, is_own)] = self.factors.reshape(len(factors), -1)
        return NormalMixture(self.weights, means, factors)

    def log_terms(self, points: Array) -> Array:
        """The logarithm of each component's weight times its density, of shape (points, components)."""
        standardised = (points - self.means[:, None]) @ np.linalg.inv(self.factors).transpose(0, 2, 1)
        log_volumes = np.log(np.sqrt(2 * np.pi) * np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.weights) - log_volumes - np.square(standardised).sum(axis=2).T / 2)

    def log_density(self, points: Array) -> Array:
        return log_sum_exp(self.log_terms(points))

    def from_normal(self, Z: Array) -> Array:
        """Independent standard normal points as points of the mixture, by Rosenblatt's transformation."""
        return self._rosenblatt(Z, from_normal=True)

    def to_normal(self, points: Array) -> Array:
        """The inverse of `from_normal`."""
        return self._rosenblatt(points, from_normal=False)

    def _rosenblatt(self, given: Array, from_normal: bool) -> Array:
        """Each column, given those before it, is a mixture too. Its CDF maps it to a normal score and back."""
        result = np.empty(given.shape)
        for rows in crashuq.row_blocks(len(given), self.means.size):
            block = given[rows]
            log_weights = np.tile(np.log(self.weights), (len(block), 1))
            standardised = np.zeros((len(self.weights), *block.shape))
            for column, known in enumerate(block.T):
                means = self.means[:, column] + np.einsum("kpj,kj->pk", standardised, self.factors[:, column])
                stds = self.factors[:, column, column]
                weights = np.exp(log_weights - log_sum_exp(log_weights)[:, None])
                values = _quantile(known, weights, means, stds) if from_normal else known
                result[rows, column] = values if from_normal else _score(known, weights, means, stds)[0]
                deviations = (values[:, None] - means) / stds
                standardised[:, :, column] = deviations.T
                log_weights -= np.square(deviations) / 2 + np.log(stds)
        return result


def log_sum_exp(terms: Array) -> Array:
    """The logarithm of the sum of exp(terms) over the last axis. SciPy's is slow on small arrays."""
    largest = terms.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1)))


def _score(values: Array, weights: Array, means: Array, stds: Array) -> tuple[Array, Array]:
    """The normal score of each value in a one-dimensional mixture of its own, and the score's slope."""
    from scipy.special import ndtr, ndtri

    deviations = (values[:, None] - means) / stds
    side = np.where((weights * deviations).sum(axis=1) > 0, -1.0, 1.0)  # the nearer tail keeps its digits
    tail = (weights * ndtr(side[:, None] * deviations)).sum(axis=1)
    score = side * ndtri(np.clip(tail, 1e-300, 1 - 1e-16))
    density = (weights / stds * np.exp(-np.square(deviations) / 2)).sum(axis=1)
    return score, density * np.exp(np.square(score) / 2)


def _quantile(scores: Array, weights: Array, means: Array, stds: Array) -> Array:
    """The inverse of `_score`, by Newton's method. It bisects where a step would leave the bracket."""
    by_component = means + stds * scores[:, None]
    lower = by_component.min(axis=1)
    upper = by_component.max(axis=1)
    values = np.asarray((weights * by_component).sum(axis=1))
    rows = np.flatnonzero(lower < upper)
    for _ in range(_NEWTON_STEPS):
        reached, slope = _score(values[rows], weights[rows], means[rows], stds)
        excess = reached - scores[rows]
        is_open = np.abs(excess) > _TOLERANCE
        if not is_open.any():
            break
        rows = rows[is_open]
        excess = excess[is_open]
        lower[rows] = np.where(excess < 0, values[rows], lower[rows])
        upper[rows] = np.where(excess > 0, values[rows], upper[rows])
        stepped = values[rows] - excess / np.maximum(slope[is_open], 1e-100)
        is_inside = (stepped > lower[rows]) & (stepped < upper[rows])
        values[rows] = np.where(is_inside, stepped, (lower[rows] + upper[rows]) / 2)
    return values
