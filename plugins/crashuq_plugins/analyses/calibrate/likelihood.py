"""How likely the tests are at given parameters, with the errors of the tests, the metamodels and the model itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, Function, InputError
from crashuq_plugins.analyses.calibrate.mixture import log_sum_exp
from crashuq_plugins.analyses.calibrate.observations import Observation

# The metamodels' errors are taken from the runs that are most like the test: about this share, and at least so many.
_NEAR_SHARE = 0.15
_NEAR_RUNS = 15
_FREEDOM = 5  # of the Student distribution by which runs with large errors get less weight in the covariance
_REWEIGHTINGS = 3
_SIZE_PRIOR = 2  # draws each run's size towards 1, as strongly as so many numbers would
_NEGLIGIBLE = 1e-6  # the metamodels' variance over the tests'
_ERROR_SIZES = 24  # so many quantiles stand for how the size of the metamodels' error differs from run to run
_UNSEEN_SIZE = 2.5  # one more is so many times the largest, for places unlike any run
_SIZES_PER_DECADE = 4  # of the inadequacy's grid
_LARGEST_INADEQUACY = 3.0  # in units of the outputs' scatter, or of the tests' distance from their mean if larger
_INADEQUACY_SHAPES: tuple[Callable[[Array], Array], ...] = (
    lambda lag: np.exp(-lag / 0.05),
    lambda lag: (1 + lag / 0.1) * np.exp(-lag / 0.1),
    lambda lag: (1 + lag / 0.5) * np.exp(-lag / 0.5),
)
"""Equally likely correlations along a curve, with the lag in durations: rough, wavy and smooth (Matern 1/2 and 3/2)."""


class NormalErrors:
    """Normal errors with the covariance `fixed` + size^2 `scaled`, where each of the `sizes` is equally likely.

    One basis makes both matrices diagonal, so many sizes cost little more than one.
    """

    def __init__(self, fixed: Array, scaled: Array, sizes: Array) -> None:
        from scipy.linalg import eigh

        units = np.sqrt(np.diag(fixed))
        correlation = fixed / np.outer(units, units) + 1e-10 * np.eye(len(units))
        ratios, basis = eigh(scaled / np.outer(units, units), correlation)
        variances = 1 + np.outer(np.maximum(ratios, 0), np.square(sizes))
        self.sizes = sizes
        self._basis = basis / units[:, None]
        self._precisions = 1 / variances
        self._log_heights = np.linalg.slogdet(self._basis)[1] - np.log(2 * np.pi * variances).sum(axis=0) / 2

    def log_densities(self, residuals: Array) -> Array:
        """The log density of each row of `residuals` for each size, of shape (rows, sizes)."""
        return np.asarray(self._log_heights - np.square(residuals @ self._basis) @ self._precisions / 2)


class Comparison:
    """The tests beside a function's predictions, each reduced to its window means, and all in one row of numbers.

    Attributes:
        measured: The tests' numbers.
        slices: Which of them belong to each observation.
    """

    def __init__(self, function: Function, observations: Sequence[Observation]) -> None:
        self.function = function
        self.observations = observations
        means = [observation.window_means(observation.values) for observation in observations]
        ends = np.cumsum([len(part) for part in means])
        self.measured = np.concatenate(means)
        self.slices = [slice(end - len(part), end) for end, part in zip(ends, means, strict=True)]
        self._averaging = [item.averaging_matrix(function.layout(item.output)) for item in observations]

    def reduce(self, values: dict[str, Array]) -> Array:
        """The function's values as the tests' numbers, of shape (points, numbers)."""
        parts = []
        for observation, matrix in zip(self.observations, self._averaging, strict=True):
            curves = values[observation.output].reshape(-1, len(matrix))
            used = np.flatnonzero(matrix.any(axis=1))
            compared = slice(used[0], used[-1] + 1)  # a gap at another time does no harm
            parts.append(curves[:, compared] @ matrix[compared])
        return np.hstack(parts)

    def residuals(self, X: Array) -> Array:
        return np.asarray(self.measured - self.reduce(self.function(X)))

    def held_out(self, runs: crashuq.Runs) -> tuple[Array, Array]:
        """The runs' numbers, and the errors of their cross-validated predictions; 0 for an exact output."""
        actual = []
        errors = []
        for observation in self.observations:
            name = observation.output
            matrix = observation.averaging_matrix(runs.outputs[name])
            values = runs.outputs[name].values.reshape(len(runs), -1)
            actual.append(np.nan_to_num(values) @ matrix)
            predicted = self._held_out_predictions(name, runs).reshape(values.shape)
            errors.append(np.nan_to_num(values - predicted) @ matrix)
        return np.hstack(actual), np.hstack(errors)

    def _held_out_predictions(self, name: str, runs: crashuq.Runs) -> Array:
        validation = self.function.error(name)
        if validation is None:
            return runs.outputs[name].values
        if validation.predicted is not None:
            return validation.predicted
        surrogates = self.function.surrogates(name)
        if list(surrogates) != [name]:
            raise InputError(
                f"'{name}' has too many steps to keep its errors. Resample it, or add [metamodels.{name}]."
            )
        return surrogates[name].held_out(np.arange(len(runs)))


