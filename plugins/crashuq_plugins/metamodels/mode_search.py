"""The search of `mop` over the principal modes of a curve or field: group by group, a blend of what predicts best."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.basis import Basis
from crashuq_plugins.metamodels.mode_groups import ModeProcess, ProcessFit, find_metric, solve_process
from crashuq_plugins.metamodels.polynomial import PolynomialPredictor, least_squares
from crashuq_plugins.metamodels.scaling import InputScaling

_GROUP_EDGES = (0, 1, 2, 4, 8, 16, 48)
_LEADING_MODES = 8
_LEAST_PROCESS_RUNS = 6
_NEGLIGIBLE_BESIDE_ERROR = 0.02
_NEGLIGIBLE_SHARE = 1e-10
_WORTHWHILE_BESIDE_ERROR = 0.03
_WORTHWHILE_SHARE = 1e-6
_LEAST_WEIGHT = 0.05
_BLOCK_POINTS = 8192


@attrs.frozen(eq=False)
class ModeChain(Predictor):
    """Predicts modes in order: the polynomials add to the modes from their `starts` on, then each process in turn.

    A process reads the scaled inputs and the first modes over their `spreads`, but only those that are complete.
    """

    scaling: InputScaling
    spreads: Array
    offsets: Array
    polynomials: tuple[Predictor, ...]
    starts: tuple[int, ...]
    processes: tuple[ModeProcess, ...]

    def predict(self, X: Array) -> Array:
        modes = np.tile(self.offsets, (len(X), 1))
        for first in range(0, len(X), _BLOCK_POINTS):
            points, part = X[first : first + _BLOCK_POINTS], modes[first : first + _BLOCK_POINTS]
            for polynomial, start in zip(self.polynomials, self.starts, strict=True):
                values = polynomial.predict(points)
                part[:, start : start + values.shape[1]] += values
            inputs = self.scaling(points)
            for process in self.processes:
                part += process(np.hstack([inputs, part[:, : len(self.spreads)] / self.spreads]))
        return modes

    def used_inputs(self) -> Sequence[int]:
        used = {column for polynomial in self.polynomials for column in polynomial.used_inputs() or ()}
        for process in self.processes:
            used.update(self.scaling.columns[process.metric[: len(self.scaling.columns)].any(axis=1)].tolist())
        return sorted(used)


@attrs.frozen(eq=False)
class _Candidate:
    method: str
    errors: Array
    inputs: Sequence[int] = ()
    polynomial: PolynomialPredictor | None = None
    fit: int | None = None


class ModeSearch:
    """Takes `y` as principal coordinates of distinct points in random order. `chain` and `ranking` are the result."""

    def __init__(self, data: TrainingData) -> None:
        self.data, self.modes = data, data.y[:, : _GROUP_EDGES[-1]]
        self.scaling = InputScaling.of(data.X, data.parameters)
        self.inputs = self.scaling(data.X)
        self.spreads = np.sqrt(np.square(self.modes[:, :_LEADING_MODES]).mean(axis=0))
        self.readable = np.zeros(len(self.spreads), bool)
        self.proven = np.zeros(self.inputs.shape[1], bool)
        self.fitted, self.offsets = np.zeros(self.modes.shape), np.zeros(self.modes.shape[1])
        self.fits: list[ProcessFit] = []
        self.fit_weights: list[Array] = []
        self.polynomials: dict[int, list[Predictor]] = {}
        self.gains: dict[str, float] = {"constant": 0.0}
        self.shares: dict[str, float] = {}
        self.read: dict[str, set[int]] = {}
        self.count, self.error = 0, 0.0
        squares = np.square(data.y).sum(axis=0)
        self.total = float(squares.sum())
        for start, stop in itertools.pairwise(_GROUP_EDGES):
            if squares[start:].sum() <= _NEGLIGIBLE_BESIDE_ERROR * self.error + _NEGLIGIBLE_SHARE * self.total:
                break
            self._add_group(slice(start, min(stop, self.modes.shape[1])))

    def _features(self) -> Array:
        return np.hstack([self.inputs, self.fitted[:, : len(self.spreads)] / self.spreads])

    def _add_group(self, group: slice) -> None:
        y = self.modes[:, group]
        if len(y) < _LEAST_PROCESS_RUNS:
            self.proven[:] = True
        candidates = self._candidates(group)
        # Every process slows all predictions, and may bring idle inputs in, so it must earn its place.
        before = _least_error(candidates)
        worthwhile = _WORTHWHILE_BESIDE_ERROR * (self.error + before) + _WORTHWHILE_SHARE * self.total
        proven = self.proven
        if len(y) >= _LEAST_PROCESS_RUNS and proven.size and before > worthwhile and self._add_process(group):
            more = self._candidates(group)
            if _least_error(more) < before - worthwhile:
                candidates = more
            else:
                self.proven = proven
                del self.fits[-1], self.fit_weights[-1]
        errors = np.column_stack([candidate.errors.ravel() for candidate in candidates])
        weights = _blend(errors)
        for candidate, weight in zip(candidates, weights, strict=True):
            if weight:
                self._include(candidate, float(weight), group)
        left = np.square(errors @ weights).reshape(y.shape).sum(axis=0)
        self.error += float(left.sum())
        # A mode that is mostly noise would tell the later ones what no new point can know.
        self.readable[group] = (left < 0.5 * np.square(y).sum(axis=0))[: len(self.readable[group])]
        squares = np.square(errors).sum(axis=0)
        for method in dict.fromkeys(candidate.method for candidate in candidates):
            own = np.array([candidate.method == method for candidate in candidates])
            self.gains[method] = self.gains.get(method, 0.0) + float(squares[0] - squares[own].min())
            self.shares[method] = self.shares.get(method, 0.0) + float(weights[own].sum() * np.square(y).sum())
            self.read.setdefault(method, set()).update(candidates[own.argmax()].inputs)

    def _candidates(self, group: slice) -> list[_Candidate]:
        y, inputs = self.modes[:, group], np.unique(self.scaling.columns[self.proven]).tolist()
        return [
            _Candidate("constant", y * len(y) / (len(y) - 1)),
            *self._polynomials(y, inputs),
            *(_Candidate("gp", fit.errors[:, group], inputs, fit=index) for index, fit in enumerate(self.fits)),
        ]

    def _add_process(self, group: slice) -> bool:
        features, usable = self._features(), np.r_[np.ones_like(self.proven), self.readable]
        tuning, scaled = find_metric(
            features[:, usable],
            self.modes[:, group],
            np.r_[~self.proven, np.zeros_like(self.readable)][usable],
            try_gaussian=len(self.fits) < 2 or self.fits[-1].process.kernel == "gaussian",
            try_slope=not self.readable.any() and group.stop - group.start == 1,
        )
        if scaled.size:
            metric = np.zeros((len(usable), scaled.shape[1]))
            metric[usable] = scaled
            self.proven = self.proven | metric[: len(self.proven)].any(axis=1)
            self.fits.append(solve_process(features, self.modes, tuning, metric))
            self.fit_weights.append(np.zeros(self.modes.shape[1]))
        return bool(scaled.size)

    def _polynomials(self, y: Array, inputs: list[int]) -> list[_Candidate]:
        X, found = self.data.X, []
        data = attrs.evolve(self.data, X=np.where(np.isin(np.arange(X.shape[1]), inputs), X, X[0]), y=y)
        features = int(self.proven.sum())
        for method, degree, terms in (
            ("linear", 1, features + 1),
            ("polynomial", 2, (features + 1) * (features + 2) // 2),
        ):
            if not inputs or terms > min(0.8 * len(X), 500):
                break
            basis = Basis.for_runs(data, degree)
            coefficients, leverage = least_squares(basis, data)
            if leverage.max() > 1 - 1e-6:
                break
            polynomial = PolynomialPredictor(basis, coefficients)
            errors = (y - polynomial.predict(X)) / (1 - leverage[:, None])
            found.append(_Candidate(method, errors, inputs, polynomial))
        return found

    def _include(self, candidate: _Candidate, weight: float, group: slice) -> None:
        if candidate.polynomial is not None:
            polynomial = attrs.evolve(candidate.polynomial, coefficients=weight * candidate.polynomial.coefficients)
            self.polynomials.setdefault(group.start, []).append(polynomial)
            self.fitted[:, group] += polynomial.predict(self.data.X)
        elif candidate.fit is not None:
            fit = self.fits[candidate.fit]
            self.fit_weights[candidate.fit][group] = weight
            self.offsets[group] += weight * fit.offsets[group]
            if group.start < len(self.spreads):
                self.fitted[:, group] += weight * (fit.process(self._features())[:, group] + fit.offsets[group])
        else:
            return
        self.count = group.stop

    @property
    def chain(self) -> ModeChain:
        count, leading = self.count, min(self.count, len(self.spreads))
        processes = tuple(
            attrs.evolve(
                fit.process,
                metric=fit.process.metric[: len(self.proven) + leading],
                weights=(fit.process.weights * weights)[:, :count],
            )
            for fit, weights in zip(self.fits, self.fit_weights, strict=True)
            if weights.any()
        )
        polynomials = tuple(polynomial for group in self.polynomials.values() for polynomial in group)
        starts = tuple(start for start, group in self.polynomials.items() for _ in group)
        return ModeChain(self.scaling, self.spreads[:leading], self.offsets[:count], polynomials, starts, processes)

    @property
    def ranking(self) -> list[dict[str, Any]]:
        """Each method's leave-one-out CoP if it stood alone, and its share of the blend."""
        runs, shares = len(self.data), self.shares or {"constant": 1.0}
        ranking = [
            {
                "method": method,
                "cop": 1 - (runs / (runs - 1)) ** 2 + gain / self.total if self.total else float("nan"),
                "inputs": [self.data.parameters.names[column] for column in sorted(self.read.get(method, ()))],
                "weight": shares.get(method, 0.0) / sum(shares.values()),
            }
            for method, gain in self.gains.items()
        ]
        return sorted(ranking, key=lambda entry: -self.gains[str(entry["method"])])


def _least_error(candidates: Sequence[_Candidate]) -> float:
    errors = np.column_stack([candidate.errors.ravel() for candidate in candidates])
    return float(np.square(errors @ _blend(errors)).sum())


def _blend(errors: Array) -> Array:
    """Weights, none negative and one in sum, for the least blend of the columns. The first is the mean's error."""
    from scipy.optimize import nnls

    sizes = np.linalg.norm(errors, axis=0)
    if (exact := sizes < 1e-8 * sizes[0]).any():  # the simplest of those that rounding alone tells apart
        return np.eye(len(sizes))[exact.argmax()]
    system = np.vstack([np.linalg.qr(errors, mode="r") / sizes, sizes.min() / sizes])
    weights = nnls(system, np.eye(len(system))[-1])[0] / sizes
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
