"""Which of a study's runs are a sample of the parameters' distributions."""

from __future__ import annotations

import numpy as np

import crashuq
from crashuq import Array, Runs


def coverage_of(runs: Runs) -> Array:
    """How the design of each good run spreads its points."""
    return np.array([run.covers for run in runs.records if run.status == "ok"], str)


def follow_distributions(runs: Runs) -> Array:
    """Which good runs follow the distributions, or are imported and taken to do so."""
    return np.isin(coverage_of(runs), ["distributions", "unknown"])


def sample_rows(runs: Runs) -> Array:
    """The good runs to estimate from: those that follow the distributions if there are any, or else all."""
    follow = follow_distributions(runs)
    if follow.all() or not follow.any():
        return np.arange(len(follow))
    good = [run for run in runs.records if run.status == "ok"]
    if others := [
        run.name for run, follows in zip(good, follow, strict=True) if not follows and run.design != "repeat"
    ]:
        crashuq.warn(
            f"Statistics and correlations leave out {len(others)} runs that do not follow the distributions: "
            f"{crashuq.list_names(others)}. Metamodels use them."
        )
    return np.flatnonzero(follow)
