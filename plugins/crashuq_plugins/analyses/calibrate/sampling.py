"""Sampling a posterior whose prior is standard normal: tempering finds its modes, and emcee's chains explore them."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.calibrate.mixture import NormalMixture, log_sum_exp

LogLikelihood = Callable[[Array], Array]

CONVERGED_R_HAT = 1.1
_FEWEST_STEPS = 150  # for a mean within about a hundredth of a standard deviation
_PRIOR_POINTS_PER_WALKER = 8  # the first stage looks at more points, so as not to miss a small mode
_KEPT_SHARE = 0.5  # the effective share of the walkers that each rise of the temperature's power leaves
_STEPS_PER_STAGE = 10
_MAX_STAGES = 200
_STEPS_PER_ROUND = 75
_DIFFERENCE_SHARE = 0.15  # of the steps
_WEAK_INFLUENCE = 0.1  # on the log-likelihood
_KEPT_VALUES = 10**7  # longer chains are thinned
_KEPT_STEPS = 32  # of each chain, spread over its second half


@attrs.frozen(eq=False)
class Ensemble:
    """Walkers that roughly follow the posterior, and the logarithm of the evidence, the prior's mean likelihood."""

    walkers: Array
    log_evidence: float


@attrs.frozen(eq=False)
class Chains:
    """A posterior sample, ordered by walker, with the worst split R-hat and the least effective size of any column."""

    points: Array
    steps: int
    r_hat: float
    effective_size: float


def temper(log_likelihood: LogLikelihood, dimensions: int, count: int, rng: np.random.Generator) -> Ensemble:
    """Lead `count` walkers from the prior to the posterior, by raising the likelihood's power from 0 to 1.

    This is sequential Monte Carlo (Del Moral et al. 2006). Each mode keeps walkers by its probability.
    """
    walkers = rng.standard_normal((_PRIOR_POINTS_PER_WALKER * count, dimensions))
    power = 0.0
    log_evidence = 0.0
    for stage in range(_MAX_STAGES):
        logarithms = log_likelihood(walkers)
        rise = _next_rise(logarithms, 1 - power, _KEPT_SHARE * count) if stage < _MAX_STAGES - 1 else 1 - power
        log_total = float(log_sum_exp(rise * logarithms))
        log_evidence += log_total - np.log(len(walkers))
        cumulative = np.cumsum(np.exp(rise * logarithms - log_total))
        chosen = np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)
        is_last = rise == 1 - power
        power += rise
        walkers = _run(log_likelihood, power, walkers[chosen], walkers[chosen], _STEPS_PER_STAGE, rng)[-1]
        if is_last:
            break
    return Ensemble(walkers, log_evidence)


def _next_rise(logarithms: Array, most: float, effective_size: float) -> float:
    """The largest rise of the power, up to `most`, whose weights leave this effective number of walkers."""
    from scipy.optimize import brentq

    finite = logarithms[np.isfinite(logarithms)]
    wanted = min(effective_size, _KEPT_SHARE * len(finite))

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * (finite - finite.max()))
        return float(weights.sum() ** 2 / (weights @ weights) - wanted)

    return most if surplus(np.log(most)) >= 0 else float(np.exp(brentq(surplus, -720, np.log(most), xtol=1e-3)))


def run_chains(log_likelihood: LogLikelihood, walkers: Array, max_steps: int, rng: np.random.Generator) -> Chains:
    """Move the walkers in rounds until their chains agree. The first half of each chain is dropped."""
    thinning = int(np.clip(max_steps * walkers.size // _KEPT_VALUES, 1, _STEPS_PER_ROUND // 5))
    history = walkers[None]
    sample = walkers
    steps = 0
    with crashuq.progress("Markov chains"):
        while steps < max_steps:
            more = min(max(_STEPS_PER_ROUND, steps // 2), max_steps - steps)
            history = np.concatenate([history, _run(log_likelihood, 1, history[-1], sample, more, rng, thinning)])
            steps += more
            kept = history[len(history) // 2 :]
            spaced = kept[np.linspace(0, len(kept) - 1, _KEPT_STEPS).astype(int)]
            points = spaced.transpose(1, 0, 2).reshape(-1, walkers.shape[1])
            sample = points[:: _KEPT_STEPS // 8]
            r_hat, effective_size = convergence(kept)
            if r_hat <= CONVERGED_R_HAT and steps >= _FEWEST_STEPS:
                break
    return Chains(points, steps, r_hat, min(effective_size, len(points)))


def convergence(chains: Array) -> tuple[float, float]:
    """The worst split R-hat and the least effective sample size of `chains`, of shape (steps, walkers, columns).

    Both come from the scatter between the chains' means (Gelman et al., Bayesian Data Analysis, section 11.4), so a
    walker that is stuck in one mode counts as one point. The distances from the median are checked too.
    """
    steps = len(chains) // 2
    halves = np.concatenate([chains[:steps], chains[-steps:]], axis=1)
    values = np.concatenate([halves, np.abs(halves - np.median(halves, axis=(0, 1)))], axis=2)
    within = values.var(axis=0, ddof=1).mean(axis=0)
    between = values.mean(axis=0).var(axis=0, ddof=1)
    total = (steps - 1) / steps * within + between
    return float(np.sqrt(np.max(total / np.maximum(within, 1e-300)))), float(halves.shape[1] * np.min(total / between))


def influences(log_likelihood: LogLikelihood, sample: Array, rng: np.random.Generator, points: int = 64) -> Array:
    """For each column, how much the log-likelihood changes on average if it is drawn anew at so many `points`."""
    chosen = rng.permutation(sample)[:points]
    is_redrawn = np.eye(sample.shape[1], dtype=bool)[:, None]
    redrawn = np.where(is_redrawn, rng.standard_normal(chosen.shape), chosen)
    changes = log_likelihood(np.concatenate(redrawn)).reshape(len(redrawn), -1) - log_likelihood(chosen)
    return np.asarray(np.abs(changes).mean(axis=1))


def _run(
    log_likelihood: LogLikelihood,
    power: float,
    walkers: Array,
    sample: Array,
    steps: int,
    rng: np.random.Generator,
    thinning: int = 1,
) -> Array:
    """The walkers after every `thinning` steps, as (states, walkers, columns). The proposals are fitted to `sample`."""
    import emcee

    from crashuq_plugins.analyses.calibrate.moves import DifferenceMove, MixtureMove

    seed = int(rng.integers(2**32))
    # A mixture of few columns is fitted far better, so those that hardly matter are proposed from their prior.
    effects = power * influences(log_likelihood, sample, rng)
    matters = effects >= min(_WEAK_INFLUENCE, effects.max())
    mixture = NormalMixture.fit(sample[:, matters], seed).padded(matters)
    moves = [(MixtureMove(mixture), 1 - _DIFFERENCE_SHARE), (DifferenceMove(), _DIFFERENCE_SHARE)]

    def log_posterior(Z: Array) -> Array:
        return np.asarray(power * log_likelihood(Z) - np.square(Z).sum(axis=1) / 2)

    sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
    start = emcee.State(walkers, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(start, math.ceil(steps / thinning), thin_by=thinning, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())