@attrs.frozen(eq=False)
class Likelihood:
    """The likelihood of the tests, averaged over equally likely `errors` and their sizes."""

    comparison: Comparison
    errors: Sequence[NormalErrors]

    def __call__(self, X: Array) -> Array:
        """Its logarithm at each point; minus infinity where the model fails."""
        with np.errstate(invalid="ignore", over="ignore"):
            terms = self._log_terms(X)
            logarithms = log_sum_exp(terms) - np.log(terms.shape[1])
        return np.where(np.isfinite(logarithms), logarithms, -np.inf)

    def _log_terms(self, X: Array) -> Array:
        residuals = self.comparison.residuals(X)
        return np.hstack([errors.log_densities(residuals) for errors in self.errors])

    def draw_sizes(self, X: Array, rng: np.random.Generator) -> Array:
        """For each point, a size of the errors from its posterior, drawn by the Gumbel-max rule."""
        terms = self._log_terms(X)
        sizes = np.concatenate([errors.sizes for errors in self.errors])
        return np.asarray(sizes[np.argmax(terms + rng.gumbel(size=terms.shape), axis=1)])


@attrs.frozen(eq=False)
class KnownErrors:
    """The covariances of the tests' and of the metamodels' errors in a comparison's numbers.

    Attributes:
        metamodel_sizes: Equally likely factors on the metamodels' error, which is far larger in some runs than in most.
    """

    comparison: Comparison
    test: Array
    metamodel: Array
    metamodel_sizes: Array

    @classmethod
    def of(cls, comparison: Comparison, problem: crashuq.Problem) -> KnownErrors:
        from scipy.linalg import block_diag

        test = block_diag(*(observation.error_covariance() for observation in comparison.observations))
        if not comparison.function.folds:
            return cls(comparison, test, np.zeros(test.shape), np.ones(1))
        actual, errors = comparison.held_out(problem.runs)
        weights = _nearness(actual - errors, comparison)
        metamodel, sizes = _covariance_and_sizes(errors, weights, test)
        return cls(comparison, test, metamodel + _dropped_covariance(comparison.function, problem.runs, errors), sizes)

    @property
    def mean_metamodel(self) -> Array:
        """The covariance of the metamodels' error, averaged over its sizes."""
        return np.asarray(self.metamodel * np.mean(np.square(self.metamodel_sizes)))

    def if_adequate(self) -> Likelihood:
        """The likelihood if the model is right at some values of the parameters."""
        return Likelihood(self.comparison, [NormalErrors(self.test, self.metamodel, self.metamodel_sizes)])

    def if_inadequate(self, scales: dict[str, Array], prior_mean: Array) -> Likelihood:
        """The likelihood if the model has an error of its own, a Gaussian process (Kennedy and O'Hagan 2001).

        Its standard deviation is one unknown size times the `scales` of each output. That size has a log-uniform
        prior, from what the known errors would hide to more than the tests' distance from the `prior_mean`.
        """
        comparison = self.comparison
        known = self.test + self.mean_metamodel
        scale = comparison.reduce(scales)[0]
        smallest = np.min(np.sqrt(np.diag(known)) / scale) / 2
        distance = np.max(np.abs(comparison.measured - prior_mean) / scale)
        largest = _LARGEST_INADEQUACY * max(1, distance, smallest)
        sizes = np.geomspace(smallest, largest, 2 + int(_SIZES_PER_DECADE * np.log10(largest / smallest)))

        outputs = []
        times = []
        for observation in comparison.observations:
            layout = comparison.function.layout(observation.output)
            time = np.zeros(1)
            if observation.time is not None and isinstance(layout, crashuq.History):
                time = observation.window_means(observation.time) / np.ptp(layout.time)
            times += time.tolist()
            outputs += [observation.output] * len(time)
        lags = np.abs(np.subtract.outer(times, times))
        amplitudes = np.outer(scale, scale) * np.equal.outer(outputs, outputs)
        shapes = [amplitudes * correlation(lags) for correlation in _INADEQUACY_SHAPES]
        return Likelihood(comparison, [NormalErrors(known, shape, sizes) for shape in shapes])


