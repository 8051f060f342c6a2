"""`mop` for curves and fields."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, Predictor, TrainingData
from crashuq_plugins.metamodels.columns import train_columns
from crashuq_plugins.metamodels.large_fields import train_field, train_field_folds
from crashuq_plugins.metamodels.mode_search import ModeSearch
from crashuq_plugins.metamodels.reduced_basis import ReducedPredictor
from crashuq_plugins.metamodels.wrappers import DescribedPredictor, FixedValues, has_unrelated_columns
from crashuq_plugins.shared.principal_axes import PrincipalAxes, principal_scores


def train_series(method: crashuq.Metamodel, data: TrainingData) -> Predictor:
    """What `method`, a `Mop`, trains for a `y` with more than one axis."""
    return _search_columns(method, data) if has_unrelated_columns(data) else train_field(_Search(method), data)


def train_series_folds(method: crashuq.Metamodel, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
    if has_unrelated_columns(data):
        return crashuq.Metamodel.train_folds(method, data, fold_of_run)
    return train_field_folds(_Search(method), data, fold_of_run)


@attrs.frozen
class _Search:
    method: crashuq.Metamodel

    def __call__(self, data: TrainingData) -> Predictor:
        data = _distinct_points(data)
        if len(data) < 2:
            return DescribedPredictor(FixedValues(data.y[0]), _facts([]))
        scores = principal_scores(data.y)
        search = ModeSearch(attrs.evolve(data, y=scores))
        axes = PrincipalAxes.of(data.y, scores[:, : search.count])
        return ReducedPredictor(search.chain, axes, _facts(search.ranking) | {"modes": search.count})


def _distinct_points(data: TrainingData) -> TrainingData:
    """The mean of each point's repeats, in a random order that depends on the points alone."""
    ids = data.point_ids()
    places = np.random.default_rng(data.seed).permutation(ids.max() + 1)[ids]
    order = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    counts = np.diff(starts, append=len(data)).reshape(-1, *[1] * (data.y.ndim - 1))
    first = np.array(data.y[order[0]], float)  # taken out, so that equal runs stay equal
    return attrs.evolve(
        data, X=data.X[order[starts]], y=first + np.add.reduceat(data.y[order] - first, starts) / counts
    )


def _facts(ranking: list[dict[str, Any]]) -> dict[str, Any]:
    ranking = ranking or [{"method": "constant", "cop": float("nan"), "inputs": [], "weight": 1.0}]
    return {"method": max(ranking, key=lambda entry: entry["weight"])["method"], "ranking": ranking}


def _search_columns(method: crashuq.Metamodel, data: TrainingData, importance: Array | None = None) -> Predictor:
    """The whole search for each column alone. The rankings are averaged, with `importance` for each column."""
    predictor = train_columns(data, method.train)
    rankings = [part.summary().get("ranking") for part in predictor.predictors]  # type: ignore[attr-defined]
    shares = np.array([bool(ranking) for ranking in rankings]) * (1.0 if importance is None else importance)
    merged: dict[str, dict[str, Any]] = {}
    for ranking, share in zip(rankings, shares / (shares.sum() or 1.0), strict=True):
        for name in dict.fromkeys(entry["method"] for entry in ranking or ()):
            entries = [entry for entry in ranking if entry["method"] == name]
            total = merged.setdefault(name, {"method": name, "cop": 0.0, "inputs": [], "weight": 0.0})
            total["cop"] += float(share * entries[0]["cop"])
            total["weight"] += float(share * sum(entry["weight"] for entry in entries))
            total["inputs"] = [p for p in data.parameters if p in total["inputs"] or p in entries[0]["inputs"]]
    return DescribedPredictor(
        predictor, _facts(sorted(merged.values(), key=lambda entry: -np.nan_to_num(entry["cop"])))
    )
