"""`mop` for curves and fields: principal modes, in groups that each get their own inputs and blend of methods."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.basis import Basis
from crashuq_plugins.metamodels.columns import inputs_of, train_columns
from crashuq_plugins.metamodels.large_fields import train_field, train_field_folds
from crashuq_plugins.metamodels.mode_groups import P, train_group
from crashuq_plugins.metamodels.polynomial import PolynomialPredictor, least_squares
from crashuq_plugins.metamodels.reduced_basis import ReducedPredictor, has_unrelated_columns
from crashuq_plugins.metamodels.scaling import varies
from crashuq_plugins.shared.principal_axes import PrincipalAxes, principal_scores

P |= {"edges": (0, 1, 2, 3, 4, 6, 8, 12, 18, 28, 48), "stop": 0.02, "opt": 2.0}


@attrs.frozen(eq=False)
class ModeBlend(Predictor):
    """Each part adds its weighted prediction to the modes from its `start` on."""

    modes: int
    parts: tuple[Predictor, ...]
    starts: tuple[int, ...]
    weights: tuple[float, ...]

    def predict(self, X: Array) -> Array:
        coordinates = np.zeros((len(X), self.modes))
        for part, start, weight in zip(self.parts, self.starts, self.weights, strict=True):
            values = part.predict(X)
            coordinates[:, start : start + values.shape[1]] += weight * values
        return coordinates

    def used_inputs(self) -> Sequence[int] | None:
        return inputs_of(self.parts)


@attrs.frozen
class _Search:
    method: crashuq.Metamodel

    def __call__(self, data: TrainingData) -> Predictor:
        scores = principal_scores(data.y)
        variances = scores.var(axis=0)
        parts, error, modes, ranks = [], 0.0, 0, {}
        for start, stop in itertools.pairwise(P["edges"]):
            if variances[start:].sum() <= P["stop"] * error + 1e-9 * variances.sum():
                break
            group = attrs.evolve(data, y=scores[:, start:stop])
            found = list(_candidates(group))
            weights, e = _blend(np.column_stack([f[2].ravel() for f in found]))
            error += e / len(data)
            for (name, predictor, _), w in zip(found, weights, strict=True):
                ranks[name] = ranks.get(name, 0) + w * group.y.var(0).sum() / variances.sum()
                if w and predictor is not None:
                    parts.append((predictor, start, float(w)))
                    modes = start + group.y.shape[1]
        blend = ModeBlend(modes, *map(tuple, zip(*parts, strict=True))) if parts else ModeBlend(0, (), (), ())
        ranked = sorted(ranks.items(), key=lambda i: -i[1]) or [("constant", 1.0)]
        ranking = [{"method": n, "cop": float("nan"), "inputs": [], "weight": float(w)} for n, w in ranked]
        return ReducedPredictor(
            blend,
            PrincipalAxes.of(data.y, scores[:, :modes]),
            {"method": ranking[0]["method"], "ranking": ranking, "modes": modes},
        )


def _candidates(data: TrainingData) -> Iterator[tuple[str, Predictor | None, Array]]:
    runs = len(data)
    yield "constant", None, data.y * runs / (runs - 1)
    if not varies(data.X).any() or runs < 5 or not (found := train_group(data)):
        return
    process, errors = found
    inputs = process.used_inputs()
    yield "gp", process, errors * (1 + P["opt"] * len(inputs) / data.y.size)
    for name, degree in (("linear", 1), ("polynomial", 2)):
        if degree == 2 and len(inputs) ** 2 > 2 * runs:
            continue
        X = np.where(np.isin(np.arange(data.X.shape[1]), inputs), data.X, data.X[0])
        basis = Basis.for_runs(attrs.evolve(data, X=X), degree)
        if len(basis) < 0.7 * runs:
            coefficients, leverage = least_squares(basis, data)
            plane = PolynomialPredictor(basis, coefficients)
            yield name, plane, (data.y - plane.predict(data.X)) / np.maximum(1 - leverage, 1e-9)[:, None]


def _blend(errors: Array) -> tuple[Array, float]:
    from scipy.optimize import nnls

    scale = np.linalg.norm(errors, axis=0).min() + 1e-12 * np.linalg.norm(errors[:, 0])
    weights = nnls(np.vstack([errors / scale, np.ones(errors.shape[1])]), np.r_[np.zeros(len(errors)), 1.0])[0]
    weights[weights < 0.05 * weights.sum()] = 0
    weights /= weights.sum()
    return weights, float(np.square(errors @ weights).sum())


def train_series(method: crashuq.Metamodel, data: TrainingData) -> Predictor:
    if has_unrelated_columns(data):
        return train_columns(data, method.train)
    return train_field(_Search(method), data)


def train_series_folds(method: crashuq.Metamodel, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
    if has_unrelated_columns(data):
        return crashuq.Metamodel.train_folds(method, data, fold_of_run)
    return train_field_folds(_Search(method), data, fold_of_run)
