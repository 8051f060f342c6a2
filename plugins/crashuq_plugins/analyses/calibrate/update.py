"""The joint posterior of the parameters that the tests bear on, as a map from independent variables."""

from __future__ import annotations

from collections.abc import Collection

import attrs
import numpy as np

import crashuq
from crashuq import Array, Parameters
from crashuq.toolkit.samples import sobol_points
from crashuq_plugins.analyses.calibrate.inference import Inference
from crashuq_plugins.analyses.calibrate.mixture import NormalMixture

_FITTED_POINTS = 8192
_CHECKED_POINTS = 4096
_WORST_SHARE = 0.01  # a point that is less likely than this share of the chains' does not fit the tests
_BLURRED = 0.01  # the excess of such points from which the mixture is taken to blur the posterior


@attrs.frozen(eq=False)
class Update(crashuq.Storable):
    """What the tests have changed of a prior, in the space of its standard normal variables.

    Its methods take the `names` of their columns: those of `prior`, in any order.

    Attributes:
        prior: The informed parameters and those that depend on them, in the order that defines that space.
        informed: The parameters whose variables follow `mixture`; all others stay standard normal.
        knots: For each discrete one among them, quantiles of the mixture and those of the chains that they stand for.
            A mixture cannot end sharply, and would leave some probability to a value that the tests rule out.
        points: The chains' own values of the informed variables, if the mixture blurs them.
        blur: Then, the share of the mixture's points that do not fit the tests.
    """

    prior: Parameters
    informed: tuple[str, ...]
    mixture: NormalMixture
    knots: dict[str, Array]
    points: Array | None = None
    blur: float = 0.0

    @classmethod
    def fit(cls, inference: Inference, informed: Collection[str], prior: Parameters, seed: int) -> Update:
        from scipy.special import ndtri

        rng = np.random.default_rng([seed, 2])
        columns = [inference.space.varying.index(name) for name in informed]
        points = inference.chains.points[:, columns]
        mixture = NormalMixture.fit(points[:: max(1, len(points) // _FITTED_POINTS)], seed)
        in_mixture = mixture.from_normal(ndtri(sobol_points(len(columns), _CHECKED_POINTS, seed)))
        in_chains = np.resize(rng.permutation(points), in_mixture.shape)
        knots = {}
        for position, name in enumerate(informed):
            if prior[name].choices:
                knots[name] = np.sort([in_mixture[:, position], in_chains[:, position]], axis=1)
                in_mixture[:, position] = np.interp(in_mixture[:, position], *knots[name])
        update = cls(prior, tuple(informed), mixture, knots)

        Z = rng.standard_normal((2, _CHECKED_POINTS, inference.space.size))
        Z[:, :, columns] = [in_chains, in_mixture]
        of_chains, of_mixture = map(inference.log_likelihood, Z)
        worst_fit = np.quantile(of_chains, _WORST_SHARE, method="lower")
        blur = float(np.mean(of_mixture < worst_fit) - _WORST_SHARE)
        return attrs.evolve(update, points=points, blur=blur) if blur > _BLURRED else update

    def from_unit(self, names: list[str], U: Array) -> Array:
        """Uniform points as the posterior's. Where the mixture blurs it, they choose among the chains' points."""
        from scipy.special import ndtri

        Z = ndtri(np.clip(U, 1e-16, 1 - 1e-16))
        if self.points is None:
            return self.from_normal(names, Z)
        columns = [names.index(name) for name in self.informed]
        rows = np.minimum(U[:, columns[0]] * len(self.points), len(self.points) - 1).astype(int)
        Z[:, columns] = self.points[rows]
        return self._through_prior(names, Z)

    def from_normal(self, names: list[str], Z: Array) -> Array:
        """Independent standard normal points as the posterior's, by a smooth map."""
        columns, mixture = self._in_order_of(names)
        moved = Z.copy()
        moved[:, columns] = mixture.from_normal(Z[:, columns])
        for name, (of_mixture, of_chains) in self.knots.items():
            moved[:, names.index(name)] = np.interp(moved[:, names.index(name)], of_mixture, of_chains)
        return self._through_prior(names, moved)

    def to_normal(self, names: list[str], X: Array) -> Array:
        """The inverse of `from_normal`."""
        in_prior = self.prior.to_normal(X[:, [names.index(name) for name in self.prior]])
        Z = in_prior[:, [self.prior.index(name) for name in names]]
        for name, (of_mixture, of_chains) in self.knots.items():
            Z[:, names.index(name)] = np.interp(Z[:, names.index(name)], of_chains, of_mixture)
        columns, mixture = self._in_order_of(names)
        Z[:, columns] = mixture.to_normal(Z[:, columns])
        return Z

    def _through_prior(self, names: list[str], Z: Array) -> Array:
        X = self.prior.from_normal(Z[:, [names.index(name) for name in self.prior]])
        return X[:, [self.prior.index(name) for name in names]]

    def _in_order_of(self, names: list[str]) -> tuple[list[int], NormalMixture]:
        """The columns of the informed parameters among `names`, and their mixture in that order."""
        columns = [column for column, name in enumerate(names) if name in self.informed]
        return columns, self.mixture.reordered(np.array([self.informed.index(names[column]) for column in columns]))
