"""The likelihood of a Gaussian process with its gradient, and the search for its length scales and noise."""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy.linalg import blas, lapack

from crashuq import Array
from crashuq_plugins.metamodels.kernels import Kernel, correlate, kernel_anchor, lift

LEAST_NOISE = 1e-11
_LOG_RATES = (-9.0, 3.5)
_LOG_NOISE = (math.log(LEAST_NOISE), math.log(100.0))
_GRID = 2.0**30
PRIOR = {"mu": 0.0, "sd": 2.0, "l1": 0.0, "ftol": 0.02, "noise0": 0.03, "r0": 0.5, "ns": 2.0}


@attrs.frozen(eq=False)
class Tuning:
    """`rates` are inverse length scales, one for each feature; `noise` is relative to the process's variance."""

    kernel: Kernel
    rates: Array
    noise: float
    cost: float = math.inf


class Likelihood:
    """The negative restricted log likelihood, with the trend and the variance solved for in closed form."""

    def __init__(self, features: Array, y: Array, trend: Array) -> None:
        # On a grid, the same data in other units take the same path to the same optimum.
        self.features, self.y, self.trend = (np.rint(values * _GRID) / _GRID for values in (features, y, trend))
        self._sides = np.asfortranarray(np.column_stack([self.trend, self.y]))
        self._freedom = max(1, len(y) - trend.shape[1])
        self._matrix, self._slope, self._work = np.empty((3, len(y), len(y)))

    def __call__(self, kernel: Kernel, rates: Array, noise: float, *, gradient: bool = True) -> tuple[float, Array]:
        """The cost, and its derivatives by the logarithms of the rates and of the noise."""
        derivatives, runs = np.zeros(len(rates) + 1), len(self.y)
        lifted = lift(self.features * rates)
        np.matmul(lifted, kernel_anchor(kernel, lifted), out=self._matrix)
        factor = correlate(kernel, self._matrix, self._work, self._slope if gradient else None)
        self._matrix.flat[:: runs + 1] = 1 + noise
        lower, failed = lapack.dpotrf(self._matrix.T, lower=1, overwrite_a=1)
        if failed:
            return math.inf, derivatives
        # One QR of the whitened [trend, y] holds the trend's determinant and the residual's norm.
        packed, reflectors, _, _ = lapack.dgeqrf(blas.dtrsm(1.0, lower, self._sides, lower=1), overwrite_a=1)
        norms = np.maximum(np.abs(packed.diagonal()), 1e-12)
        cost = np.log(lower.diagonal()).sum() + np.log(norms[:-1]).sum() + self._freedom * math.log(norms[-1])
        if gradient:
            directions = lapack.dorgqr(packed, reflectors, overwrite_a=1)[0]
            directions[:, -1] *= math.sqrt(self._freedom)
            directions = blas.dtrsm(1.0, lower, directions, lower=1, trans_a=1, overwrite_b=1)
            inverse = lapack.dpotri(lower, lower=1, overwrite_c=1)[0]
            weights = blas.dsyrk(-1.0, directions, 1.0, inverse, lower=1, overwrite_c=1).T  # one triangle only
            derivatives[-1] = noise * weights.trace() / 2
            weights *= self._slope
            weights.flat[:: runs + 1] = 0
            points, product = lifted[:, :-2], weights @ lifted
            sums = product[:, -1] + lifted[:, -1] @ weights
            derivatives[:-1] = 2 * factor * (sums @ points**2 - 2 * np.einsum("ij,ij->j", points, product[:, :-2]))
        return float(cost), derivatives


def tune(likelihood: Likelihood, start: Tuning, *, fit_noise: bool = True) -> Tuning:
    from scipy.optimize import minimize

    count = len(start.rates)
    P = PRIOR
    centre = math.log(P["r0"] / math.sqrt(count)) + P["mu"]
    stretch = np.r_[np.ones(count), P["ns"]]

    def objective(x: Array) -> tuple[float, Array]:
        logs = x * stretch
        rates = np.exp(logs[:-1])
        cost, gradient = likelihood(start.kernel, rates, math.exp(logs[-1]))
        if not math.isfinite(cost):
            return 1e6, gradient
        off = (logs[:-1] - centre) / P["sd"]
        gradient[:-1] += off / P["sd"] + P["l1"] * rates
        return cost + off @ off / 2 + P["l1"] * rates.sum(), gradient * stretch

    history: list[float] = []

    def stop_when_flat(intermediate_result) -> None:  # type: ignore[no-untyped-def]
        history.append(intermediate_result.fun)
        if len(history) > 3 and history[-4] - history[-1] < P["ftol"] * 3:
            raise StopIteration

    first = np.log(np.r_[start.rates, start.noise])
    bounds = np.array([_LOG_RATES] * count + [_LOG_NOISE if fit_noise else (first[-1], first[-1] + 1e-9)])
    bounds /= stretch[:, None]
    found = minimize(
        objective,
        first / stretch,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_when_flat,
        options={"maxiter": 100, "maxcor": 20},
    )
    logs = found.x * stretch
    return Tuning(start.kernel, np.exp(logs[:-1]), math.exp(logs[-1]), float(found.fun))


def first_guess(kernel: Kernel, features: int) -> Tuning:
    return Tuning(kernel, np.full(features, PRIOR["r0"] / math.sqrt(features)), PRIOR["noise0"])
