"""What a posterior sample says of each parameter, and of pairs of them."""

from __future__ import annotations

import itertools
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, Parameter
from crashuq.toolkit.samples import standardized

_NARROWED = 0.8  # a parameter is identified if its standard deviation falls below this share of the prior's
_INFORMATION = 0.3  # or if the tests give this much information on it, in nats, as with two modes far apart
_BINS = 40
_PEAK_PROMINENCE = 0.5  # a mode stands out of the valley beside it by this share of its height
_LEAST_PEAK = 0.05  # and has this share of the highest one's height
_TRADE_OFF = 0.5  # the strength of dependence from which two parameters trade off
_BEYOND_PRIOR = 0.2  # by which it must exceed their dependence in the prior


@attrs.frozen(eq=False, kw_only=True)
class ParameterFit(crashuq.Storable):
    """One parameter before and after the tests.

    Attributes:
        is_calibrated: If not, it keeps its stated distribution.
        best: Its value at the most probable point. On a curved ridge or between modes, the means do not fit.
        sample: Values from the posterior, for the chart.
        modes: Where its density peaks.
    """

    prior: Parameter
    is_calibrated: bool
    mean: float
    std: float
    best: float
    interval: tuple[float, float]
    is_identified: bool
    modes: tuple[float, ...]
    sample: Array

    @classmethod
    def of(cls, prior: Parameter, sample: Array, best: float, confidence: float, is_calibrated: bool) -> ParameterFit:
        std = float(sample.std())
        is_narrowed = std < _NARROWED * prior.moments()[1]
        return cls(
            prior=prior,
            is_calibrated=is_calibrated,
            mean=float(sample.mean()),
            std=std,
            best=best,
            interval=_interval(prior, sample, confidence),
            is_identified=is_calibrated and (is_narrowed or _information(prior, sample) > _INFORMATION),
            modes=_modes(sample) if is_calibrated and prior.choices is None else (),
            sample=sample,
        )

    @property
    def std_ratio(self) -> float:
        """The posterior's standard deviation over the prior's."""
        return self.std / self.prior.moments()[1]

    @property
    def probabilities(self) -> dict[str, float]:
        """The posterior probability of each value of a discrete parameter."""
        choices = list(self.prior.choices or ())
        shares = (self.sample[:, None] == self.prior.encode(choices)).mean(axis=0)
        return dict(zip(map(str, choices), shares.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        prior_mean, prior_std = self.prior.moments()
        numbers = {
            "mean": self.mean,
            "std": self.std,
            "interval": list(self.interval),
            "prior_mean": prior_mean,
            "prior_std": prior_std,
        }
        entry: dict[str, Any] = dict.fromkeys(numbers) if self.prior.is_categorical else dict(numbers)
        entry["best"] = self.prior.decode(np.array([self.best])).tolist()[0]
        entry |= {"identified": self.is_identified, "calibrated": self.is_calibrated}
        if self.prior.choices:
            entry["probabilities"] = self.probabilities
        if len(self.modes) > 1:
            entry["modes"] = list(self.modes)
        return entry


@attrs.frozen
class TradeOff(crashuq.Storable):
    """Two parameters of which the tests fix a combination better than each. `strength` runs from 0 to 1."""

    between: tuple[str, str]
    strength: float
    correlation: float


def find_trade_offs(names: list[str], posterior: Array, prior: Array) -> tuple[TradeOff, ...]:
    """The pairs of columns that depend on each other clearly more in the `posterior` sample, the strongest first."""
    if len(names) < 2:
        return ()
    correlation, strength = _dependence(posterior)
    in_prior = _dependence(prior)[1]
    found = [
        TradeOff((names[i], names[j]), float(strength[i, j]), float(correlation[i, j]))
        for i, j in itertools.combinations(range(len(names)), 2)
        if strength[i, j] > max(_TRADE_OFF, in_prior[i, j] + _BEYOND_PRIOR)
    ]
    return tuple(sorted(found, key=lambda pair: -pair.strength))


def _dependence(sample: Array) -> tuple[Array, Array]:
    """The columns' correlations, and the largest magnitude of several kinds of correlation.

    The partial correlation shows a sum of many parameters, and the distances from the median a bend or a ring.
    """
    count = sample.shape[1]
    features = standardized(np.hstack([sample, np.abs(sample - np.median(sample, axis=0))]))
    matrix = features.T @ features / len(sample)
    correlation = matrix[:count, :count]
    precision = np.linalg.inv(correlation + 1e-9 * np.eye(count))
    partial = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    largest = np.abs(matrix).reshape(2, count, 2, count).max(axis=(0, 2))
    return correlation, np.maximum(largest, np.abs(partial))


def _interval(prior: Parameter, sample: Array, confidence: float) -> tuple[float, float]:
    """The central interval. It reaches an end of a plain range if that is at least half as likely as in the prior.

    Cutting a tail off there would exclude values against which the tests say nothing.
    """
    tail = (1 - confidence) / 2
    low, high = np.quantile(sample, [tail, 1 - tail], method="inverted_cdf").tolist()
    if prior.choices is None and prior.distribution is None:
        low = prior.bounds[0] if prior.cdf(low) < 2 * tail else low
        high = prior.bounds[1] if prior.cdf(high) > 1 - 2 * tail else high
    return low, high


def _information(prior: Parameter, sample: Array) -> float:
    """The Kullback-Leibler divergence of the sample from the prior."""
    from scipy.special import rel_entr

    if prior.choices:
        levels, expected = prior.levels
        shares = (sample[:, None] == levels).mean(axis=0)
    else:
        expected = np.full(_BINS, 1 / _BINS)
        shares = np.histogram(prior.cdf(sample), _BINS, (0, 1))[0] / len(sample)
    return float(rel_entr(shares, expected).sum())


def _modes(sample: Array) -> tuple[float, ...]:
    """The clear peaks of the sample's histogram."""
    from scipy.signal import find_peaks

    counts, edges = np.histogram(sample, _BINS)
    heights = np.convolve(np.pad(counts, 2), [1, 2, 1], mode="same")
    peaks, found = find_peaks(heights, height=_LEAST_PEAK * heights.max(), prominence=0)
    clear = peaks[found["prominences"] > _PEAK_PROMINENCE * heights[peaks]] - 2
    return tuple(((edges[clear] + edges[clear + 1]) / 2).tolist())
