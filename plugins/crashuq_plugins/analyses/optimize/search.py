"""The plugin kind `search`, and the searches that come with crashuq."""

from __future__ import annotations

import itertools
import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq import Array, option
from crashuq.toolkit.samples import sobol_points

TOLERANCE = 1e-7
"""A margin may fall this far below 0, and still count as met."""

_SLOPE_STEP = 1e-5  # of the finite differences, as a share of each range
_SCREENED_DESIGNS = 256
_START_DISTANCE = 0.15  # the least root mean square distance of two starts
_PROBES = 32  # so many designs around an optimum tell whether steps or ripples have stopped the descent
_PROBE_DISTANCE = 0.03
_CLEAR_GAIN = 1e-3
_RESTARTS = 2  # from such designs, before evolution takes over
_PATIENCE = 10  # a descent that has met the margins nowhere ends after so many points that come no nearer


@attrs.frozen(eq=False)
class SearchTask:
    """Find the point of the unit cube with the least objective, among those whose margins are all at least 0.

    Attributes:
        evaluate: Takes points of shape (points, axes), and gives their objectives (points,) and their margins
            (points, constraints). Both are finite and of the order of 1. One call with many points is far cheaper than
            many calls.
        start: The present design, or the best one so far.
        steps: For each axis, the number of evenly spaced values that it may take, from 0 to 1; 0 if it may take any.
        is_global: Whether to search the whole cube. Otherwise the task differs little from the one that `start` has
            solved, and it suffices to improve on that. An optimisation sets a few global tasks, and dozens of others.
    """

    evaluate: Callable[[Array], tuple[Array, Array]]
    start: Array
    steps: Array
    is_global: bool = True

    def snapped(self, points: Array) -> Array:
        """The nearest allowed points."""
        gaps = np.maximum(self.steps - 1, 1)
        inside = np.clip(points, 0, 1)
        return np.where(self.steps > 0, np.rint(inside * gaps) / gaps, inside)

    def ranked(self, points: Array) -> Array:
        """The points from best to worst: those that meet all margins by their objective, the rest by what they lack."""
        objectives, margins = self.evaluate(points)
        return points[np.lexsort([objectives, shortfall(margins)])]


def shortfall(margins: Array) -> Array:
    """What each point's margins lack in all; 0 if they are met."""
    return np.asarray(np.where(margins < -TOLERANCE, -margins, 0).sum(axis=-1))


class Search(crashuq.Method):
    """Base of the methods that `optimize` searches with. A subclass defines `minimize`.

    A search sees neither scatter nor metamodels: `optimize` turns those into margins, and checks every answer.
    """

    __slots__ = ()
    kind = "search"

    @abstractmethod
    def minimize(self, task: SearchTask, *, seed: int = 0) -> Array:
        """The best point that it finds, of shape (axes,); if none meets the margins, the one that comes nearest."""


@attrs.frozen
class Slsqp(Search):
    """Sequential quadratic programming (SciPy's SLSQP), from the best of many designs.

    Among gauges, and where steps or ripples stop the descent, differential evolution takes over.
    """

    starts: int = option("The number of descents in a search of the whole space.", 4, at_least=1, at_most=200)

    def minimize(self, task: SearchTask, *, seed: int = 0) -> Array:
        if not task.is_global:
            return _improved(task, task.start)
        spread = sobol_points(len(task.start), max(_SCREENED_DESIGNS, 4 * self.starts), seed)
        starts: list[Array] = []
        for point in task.ranked(np.vstack([task.start, task.snapped(spread)])):
            is_apart = all(np.sqrt(np.mean((point - other) ** 2)) > _START_DISTANCE for other in starts)
            if is_apart and len(starts) < self.starts:
                starts.append(point)
        best = task.ranked(np.array([_descended(task, start) for start in starts]))[0]
        for _ in range(0 if task.steps.any() else _RESTARTS):
            if (better := _better_nearby(task, best, seed)) is None:
                return np.asarray(best)
            best = _descended(task, better)
        return DifferentialEvolution().minimize(attrs.evolve(task, start=best), seed=seed)


