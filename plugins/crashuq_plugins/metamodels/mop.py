"""The metamodel of optimal prognosis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.basis import Basis
from crashuq_plugins.metamodels.columns import ConstantPredictor, inputs_of, merge_repeats, train_columns
from crashuq_plugins.metamodels.gp import Kriging, constant_trend
from crashuq_plugins.metamodels.polynomial import PolynomialPredictor, least_squares


@attrs.frozen(eq=False)
class MopPredictor(Predictor):
    """The best of the candidates."""

    best: Predictor
    ranking: tuple[dict[str, Any], ...]

    def predict(self, X: Array) -> Array:
        return self.best.predict(X)

    def predict_std(self, X: Array) -> Array | None:
        return self.best.predict_std(X)

    def used_inputs(self) -> Sequence[int] | None:
        return inputs_of([self.best])

    def summary(self) -> dict[str, Any]:
        return {"method": self.ranking[0]["method"], "ranking": list(self.ranking)}


@attrs.frozen
class Mop(crashuq.Metamodel):
    """The metamodel of optimal prognosis: it finds the inputs that matter and the methods that predict best."""

    def train(self, data: TrainingData) -> Predictor:
        if data.y.ndim > 1:
            try:
                from crashuq_plugins.metamodels.mop_series import train_series
            except ModuleNotFoundError:
                return train_columns(data, self._search)
            return train_series(self, data)
        return train_columns(data, self._search)

    def _search(self, data: TrainingData) -> Predictor:
        data = merge_repeats(data)
        runs = len(data)
        found: list[tuple[float, str, Predictor]] = [
            (data.y.var() * (runs / (runs - 1)) ** 2, "constant", ConstantPredictor.of(data.y))
        ]
        for name, degree in (("linear", 1), ("polynomial", 2)):
            if len(basis := Basis.for_runs(data, degree)) < runs - 1:
                coefficients, leverage = least_squares(basis, data)
                plane = PolynomialPredictor(basis, coefficients)
                errors = (data.y - plane.predict(data.X)) / np.maximum(1 - leverage, 1e-9)
                found.append((np.mean(errors**2), name, plane))
        if runs > 5:
            kriging = Kriging(data, constant_trend(data), max_tuning_runs=400)
            process, errors = kriging.solve(kriging.tune("matern-5/2"), leave_one_out=True)
            found.append((np.mean(errors**2) * np.exp(3 * data.X.shape[1] / runs), "gp", process))
        found.sort(key=lambda item: item[0])
        ranking = tuple(
            {
                "method": name,
                "cop": float(1 - error / data.y.var()),
                "inputs": [data.parameters.names[i] for i in predictor.used_inputs() or ()],
                "weight": float(predictor is found[0][2]),
            }
            for error, name, predictor in found
        )
        return MopPredictor(found[0][2], ranking)
