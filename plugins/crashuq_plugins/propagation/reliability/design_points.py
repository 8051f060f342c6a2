"""Design points: the most likely points beyond a limit, and the probabilities that first and second order give."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from crashuq import Array
from crashuq_plugins.propagation.reliability.limit_state import LimitState

STARTS = 10

_STEPS = (0.01, 0.25)
"""Of the differences, in standard deviations. The second one sees through noise."""
_CURVATURE_STEPS = ((0.05, 0.1, 0.01), (0.4, 0.8, 0.05))
"""Two steps, and how closely their probabilities must agree."""
_SCOUTS = 256
_FARTHEST = 37.0
_NEGLIGIBLE = 1e-3


@attrs.frozen(eq=False)
class DesignPoint:
    """`normal` points into the failed side. At a kink or in noise, `position` does not lie along it."""

    position: Array
    normal: Array
    slope: float
    misalignment: float

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.position))

    @property
    def probability(self) -> float:
        return float(special.ndtr(-self.distance))

    @property
    def is_smooth(self) -> bool:
        return self.misalignment < 0.05


class _Undefined(Exception):
    """The search met a point without a slope."""


def _nearest_on_limit(state: LimitState, start: Array, step: float) -> DesignPoint | None:
    from scipy.optimize import minimize

    def slopes(point: Array) -> Array:
        gradient = state.gradient(point, step)
        if not (np.isfinite(gradient).all() and 1e-150 < np.abs(gradient).max() < 1e150):
            raise _Undefined
        return gradient

    def margin(point: Array) -> float:
        return float(np.clip(state(np.clip(point, -_FARTHEST, _FARTHEST)[None])[0], -1e9 * scale, 1e9 * scale))

    try:
        scale = float(np.linalg.norm(slopes(start)))
        on_limit = {"type": "eq", "fun": lambda u: margin(u) / scale, "jac": lambda u: slopes(u) / scale}
        options = {"maxiter": 50, "ftol": 1e-9}
        point = minimize(
            lambda u: (u @ u / 2, u), start, jac=True, constraints=on_limit, method="SLSQP", options=options
        ).x
        gradient = slopes(point)
    except _Undefined:
        return None
    slope = float(np.linalg.norm(gradient))
    normal, off_limit = -gradient / slope, margin(point) / slope
    if not (abs(off_limit) < 0.01 and point @ normal > -0.01):
        return None
    point = point + off_limit * normal
    before, behind = state(point + np.outer([-0.03, 0.03], normal))
    if not before > 0 > behind:  # a step, which only looked like a slope
        return None
    distance = float(np.linalg.norm(point))
    direction = point / distance if distance > 0.01 else normal
    return DesignPoint(point, direction, slope, float(np.linalg.norm(direction - normal)))


def _search_from(state: LimitState, start: Array) -> DesignPoint | None:
    found = []
    for step in _STEPS:
        if point := _nearest_on_limit(state, start, step):
            if point.misalignment < 2e-3:
                return point
            found.append(point)
    return min(found, key=lambda point: (not point.is_smooth, point.distance), default=None)


def _scouts(state: LimitState, rng: np.random.Generator) -> Array:
    """Points on the limit in many directions, the nearest first."""
    U = np.concatenate([spread * rng.standard_normal((_SCOUTS, state.size)) for spread in (1, 2, 3, 4)])
    failed = U[state(U) < 0]
    failed = failed[np.argsort(np.linalg.norm(failed, axis=1))][:: math.ceil(len(failed) / _SCOUTS) or 1]
    on_limit = failed * state.crossings(failed, np.zeros(len(failed)), np.ones(len(failed)), 6)[:, None]
    return on_limit[np.argsort(np.linalg.norm(on_limit, axis=1))]


def find_design_points(state: LimitState, starts: int, rng: np.random.Generator) -> list[DesignPoint]:
    """From the median, then from failed points that no design point explains yet. The nearest comes first."""
    waiting = _scouts(state, rng) if starts > 1 else np.zeros((0, state.size))
    start, found = np.zeros(state.size), list[DesignPoint]()
    for _ in range(starts):
        if point := _search_from(state, start):
            found.append(point)
            waiting = waiting[waiting @ point.normal < 0.9 * point.distance]
        if not len(waiting):
            break
        start = waiting[0]
        waiting = waiting[waiting @ start < 0.9 * start @ start]
    distinct: list[DesignPoint] = []
    for point in sorted(found, key=lambda point: point.distance - 0.01 * point.is_smooth):
        is_new = all(point.normal @ other.normal < 0.97 for other in distinct)
        if not distinct or (
            is_new
            and point.probability > _NEGLIGIBLE * distinct[0].probability
            and not _is_saddle(state, point, distinct)
        ):
            distinct.append(point)
    return distinct


def _is_saddle(state: LimitState, point: DesignPoint, nearer: Sequence[DesignPoint]) -> bool:
    """Whether the limit comes closer as soon as one turns from this point towards a nearer one."""
    turned = point.normal + 0.1 * np.array([other.normal for other in nearer])
    turned *= point.distance / np.linalg.norm(turned, axis=1, keepdims=True)
    return bool((state(turned) < -1e-3 * point.slope).any())


def own_shares(points: Sequence[DesignPoint], rng: np.random.Generator) -> Array:
    """How much of each half-space counts towards their union: the mean of 1 / (half-spaces that hold a point)."""
    normals, distances = np.array([point.normal for point in points]), np.array([point.distance for point in points])
    shares, count = np.ones(len(points)), 8192
    for index, point in enumerate(points if len(points) > 1 else ()):
        U = rng.standard_normal((count, len(point.normal)))
        depth = -special.ndtri_exp(special.log_ndtr(-point.distance) + np.log((np.arange(count) + 0.5) / count))
        U += (depth - U @ point.normal)[:, None] * point.normal
        shares[index] = np.mean(1 / np.maximum((distances <= U @ normals.T).sum(axis=1), 1))
    return shares


def _curvatures(state: LimitState, point: DesignPoint, step: float) -> Array:
    """The limit surface's main curvatures; positive where it bends away from the median."""
    tangents = step * np.linalg.svd(point.normal[None])[2][1:]
    first, second = np.triu_indices(len(tangents), 1)
    moves = np.concatenate([tangents, tangents[first] + tangents[second]])
    margins = state(point.position + np.concatenate([moves, -moves, np.zeros((1, state.size))]))
    if not np.isfinite(margins).all():
        return np.full(len(tangents), np.nan)
    bends = (margins[:-1].reshape(2, -1).sum(axis=0) - 2 * margins[-1]) / (step**2 * point.slope)
    hessian = np.diag(bends[: len(tangents)])
    hessian[second, first] = (bends[len(tangents) :] - bends[first] - bends[second]) / 2
    return np.linalg.eigvalsh(hessian)


