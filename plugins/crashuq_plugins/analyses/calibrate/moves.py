"""How emcee proposes steps. Import this late: emcee takes long to load."""

from __future__ import annotations

from typing import Any

import emcee
import numpy as np

from crashuq import Array
from crashuq_plugins.analyses.calibrate.mixture import NormalMixture, log_sum_exp

_FRESH_SHARE = 0.7  # of the mixture's proposals


class MixtureMove(emcee.moves.MHMove):
    """A step that leaves a normal mixture unchanged, so it is accepted as often as that fits the posterior.

    Most walkers get a fresh draw, which may lie in another mode. The others take a Crank-Nicolson step of
    random length within a component (Cotter et al. 2013).
    """

    def __init__(self, mixture: NormalMixture) -> None:
        super().__init__(self._propose)
        self.mixture = mixture

    def _propose(self, points: Array, random: Any) -> tuple[Array, Array]:
        mixture = self.mixture
        terms = mixture.log_terms(points)
        is_fresh = random.rand(len(points)) < _FRESH_SHARE
        log_odds = np.where(is_fresh[:, None], np.log(mixture.weights), terms)
        component = np.argmax(log_odds + random.gumbel(size=terms.shape), axis=1)
        length = np.where(is_fresh, 1, 10 ** -random.rand(len(points)))[:, None]
        noise = np.einsum("pij,pj->pi", mixture.factors[component], random.randn(*points.shape))
        means = mixture.means[component]
        proposed = means + np.sqrt(1 - length**2) * (points - means) + length * noise
        return proposed, log_sum_exp(terms) - mixture.log_density(proposed)


class DifferenceMove(emcee.moves.RedBlueMove):
    """Differential evolution (ter Braak 2006), with lengths from a whole jump between modes down to a hundredth."""

    def get_proposal(self, sample: Array, complement: list[Array], random: Any) -> tuple[Array, Array]:
        others = np.concatenate(complement)
        first, second = random.randint(len(others), size=(2, len(sample)))
        length = np.minimum(10 ** random.uniform(-2, 0.2, (len(sample), 1)), 1)
        return sample + length * (others[first] - others[second]), np.zeros(len(sample))
