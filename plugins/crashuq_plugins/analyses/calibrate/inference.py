"""From the tests to a posterior sample, and the decision whether the model can explain them at all."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, InputError, Parameters
from crashuq_plugins.analyses.calibrate.likelihood import KnownErrors, Likelihood
from crashuq_plugins.analyses.calibrate.sampling import Chains, influences, run_chains, temper

_INADEQUATE_FROM = float(np.log(10))  # odds of 10 to 1 are "strong evidence" on Jeffreys' scale
_PROBED_POINTS = 512
_SEARCHED_POINTS = 4096
_IDLE_CHANGE = 0.02  # of the log-likelihood, on average, if a variable that the tests say nothing about is drawn anew
_LEAST_DEFINED = 0.02  # the share of the prior in which the model must give the tested outputs


@attrs.frozen(eq=False)
class PriorSpace:
    """The prior as independent standard normal variables, one for each parameter that varies.

    The calibrated parameters come first, so they depend on their own variables alone. Then come the other `varying`
    ones, and last those that a screening has `dropped`. The tested specimen had unknown values of all of them.
    """

    parameters: Parameters
    calibrated: tuple[str, ...]
    varying: Parameters
    dropped: Parameters

    @classmethod
    def of(cls, function: crashuq.Function, calibrated: Sequence[str]) -> PriorSpace:
        parameters = function.parameters
        others = [name for name in parameters if name not in calibrated and not parameters[name].is_constant]
        return cls(parameters, tuple(calibrated), parameters.subset([*calibrated, *others]), function.held)

    @property
    def size(self) -> int:
        return len(self.varying) + len(self.dropped)

    def points(self, Z: Array) -> Array:
        """The `X` of all parameters at these values of the variables."""
        X = np.empty((len(Z), len(self.parameters)))
        for column, parameter in enumerate(self.parameters.values()):
            if parameter.is_constant:
                X[:, column] = parameter.nominal_number
        for group, part in zip((self.varying, self.dropped), np.split(Z, [len(self.varying)], axis=1), strict=True):
            X[:, [self.parameters.index(name) for name in group]] = group.from_normal(part)
        return X


@attrs.frozen(eq=False)
class Inference:
    """The posterior in a `PriorSpace`.

    Attributes:
        likelihood: The one that `chains` follow.
        log_odds: The logarithm of the Bayes factor for an inadequate model against an adequate one.
        scales: What each tested output's inadequacy is a multiple of.
    """

    space: PriorSpace
    likelihood: Likelihood
    chains: Chains
    log_odds: float
    scales: dict[str, Array]

    @classmethod
    def of(
        cls, space: PriorSpace, errors: KnownErrors, walkers: int, max_steps: int, rng: np.random.Generator
    ) -> Inference:
        """Weigh the model as it is against one with an error of its own, and sample the one that the tests call for."""
        comparison = errors.comparison
        in_prior = comparison.function(space.points(rng.standard_normal((4 * _PROBED_POINTS, space.size))))
        numbers = comparison.reduce(in_prior)
        is_defined = np.isfinite(numbers).all(axis=1)
        if is_defined.mean() < _LEAST_DEFINED:
            raise InputError("the model fails nearly everywhere in the parameters' ranges. Mend it, or narrow them.")
        if not is_defined.all():
            crashuq.warn(
                f"The model fails in {1 - is_defined.mean():.1%} of the prior. The calibration rules those values of "
                "the parameters out."
            )
        scales = {name: inadequacy_scale(values[is_defined]) for name, values in in_prior.items()}
        for observation in comparison.observations:
            scales[observation.output] = np.maximum(scales[observation.output], observation.std)
        adequate = errors.if_adequate()
        inadequate = errors.if_inadequate(scales, numbers[is_defined].mean(axis=0))

        with crashuq.progress("Searching the posterior"):
            if_adequate = temper(lambda Z: adequate(space.points(Z)), space.size, walkers, rng)
            if_inadequate = temper(lambda Z: inadequate(space.points(Z)), space.size, walkers, rng)
        log_odds = float(if_inadequate.log_evidence - if_adequate.log_evidence)
        is_inadequate = log_odds > _INADEQUATE_FROM
        likelihood = inadequate if is_inadequate else adequate
        start = if_inadequate if is_inadequate else if_adequate
        chains = run_chains(lambda Z: likelihood(space.points(Z)), start.walkers, max_steps, rng)
        return cls(space, likelihood, chains, log_odds, scales)

    @property
    def is_inadequate(self) -> bool:
        return self.log_odds > _INADEQUATE_FROM

    def log_likelihood(self, Z: Array) -> Array:
        return self.likelihood(self.space.points(Z))

    def most_probable(self) -> Array:
        """The `X` of the chains' point with the highest posterior density of the variables."""
        Z = self.chains.points[:: 1 + len(self.chains.points) // _SEARCHED_POINTS]
        best = np.argmax(self.log_likelihood(Z) - np.square(Z).sum(axis=1) / 2)
        return np.asarray(self.space.points(Z[[best]])[0])

    def informed(self, rng: np.random.Generator) -> list[str]:
        """The calibrated parameters on whose variables the likelihood depends."""
        effects = influences(self.log_likelihood, self.chains.points, rng, _PROBED_POINTS)
        return [name for column, name in enumerate(self.space.calibrated) if effects[column] > _IDLE_CHANGE]


def inadequacy_scale(in_prior: Array) -> Array:
    """What an output's inadequacy is a multiple of: its scatter in the prior, of shape (1, steps).

    For a curve, half of the variance is that of the step and half the mean of all, as a model may also be wrong where
    no parameter acts.
    """
    variance = np.ma.masked_invalid(in_prior.reshape(len(in_prior), -1)).var(axis=0).filled(0)
    return np.sqrt((variance + variance.mean()) / 2)[None]
