"""Where further runs would sharpen an optimum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

import crashuq
from crashuq import Array, Focus
from crashuq.toolkit.samples import sobol_points
from crashuq_plugins.analyses.optimize.front import worth_running
from crashuq_plugins.analyses.optimize.goals import MAX_PROBABILITY, Criterion, Measure
from crashuq_plugins.analyses.optimize.optimization import Optimization
from crashuq_plugins.analyses.optimize.optimum import Optimum
from crashuq_plugins.analyses.optimize.samples import Effort
from crashuq_plugins.analyses.optimize.space import DesignSpace

_FOCUS_POINTS = 2048
_TAIL_SHARE = 0.01  # runs must reach all of a parameter's tail but this share of the misses that are allowed
_TAILS_PER_RUN = 3
_NEIGHBOURHOOD = 0.08  # how far the next optimum may lie from this one, as a share of each range


def foci_of(optimization: Optimization, optimum: Optimum) -> list[Focus]:
    """The designs found, as they are; then the scatter about them, where it meets a limit that binds."""
    if optimum.verification is None:
        return []
    space = optimization.space
    goal = optimization.goal
    seed = optimization.effort.seed
    unrun = [] if optimum.best.run else [optimum.best]
    if optimum.front:
        unrun += worth_running(optimum.front)
    foci = [Focus(points=space.nominal_points(space.from_named(design.values)[None])) for design in unrun]
    best = space.from_named(optimum.design)
    foci.append(Focus(points=_unreached_tails(space, optimization.function, best, goal.constraints)))

    found = optimum.front or (optimum.best,)
    effort = Effort(_FOCUS_POINTS, optimization.effort.confidence, seed, allowances={})
    assessments = [optimization.optimizer.assess(space.from_named(design.values), goal, effort) for design in found]

    def region(measure: Measure) -> Array:
        shape = (_FOCUS_POINTS // len(found), len(space.parameters))
        parts = [
            _neighbourhood(space, item.design, np.resize(item.points(measure), shape), seed) for item in assessments
        ]
        return np.vstack(parts)

    for row, limit in enumerate(optimization.question.limits):
        if any(design.limits[row].binds for design in found):
            measure = limit.demands[0]
            foci.append(Focus(output=measure.output, points=region(measure), limit=measure.limit))
    return foci + [Focus(output=measure.output, points=region(measure)) for measure in goal.objectives]


def _neighbourhood(space: DesignSpace, design: Array, X: Array, seed: int) -> Array:
    """The points `X` of a design's scatter, with every second one moved to a design nearby."""
    reach = np.maximum(_NEIGHBOURHOOD, 0.5 / np.where(space.steps, space.steps - 1, np.inf))
    nearby = np.clip(design + reach * ndtri(sobol_points(len(design), len(X[1::2]), seed)), 0, 1)
    X = X.copy()
    X[1::2, space.columns] += space.numbers(nearby) - space.numbers(design[None])
    return X


def _unreached_tails(
    space: DesignSpace, function: crashuq.Function, design: Array, constraints: Sequence[Criterion]
) -> Array:
    """Points that take each parameter as far out as the probabilities depend on it, where no run has yet.

    Until then the intervals allow for any result in those tails.
    """
    asked = [constraint.probability for constraint in constraints if constraint.statistic == "quantile"]
    tail = _TAIL_SHARE * (1 - min(max(asked, default=0.0), MAX_PROBABILITY))
    ends = space.at(design).from_unit(np.outer([tail, 1 - tail], np.ones(len(space.parameters))))
    nominal = space.nominal_points(design[None])[0]
    points = []
    for end, is_unreached in zip(ends, function.extrapolates(ends), strict=True):
        columns = np.flatnonzero(is_unreached & (end != nominal))
        for start in range(0, len(columns), _TAILS_PER_RUN):
            points.append(np.where(np.isin(np.arange(len(end)), columns[start : start + _TAILS_PER_RUN]), end, nominal))
    return np.reshape(points, (-1, len(nominal)))