def _nearness(predicted: Array, comparison: Comparison) -> Array:
    """A weight for each run, which falls with its rank by the distance of its prediction from the tests."""
    distances = np.zeros(len(predicted))
    for part in comparison.slices:
        squares = np.square(predicted[:, part] - comparison.measured[part]).mean(axis=1)
        distances += squares / (predicted[:, part].var(axis=0).mean() or np.inf)
    ranks = np.searchsorted(np.sort(distances), distances)
    near_runs = max(_NEAR_SHARE * len(ranks), _NEAR_RUNS)
    weights = np.exp(-ranks / near_runs)
    return np.asarray(weights / weights.sum())


def _covariance_and_sizes(errors: Array, weights: Array, test: Array) -> tuple[Array, Array]:
    """The covariance of a typical run's error, and equally likely factors on it.

    A few runs have errors many times the usual size. They get less weight in the covariance, as in the EM algorithm
    for Student's distribution, and show in the factors.
    """
    squared_sizes = np.ones(len(errors))
    for _ in range(_REWEIGHTINGS + 1):
        shares = weights / squared_sizes / np.sum(weights / squared_sizes)
        covariance = errors.T @ (shares[:, None] * errors)
        precision = np.linalg.inv(covariance + test)
        visible = precision @ covariance  # its eigenvalues are near 1 where these errors exceed the tests'
        if np.trace(visible) < _NEGLIGIBLE:
            return covariance, np.ones(1)
        distances = np.sum(errors @ precision * errors, axis=1)
        # Each run is measured by the covariance of the others (Sherman and Morrison), as a new one would be.
        observed = distances / np.maximum(1 - shares * distances, 1e-6) / np.trace(visible)
        numbers = np.trace(visible) ** 2 / np.trace(visible @ visible)  # how many show a run's size
        squared_sizes = (numbers * observed + _FREEDOM) / (numbers + _FREEDOM)
    squared_sizes = (numbers * observed + _SIZE_PRIOR) / (numbers + _SIZE_PRIOR)
    levels = (np.arange(_ERROR_SIZES) + 0.5) / _ERROR_SIZES
    sizes = np.sqrt(np.quantile(squared_sizes, levels, weights=weights, method="inverted_cdf"))
    return covariance, np.append(sizes, _UNSEEN_SIZE * sizes[-1])


def _dropped_covariance(function: Function, runs: crashuq.Runs, errors: Array) -> Array:
    """What the metamodels miss of the parameters that a screening dropped: the excess of the errors in its runs."""
    columns = [runs.parameters.index(name) for name in function.held]
    varies = (runs.X[:, columns] != function.held.nominal).any(axis=1)
    if not varies.any() or varies.all():
        return np.zeros((errors.shape[1],) * 2)
    excess = np.square(errors[varies]).mean(axis=0) - np.square(errors[~varies]).mean(axis=0)
    moments = errors[varies].T @ errors[varies] / varies.sum()
    shares = np.sqrt(np.maximum(excess, 0) / np.maximum(np.diag(moments), 1e-300))
    return np.asarray(moments * np.outer(shares, shares))
