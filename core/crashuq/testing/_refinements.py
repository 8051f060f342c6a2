"""Checks for refinements."""

from __future__ import annotations

import tempfile

import attrs
import numpy as np

from crashuq._data.levels import Array
from crashuq._study.study import Study
from crashuq.testing._checks import Case, expect

_BATCH = 4


def _wavy(a: Array, b: Array) -> dict[str, Array]:
    return {"y": np.sin(9 * a) + b}


def chooses_the_same_new_points_each_time(case: Case) -> None:
    study = Study(
        parameters={"a": {"range": [0, 1]}, "b": {"range": [2, 3]}},  # type: ignore[arg-type]
        design={"method": "lhs", "runs": 10},  # type: ignore[arg-type]
        model={"method": "python", "function": _wavy, "expensive": True},  # type: ignore[arg-type]
        analyses={"limit": {"method": "monte-carlo", "above": 3.5, "samples": 1024}},  # type: ignore[dict-item]
        report=(),
    )
    method = attrs.evolve(case.method, analysis="limit", estimate="probability", width=1e-3)
    with tempfile.TemporaryDirectory() as folder:
        results = study.run(folder)
        X = method.next_runs(results, _BATCH)
        again = method.next_runs(results, _BATCH)
    if X is None:
        return
    expect(np.ndim(X) == 2 and len(X) <= _BATCH and X.shape[1] == 2, f"expected up to {_BATCH} rows of 2 parameters")
    expect(np.array_equal(X, again), "the same results give two batches; draw from the study's seed alone")
    expect(((X >= [0, 2]) & (X <= [1, 3])).all(), "a point leaves the parameters' ranges")
    expect(len(np.unique(np.vstack([results.runs.X, X]), axis=0)) == len(results.runs) + len(X), "it repeats a point")


REFINEMENT = (chooses_the_same_new_points_each_time,)
