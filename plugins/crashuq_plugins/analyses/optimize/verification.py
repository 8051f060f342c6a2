"""What real runs say of a design."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.optimize.assessment import Assessment
from crashuq_plugins.analyses.optimize.goals import Measure
from crashuq_plugins.analyses.optimize.results import Verification
from crashuq_plugins.analyses.optimize.space import DesignSpace

_SURPRISE = 2.5  # standard errors by which the runs must exceed what was allowed for, to contradict the metamodel
_ROUNDING = 1e-5  # as a share of each range


def run_of(space: DesignSpace, runs: crashuq.Runs, design: Array) -> int | None:
    """The good run nearest to the design's nominal point, if one lies at it."""
    rows = np.flatnonzero(space.is_nominal(runs.X, design))
    distances = np.abs(space.designs_of(runs.X[rows]) - design).max(axis=1)
    return int(rows[distances.argmin()]) if len(rows) else None


def run_designs(space: DesignSpace, runs: crashuq.Runs) -> Array:
    """The designs that have been run with all else at its nominal value."""
    designs = space.designs_of(runs.X)
    return designs[[space.is_nominal(x[None], design)[0] for x, design in zip(runs.X, designs, strict=True)]]


def telling_points(space: DesignSpace, best: Assessment, binding: Sequence[Measure], count: int) -> Array:
    """The nominal point, and then in turn for each binding limit the points of the scatter that lie nearest to it."""
    nearest = []
    for measure in binding:
        if measure.statistic == "quantile":
            nearest.append(best.points(measure)[np.argsort(np.abs(best.losses(measure)))[:count]])
    in_turn = [points[rank] for rank in range(count) for points in nearest if rank < len(points)]
    scatter = space.at(best.design).from_unit(space.uniform_points(count, best.effort.seed))
    X = np.vstack([space.nominal_points(best.design[None]), *in_turn, scatter])
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])][:count]


def verify(
    space: DesignSpace,
    function: crashuq.Function,
    trained_on: crashuq.Runs,
    runs: crashuq.Runs,
    best: Assessment,
    constraints: Sequence[Measure],
) -> Verification:
    """Compare the real runs within a design's scatter with what metamodels predict that have not seen them.

    Args:
        trained_on: The runs of `function`'s metamodels.
        runs: Those, and any that were made since.
    """
    is_near = space.is_within_scatter(runs.X, best.design)
    is_failed = np.array([run.status == "failed" for run in runs.records])
    failed = int((is_failed & space.is_within_scatter(runs.all_X, best.design)).sum())
    if not is_near.any():
        return Verification(failed=failed)
    names = np.array(runs.names)[is_near].tolist()
    actual = {name: runs.outputs[name].values[is_near] for name in function.names}
    predicted = function(runs.X[is_near])
    passes = np.ones(len(names), bool)
    contradicted = []
    for output in function.names:
        if (error := function.error(output)) is not None and error.predicted is not None:
            held_out = dict(zip(trained_on.names, error.predicted, strict=True))
            predicted[output] = np.array([held_out.get(n, p) for n, p in zip(names, predicted[output], strict=True)])
    for measure in constraints:
        passes &= measure.loss(actual) <= 0
        if (error := function.error(measure.output)) is not None:
            excess = float(np.mean(measure.loss(actual) - measure.loss(predicted)))
            room = best.allowance(measure) - min(best.bound(measure), 0)
            if excess - _SURPRISE * math.sqrt(float(error.mse) / len(names)) > max(room, 0):
                contradicted.append(measure.output)
    row = run_of(space, runs, best.design)
    nominal = None if row is None else runs.names[row]
    is_exact = row is not None and bool(space.is_nominal(runs.X[[row]], best.design, _ROUNDING)[0])
    if is_exact:
        at_run = {name: runs.outputs[name].values[row] for name in function.names}
        contradicted += [
            m.output for m in constraints if m.statistic == "nominal" and best.bound(m) <= 0 < m.loss(at_run)
        ]
    return Verification(
        runs=tuple(names),
        nominal_run=nominal,
        is_exact=is_exact,
        passed=int(passes.sum()),
        failed=failed,
        actual=actual,
        predicted=predicted,
        contradicted=tuple(dict.fromkeys(contradicted)),
    )
