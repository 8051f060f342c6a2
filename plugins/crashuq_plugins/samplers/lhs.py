"""Latin hypercube sampling."""

from __future__ import annotations

from typing import Literal

import attrs
import numpy as np

from crashuq import Array, InputError, Parameter, Parameters, option
from crashuq_plugins.samplers.base import DrawingSampler
from crashuq_plugins.samplers.pairing import iman_conover, spread_out, swap_towards

MAX_SPACE_FILLING_RUNS = 2_000
_MAX_DECORRELATED_RUNS = 100_000  # beyond this, chance correlations are about 0.003
_MAX_POLISHED_RUNS = 10_000  # up to which single swaps improve on Iman and Conover's pairing
_OFF_CENTRE = 1e-4  # keeps centred points off the borders of the strata of a later, finer design


@attrs.frozen
class LatinHypercube(DrawingSampler):
    """Latin hypercube: each parameter has one run in each of its equally likely strata.

    More runs extend a design: they take the strata that the finer division leaves empty.
    """

    optimization: Literal["correlation", "space-filling", "none"] = option(
        "How the strata are paired: without chance correlations (Iman and Conover), also with the points far apart, "
        "or at random.",
        "correlation",
    )
    centered: bool = option("Place each point in the middle of its stratum, and not at random within it.", True)

    def validate(self) -> None:
        if self.optimization == "space-filling" and (self.runs or 0) > MAX_SPACE_FILLING_RUNS:
            raise InputError(
                f"a space-filling design has at most {MAX_SPACE_FILLING_RUNS:,} runs. Use the sampler 'sobol' for more."
            )

    def draw(self, parameters: Parameters, existing: Array, count: int, seed: int) -> Array:
        rng = np.random.default_rng([seed, len(existing)])
        total = len(existing) + count
        follows_distributions = self.cover == "distributions"
        U = np.empty((count, len(parameters)), order="F")
        for column, parameter in enumerate(parameters.values()):
            strata = _free_strata(self._to_unit(parameter, existing[:, column]), total)
            offsets = rng.random(count)
            if self.centered:
                offsets = 0.5 + _OFF_CENTRE * (offsets - 0.5)
            U[:, column] = (strata + offsets) / total
        X = np.empty(U.shape, order="F")
        for column, parameter in enumerate(parameters.values()):
            X[:, column] = parameter.ppf(U[:, column]) if follows_distributions else parameter.cover(U[:, column])

        copula = parameters.normal_correlation if follows_distributions else np.eye(len(parameters))
        independent = np.count_nonzero(copula, axis=0) == 1
        controlled = self.optimization != "none" and count <= _MAX_DECORRELATED_RUNS
        if not controlled and independent.all():
            return rng.permuted(X, axis=0, out=X)
        X = np.take_along_axis(X, iman_conover(count, copula, rng, exact=controlled), axis=0)
        if controlled and total <= _MAX_POLISHED_RUNS:
            X = swap_towards(existing, X, _stated_correlations(parameters) if follows_distributions else copula, rng)
        if self.optimization == "space-filling":
            X = np.vstack([existing, X])
            U = np.column_stack([self._to_unit(p, X[:, column]) for column, p in enumerate(parameters.values())])
            order = spread_out(U, len(existing), np.flatnonzero(independent), rng)
            X = np.take_along_axis(X, order, axis=0)[len(existing) :]
        return X

    def _to_unit(self, parameter: Parameter, numbers: Array) -> Array:
        if self.cover == "distributions":
            return parameter.cdf(numbers)
        if parameter.choices is not None:
            levels = parameter.levels[0]
            return np.asarray((np.searchsorted(levels, numbers) + 0.5) / len(levels))
        lower, upper = parameter.bounds
        return np.asarray((numbers - lower) / (upper - lower))


def _free_strata(taken: Array, total: int) -> Array:
    """The strata that remain when each existing point gets one of its own, as near to it as can be."""
    free = np.ones(total, bool)
    if len(taken):
        from scipy.optimize import isotonic_regression

        # Sorted points have distinct strata exactly if stratum minus rank never falls.
        rank = np.arange(len(taken))
        gaps = isotonic_regression(np.sort(taken) * total - 0.5 - rank).x
        free[np.clip(np.floor(gaps + 0.5).astype(int), 0, total - len(taken)) + rank] = False
    return np.flatnonzero(free)


def _stated_correlations(parameters: Parameters) -> Array:
    matrix = np.eye(len(parameters))
    for correlation in parameters.correlations:
        first, second = map(parameters.index, correlation.between)
        matrix[first, second] = matrix[second, first] = correlation.value
    return np.where(parameters.normal_correlation == 0, 0, matrix)  # that of a design's scatter does not count