@attrs.frozen
class DifferentialEvolution(Search):
    """SciPy's differential evolution, then a local polish. It is slower, and copes with many local optima."""

    population: int = option("The number of designs in a generation, for each parameter.", 12, at_least=5, at_most=1000)
    max_generations: int = option("The most generations.", 100, at_least=1, at_most=100_000)

    def minimize(self, task: SearchTask, *, seed: int = 0) -> Array:
        from scipy.optimize import NonlinearConstraint, differential_evolution

        if not task.is_global:
            return _improved(task, task.start)
        sizes = np.maximum(task.steps - 1, 1)  # SciPy counts the gauges in whole numbers

        def evaluate(columns: Array) -> tuple[Array, Array]:
            return task.evaluate(task.snapped(np.atleast_2d(columns.T) / sizes))

        def lacking(columns: Array) -> Array:
            return shortfall(evaluate(columns)[1]).reshape(1, *columns.shape[1:])

        found = differential_evolution(
            lambda columns: evaluate(columns)[0] if columns.size else np.zeros(0),
            [(0, size) for size in sizes],
            constraints=NonlinearConstraint(lacking, -np.inf, 0),
            x0=np.clip(task.start, 1e-9, 1 - 1e-9) * sizes,
            integrality=task.steps > 0,
            popsize=self.population,
            maxiter=self.max_generations,
            tol=0,
            atol=1e-4,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=seed,
        )
        return _improved(task, task.ranked(np.array([task.start, task.snapped(found.x / sizes)]))[0])


def _descended(task: SearchTask, start: Array) -> Array:
    """The best point that SLSQP meets on its way along the continuous axes."""
    from scipy.optimize import minimize

    free = np.flatnonzero(task.steps == 0)
    if not len(free):
        return start
    seen: dict[bytes, tuple[Array, Array, Array]] = {}
    lacking: list[float] = []

    def at(x: Array) -> tuple[Array, Array, Array]:
        """The point, its objective and margins in one array, and their slopes: all from one call."""
        if (key := x.tobytes()) not in seen:
            points = np.tile(start, (len(free) + 1, 1))
            points[:, free] = np.where(x < 1e-10, 0, np.where(x > 1 - 1e-10, 1, x))
            steps = np.where(x + _SLOPE_STEP > 1, -_SLOPE_STEP, _SLOPE_STEP)
            points[1:, free] += np.diag(steps)
            values = np.column_stack(task.evaluate(points))
            seen[key] = points[0], values[0], np.ascontiguousarray((values[1:] - values[0]).T / steps)
            lacking.append(float(shortfall(values[0, 1:])))
            if len(lacking) > _PATIENCE and min(lacking) > 0.99 * min(lacking[:-_PATIENCE]) > 0:
                raise StopIteration
        return seen[key]

    margins: Any = {"type": "ineq", "fun": lambda x: at(x)[1][1:], "jac": lambda x: at(x)[2][1:]}
    # It warns of the steps that it clips to the bounds.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), suppress(StopIteration):
        minimize(
            lambda x: at(x)[1][0],
            start[free],
            jac=lambda x: at(x)[2][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints=[margins] if len(at(start[free])[1]) > 1 else [],
            options={"maxiter": 40 + 4 * len(free), "ftol": TOLERANCE / 4},
        )
    return min(seen.values(), key=lambda entry: (shortfall(entry[1][1:]), entry[1][0]))[0]


def _improved(task: SearchTask, start: Array) -> Array:
    """A local optimum: along the continuous axes, and among the next gauges of one or two parameters."""
    best = _descended(task, start)
    gauge_steps = np.diag(1 / np.maximum(task.steps - 1, 1))[task.steps > 0]
    single = np.vstack([gauge_steps, -gauge_steps])
    double = [first + second for first, second in itertools.combinations(single, 2)]
    for _ in range(task.steps.sum()):
        neighbours = [_descended(task, point) for point in task.snapped(best + single)]
        moved = task.ranked(task.snapped(np.array([best, *neighbours, *(best + move for move in double)])))[0]
        if np.array_equal(moved[task.steps > 0], best[task.steps > 0]):
            break
        best = _descended(task, moved)
    return best


def _better_nearby(task: SearchTask, point: Array, seed: int) -> Array | None:
    """A clearly better design near the point, of which there is none beside the optimum of a smooth task."""
    offsets = _PROBE_DISTANCE * np.random.default_rng(seed).standard_normal((_PROBES, len(point)))
    points = np.vstack([point, task.snapped(point + offsets)])
    objectives, margins = task.evaluate(points)
    met = np.where(shortfall(margins) > 0, np.inf, objectives)
    return np.asarray(points[met.argmin()]) if met.min() < met[0] - _CLEAR_GAIN else None