def second_order(distance: float, curvatures: Array) -> dict[str, float]:
    """The probability by three formulas; NaN where the surface bends too sharply towards the median for one."""

    def factor(argument: complex) -> float:
        terms = 1 + argument * curvatures
        return float(np.prod(terms**-0.5).real) if (terms.real > 0.01).all() else math.nan

    tail, density = float(special.ndtr(-distance)), math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
    leading = factor(distance)
    corrections = leading - factor(distance + 1) + (distance + 1) * (leading - factor(distance + 1j))
    probabilities = {
        "breitung": tail * leading,
        "hohenbichler": tail * factor(density / tail if tail else distance),
        "tvedt": tail * leading + (distance * tail - density) * corrections,
    }
    return {name: value if 0 <= value <= 1 else math.nan for name, value in probabilities.items()}


def steady_curvatures(state: LimitState, point: DesignPoint) -> Array | None:
    """Curvatures that do not depend on the step of the differences, or `None` if they are noise."""
    for fine_step, coarse_step, tolerance in _CURVATURE_STEPS:
        fine, coarse = (_curvatures(state, point, step) for step in (fine_step, coarse_step))
        if np.abs(fine - coarse).sum() * max(point.distance, 1) / 2 <= tolerance * (1 + np.abs(fine).sum()):
            return fine
    return None
