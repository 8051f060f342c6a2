"""The metamodel of optimal prognosis: a weighted average of the best candidates (after Most and Will, 5.3)."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, Finding, InputError, Metamodel, Parameters, Predictor, Surrogate, TrainingData, option
from crashuq.toolkit.samples import varies
from crashuq_plugins.metamodels.columns import inputs_of, merge_repeats
from crashuq_plugins.metamodels.kriging.gp import KrigingPredictor
from crashuq_plugins.metamodels.mop.candidates import (
    Candidate,
    blend_weights,
    constant_candidate,
    failed_entries,
    summary_of,
)
from crashuq_plugins.metamodels.mop.corridor import Corridor, corridor_for
from crashuq_plugins.metamodels.mop.diagnosis import diagnose
from crashuq_plugins.metamodels.mop.search import FAMILIES, Search
from crashuq_plugins.metamodels.mop.series import train_series, train_series_folds
from crashuq_plugins.metamodels.mop.third_party import by_label, is_plain_family, third_party_metamodels, try_methods


@attrs.frozen(eq=False)
class MopPredictor(Predictor):
    """The weighted sum of `members`, kept within `corridor`. `guide` times `guide_factor` estimates the error.

    In the predictor of a fold, `held_out` has each candidate's squared errors on that fold, over the variance of all
    runs. They are taken after every choice is made.
    """

    members: tuple[Predictor, ...]
    weights: tuple[float, ...]
    ranking: tuple[dict[str, Any], ...]
    guide: Predictor | None
    guide_factor: float
    held_out: dict[str, list[float]] = attrs.field(factory=dict)
    corridor: Corridor | None = None

    def predict(self, X: Array) -> Array:
        first = self.members[0].predict(X)
        others = zip(self.members[1:], self.weights[1:], strict=True)
        values = np.asarray(sum((weight * (member.predict(X) - first) for member, weight in others), first))
        return self.corridor.clip(X, values) if self.corridor else values

    def predict_std(self, X: Array) -> Array | None:
        std = None if self.guide is None else self.guide.predict_std(X)
        return None if std is None else self.guide_factor * std

    def used_inputs(self) -> Sequence[int] | None:
        return inputs_of(self.members)

    def term_count(self) -> int | None:
        return self.members[0].term_count() if len(self.members) == 1 else None

    def variance_shares(self, parameters: Parameters) -> tuple[Array, Array] | None:
        """Those of a polynomial chaos expansion, if one was chosen alone."""
        return self.members[0].variance_shares(parameters) if len(self.members) == 1 else None

    def summary(self) -> dict[str, Any]:
        """The ranking's CoPs are the search's own estimates."""
        return summary_of(self.ranking)

    def validated_summary(self, folds: Sequence[Predictor]) -> dict[str, Any]:
        """The ranking's CoPs come from runs that neither the candidates nor the choice of inputs saw."""
        ranking = []
        for entry in self.ranking:
            by_fold = (fold.held_out.get(entry["method"], ()) for fold in folds if isinstance(fold, MopPredictor))
            errors = list(itertools.chain.from_iterable(by_fold))
            ranking.append(entry | {"cop": 1 - float(np.mean(errors)) if errors else math.nan})
        return summary_of(ranking)


