"""Where further runs would sharpen an optimum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

import crashuq
from crashuq import Array, Focus
from crashuq.toolkit.samples import sobol_points
from crashuq_plugins.analyses.optimize.assessment import Assessment
from crashuq_plugins.analyses.optimize.front import worth_running
from crashuq_plugins.analyses.optimize.goals import MAX_PROBABILITY, Criterion, Measure
from crashuq_plugins.analyses.optimize.optimization import Optimization
from crashuq_plugins.analyses.optimize.optimum import Optimum
from crashuq_plugins.analyses.optimize.samples import Effort
from crashuq_plugins.analyses.optimize.space import DesignSpace

_FOCUS_POINTS = 2048
_RESERVE = 0.6  # the design that is run gives up this share of the affordable cost for wider margins
_MARGIN_STEP = 0.01  # in spreads: shows in which direction the margins grow at the least cost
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
    found = optimum.front or (optimum.best,)
    effort = Effort(_FOCUS_POINTS, optimization.effort.confidence, seed, allowances={})
    assessments = [optimization.optimizer.assess(space.from_named(design.values), goal, effort) for design in found]
    best = space.from_named(optimum.design)
    unrun = []
    if optimum.best.run is None:
        unrun.append(best if optimum.front else _with_reserve(optimization, optimum, assessments[0]))
    if optimum.front:
        unrun += [space.from_named(design.values) for design in worth_running(optimum.front)]
    foci = [Focus(points=space.nominal_points(design[None])) for design in unrun]
    foci.append(Focus(points=_unreached_tails(space, optimization.function, best, goal.constraints)))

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


def _with_reserve(optimization: Optimization, optimum: Optimum, best: Assessment) -> Array:
    """The optimum moved a little away from the limits that bind, so that it may pass after the next batch too."""
    goal = optimization.goal
    optimizer = optimization.optimizer
    reserve = min(optimum.uncertainty_cost or 0.0, _RESERVE * optimum.affordable_cost)
    if not (optimum.best.is_feasible and reserve > 0):
        return best.design
    optimizer.learn_from(best, goal)
    binding = {check.output for check in optimum.best.limits if check.binds}
    changes = [_MARGIN_STEP if binding.intersection(item.outputs) else -_MARGIN_STEP for item in goal.constraints]
    margins = changes - optimizer.scaled(best.design[None], goal.constraints)[0]
    task = optimizer.task(goal, best.design, margins, is_global=False)
    safer, _ = optimizer.solve(task)
    (at_best,), (at_safer,) = optimizer.approximation(np.array([best.design, safer]), goal.objectives)
    share = reserve / max(at_safer - at_best, reserve)
    return task.snapped(best.design + share * (safer - best.design))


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
