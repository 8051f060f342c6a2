"""The metamodel `mixture`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, Predictor, TrainingData, option
from crashuq_plugins.metamodels.columns import inputs_of
from crashuq_plugins.metamodels.large_fields import train_field, train_field_folds
from crashuq_plugins.metamodels.mixture_gate import Gate
from crashuq_plugins.metamodels.mixture_split import Split, find_split
from crashuq_plugins.metamodels.scaling import InputScaling, OutputScaling
from crashuq_plugins.metamodels.wrappers import has_unrelated_columns
from crashuq_plugins.shared.principal_axes import modes_holding, principal_scores

MAX_RUNS = 2000
_MODES = 3
_LEAST_JUMP = 0.05  # of the output's standard deviation
_RELIABLE_GATE = 0.85


@attrs.frozen(eq=False)
class MixturePredictor(Predictor):
    """A predictor for each regime. `paths` (regimes, gates) is 1 or -1 for a gate's second or first side, else 0."""

    scaling: InputScaling
    gates: tuple[Gate, ...]
    paths: Array
    predictors: tuple[Predictor, ...]
    averages: bool
    regime_of_run: Array
    facts: dict[str, Any]

    def probabilities(self, X: Array) -> Array:
        """The chance of each regime, of shape (points, regimes)."""
        features, chances = self.scaling(X), np.ones((len(X), len(self.predictors)))
        for gate, sides in zip(self.gates, self.paths.T, strict=True):
            for block in crashuq.row_blocks(len(X), 8 * len(gate.weights)):
                second = gate.probability(features[block])[:, None]
                chances[block] *= np.where(sides > 0, second, np.where(sides < 0, 1 - second, 1))
        return chances

    def _combine(self, X: Array, predict: Callable[[Predictor, Array], Array]) -> Array:
        weights = self.probabilities(X)
        if not self.averages:
            weights = np.eye(len(self.predictors))[weights.argmax(axis=1)]
        result = None
        for predictor, weight in zip(self.predictors, weights.T, strict=True):
            if (rows := weight > 0).any() or not len(X):
                values = predict(predictor, X[rows])
                result = np.zeros((len(X), *values.shape[1:])) if result is None else result
                result[rows] += (values.T * weight[rows]).T
        return np.asarray(result)

    def predict(self, X: Array) -> Array:
        return self._combine(X, lambda predictor, points: predictor.predict(points))

    def predict_nodes(self, X: Array, positions: Array) -> Array:
        return self._combine(X, lambda predictor, points: predictor.predict_nodes(points, positions))

    def used_inputs(self) -> Sequence[int] | None:
        used = inputs_of(self.predictors)
        deciding = {int(column) for gate in self.gates for column in self.scaling.columns[gate.chosen]}
        return None if used is None else sorted(deciding.union(used))

    def summary(self) -> dict[str, Any]:
        return dict(self.facts)


@attrs.frozen
class Mixture(crashuq.Metamodel):
    """For outputs that jump, as when a tube folds left or right: it finds the regimes, classifies, and fits each.

    Where the runs show no jump, it is the inner metamodel alone.
    """

    metamodel: crashuq.Metamodel = option("Predicts the output within each regime.", "mop")
    max_regimes: int = option("The most regimes to look for.", 3, at_least=2, at_most=10)
    prediction: Literal["likeliest", "mean"] = option(
        "The likeliest regime's value, which keeps the jump sharp, or the mean by the regimes' chances.", "likeliest"
    )

    def train(self, data: TrainingData) -> Predictor:
        return train_field(self._train, data)

    def train_folds(self, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
        return train_field_folds(self._train, data, fold_of_run)

    def _train(self, data: TrainingData) -> Predictor:
        if len(data) > MAX_RUNS:
            raise crashuq.InputError(f"a mixture takes at most {MAX_RUNS:,} runs, and there are {len(data):,}.")
        scaling = InputScaling.of(data.X, data.parameters)
        gates, paths, members = self._find_regimes(data, scaling(data.X))
        predictors = tuple(self.metamodel.train(data.take(np.sort(rows))) for rows in members)
        regime_of_run = np.empty(len(data), int)
        for regime, rows in enumerate(members):
            regime_of_run[rows] = regime
        mixture = MixturePredictor(scaling, gates, paths, predictors, self.prediction == "mean", regime_of_run, {})
        agreement = float(np.mean(mixture.probabilities(data.X).argmax(axis=1) == regime_of_run))
        if not gates:
            crashuq.warn("The runs show no jump, so the mixture has one regime.")
        elif agreement < _RELIABLE_GATE or not all(gate.chosen.size for gate in gates):
            crashuq.warn(
                f"The runs fall into {len(members)} regimes, but the parameters do not decide between them (right for "
                f"{agreement:.0%} of the runs). Chance or a missing parameter does: take the scatter from the runs."
            )
        deciding = np.unique([column for gate in gates for column in scaling.columns[gate.chosen]]).astype(int)
        regimes = [
            {"runs": len(rows), "method": predictor.summary().get("method", self.metamodel.method_name)}
            for rows, predictor in zip(members, predictors, strict=True)
        ]
        names = [data.parameters.names[column] for column in deciding]
        return attrs.evolve(mixture, facts={"regimes": regimes, "decided_by": names, "classified": agreement})

    def _find_regimes(self, data: TrainingData, features: Array) -> tuple[tuple[Gate, ...], Array, list[Array]]:
        """Split the regime that gains most, until none gains. Regimes come out largest first."""
        y = OutputScaling.of(data.y)(data.y) if data.y.ndim == 1 or has_unrelated_columns(data) else data.y
        ids, spread = data.point_ids(), float(np.linalg.norm(y.std(axis=0, dtype=float)))

        def split_of(rows: Array) -> Split | None:
            scores = principal_scores(y[rows]) if len(rows) > 1 else np.zeros((1, 0))
            scores = scores[:, : min(_MODES, modes_holding(np.square(scores).sum(axis=0), 0.95))]
            targets = (scores / (spread or 1.0)).round(7)
            # A repeat with the same result would predict itself.
            _, first, twin = np.unique(
                np.column_stack([ids[rows], targets]), axis=0, return_index=True, return_inverse=True
            )
            order = np.random.default_rng(data.seed).permutation(len(first))
            split = find_split(features[rows[first[order]]], targets[first[order]], _LEAST_JUMP, data.seed)
            return split and attrs.evolve(split, second=split.second[np.argsort(order)][twin.reshape(-1)])

        members, paths, gates = [np.arange(len(data))], np.zeros((1, 0), int), list[Gate]()
        splits = [split_of(members[0])]
        while any(splits):
            index, split = max(((i, s) for i, s in enumerate(splits) if s), key=lambda item: item[1].gain)
            rows = members[index]
            gates.append(split.gate)
            paths = np.pad(np.vstack([paths, paths[index]]), ((0, 0), (0, 1)))
            paths[[index, -1], -1] = -1, 1
            members[index] = rows[~split.second]
            members.append(rows[split.second])
            if len(members) == self.max_regimes:
                break
            splits[index] = split_of(members[index])
            splits.append(split_of(members[-1]))
        order = np.argsort([-len(rows) for rows in members], kind="stable")
        return tuple(gates), paths[order], [members[index] for index in order]