@attrs.frozen
class Mop(Metamodel):
    """The metamodel of optimal prognosis: it finds the inputs that matter, and averages the methods that predict best.

    It tries planes, polynomials, Gaussian processes, moving least squares and the metamodels of other plugins, and
    leans toward the simple ones while runs are few. The whole search is repeated in each fold of the
    cross-validation, so its CoP is not flattered by it.
    """

    candidates: tuple[Metamodel, ...] | None = option(
        "The metamodels to choose among, by name or with options, in place of the usual ones.", None
    )
    average: bool = option("Whether a weighted average of candidates may stand in for the best one.", True)
    drop_inputs: bool = option("Whether to look for inputs that do not help, and leave them out.", True)
    third_party: bool = option("Whether the usual candidates include the metamodels of other plugins.", True)

    def validate(self) -> None:
        if self.candidates == ():
            raise InputError("candidates must list one or more metamodels. Leave it out to get the usual ones.")

    def train(self, data: TrainingData) -> Predictor:
        predictor = train_series(self, data) if data.y.ndim > 1 else self._search(data)[0]
        if self.candidates is None and self.third_party and (methods := third_party_metamodels({})):
            names = crashuq.list_names(method.method_name for method in methods)
            crashuq.warn(
                f"mop has also tried metamodels of other plugins: {names}. third_party = false leaves them out."
            )
        return predictor

    def train_folds(self, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
        if data.y.ndim > 1:
            return train_series_folds(self, data, fold_of_run)
        folds = [fold_of_run == fold for fold in range(fold_of_run.max() + 1)]
        return crashuq.parallel_map(functools.partial(self._train_without, data), folds)

    def _train_without(self, data: TrainingData, unseen: Array) -> MopPredictor:
        """Search without the runs `unseen`, and score each candidate on them once every choice is made."""
        predictor, candidates = self._search(data.take(~unseen))
        spread = float(np.std(data.y, dtype=float)) if varies(data.y) else math.nan
        errors = {}
        for candidate in candidates:
            with suppress(Exception):  # a plugin may fail at these points; if it is a member, validation says so
                predicted = candidate.predictor.predict(data.X[unseen])
                errors[candidate.method] = np.square((predicted - data.y[unseen]) / spread).tolist()
        return attrs.evolve(predictor, held_out=errors)

    def diagnose(self, surrogate: Surrogate, y: Array, run_names: Sequence[str], seed: int) -> Finding | None:
        return diagnose(surrogate, y, run_names, seed)

    def _candidates(self, data: TrainingData, failures: dict[str, str]) -> list[Candidate]:
        """The mean comes first: where nothing predicts better, it is the answer."""
        if not varies(data.y):
            return [constant_candidate(data)]
        search = Search(data, drop_inputs=self.drop_inputs)
        if self.candidates is None:
            built_in = search.usual_candidates()
            others = third_party_metamodels(failures) if self.third_party else []
        else:
            built_in = search.candidates({m.method_name for m in self.candidates if is_plain_family(m, FAMILIES)})
            others = [method for method in self.candidates if not is_plain_family(method, FAMILIES)]
        found = [constant_candidate(data), *built_in]
        named = by_label(others, [candidate.method for candidate in found])
        return [*found, *try_methods(named, data, search.subsets, failures)]

    def _search(self, data: TrainingData) -> tuple[MopPredictor, list[Candidate]]:
        data = merge_repeats(attrs.evolve(data, y=np.asarray(data.y, float)))
        failures: dict[str, str] = {}
        candidates = self._candidates(data, failures)
        for name, reason in failures.items():
            crashuq.warn(f"mop left out the candidate '{name}', which failed: {reason}")
        return self._blend(data, candidates, failures), candidates

    def _blend(self, data: TrainingData, candidates: Sequence[Candidate], failures: dict[str, str]) -> MopPredictor:
        spread = float(data.y.std()) if varies(data.y) else math.nan
        errors = np.column_stack([candidate.errors for candidate in candidates])
        priors = np.array([candidate.prior for candidate in candidates])
        weights = blend_weights(np.mean(errors**2, axis=0), priors, len(data), average=self.average)
        blend_errors = errors @ weights
        ranking = [
            {
                "method": candidate.method,
                "cop": 1 - candidate.error / spread**2,
                "inputs": _input_names(candidate.predictor, data.parameters),
                "weight": float(weight),
            }
            for candidate, weight in zip(candidates, weights, strict=True)
        ]
        chosen = [index for index in np.argsort(-weights, kind="stable") if weights[index]]
        members = tuple(candidates[index].predictor for index in chosen)
        process = next((c for c in candidates if isinstance(c.predictor, KrigingPredictor) and c.error > 0), None)
        predictor = MopPredictor(
            members=members,
            weights=tuple(weights[chosen].tolist()),
            ranking=(*ranking, *failed_entries(failures)),
            guide=process.predictor if process else members[0],
            guide_factor=math.sqrt(np.mean(blend_errors**2) / process.error) if process else 1.0,
        )
        # A polynomial alone stays as it is, so that its coefficients keep their meaning.
        if predictor.term_count() is None and (inputs := predictor.used_inputs()):
            return attrs.evolve(predictor, corridor=corridor_for(data, inputs, blend_errors))
        return predictor


def _input_names(predictor: Predictor, parameters: Parameters) -> list[str]:
    used = predictor.used_inputs()
    return list(parameters) if used is None else [parameters.names[column] for column in sorted(used)]
