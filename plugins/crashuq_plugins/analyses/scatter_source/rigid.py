"""Fitting the rigid motion of some nodes, for every run and step at once."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from crashuq import Array

_REWEIGHTINGS = 6
_QUIET = 0.25  # the quietest quarter of the nodes decides what counts as the whole structure's motion
_STIRRED = 0.05  # the share of the nodes whose scatter a fit of true rigid motion may double
_RIDGE = 1e-10  # holds a rotation at zero that the nodes leave open
_COLLINEAR = 1e-3  # nodes whose width is under this share of their length lie on a line


@attrs.frozen(eq=False)
class Motion:
    """The displacements of some nodes.

    Attributes:
        values: Of shape (steps, runs, directions, nodes).
        alive: Of shape (steps, runs, 1, nodes): 1 where a node has a value, and 0 where it has eroded.
        points: The undeformed coordinates, of shape (3, nodes); zeros if they are not known.
    """

    values: Array
    alive: Array
    points: Array

    def mean(self) -> Array:
        """The mean over the runs that still have each node."""
        count = self.alive.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("srdn,srn->sdn", self.values, self.alive[:, :, 0])[:, None] / np.maximum(count, 1))

    def deviations(self) -> Array:
        """Each run's difference from the mean, and 0 at an eroded node."""
        deviations = self.values - self.mean()
        deviations *= self.alive
        return deviations

    def variance(self) -> Array:
        """The variance over the runs, summed over the directions, of shape (steps, nodes)."""
        deviations = self.deviations()
        count = self.alive.sum(axis=(1, 2))
        return np.asarray(np.einsum("srdn,srdn->sn", deviations, deviations) / np.maximum(count, 1))


@attrs.frozen(eq=False)
class Correction:
    """What takes a rigid motion back: a displacement u at the point x becomes `turn` u + `shift` (x, 1)."""

    turn: Array | None
    shift: Array

    def applied_to(self, motion: Motion) -> Motion:
        values = self.shift @ _with_ones(motion.points)
        values += motion.values if self.turn is None else self.turn @ motion.values
        return attrs.evolve(motion, values=values)


Fit = Callable[[Motion, Array, Array], Correction]
"""Finds the correction that brings each run nearest to the given displacements, with the given weights."""


def _with_ones(points: Array) -> Array:
    return np.concatenate([points, np.ones_like(points[..., :1, :])], axis=-2)


def finite_rotation(motion: Motion, target: Array, weights: Array) -> Correction:
    """A translation and a rotation of any size, by the singular vectors of the cross-covariance (Kabsch's method)."""
    axes = motion.values.shape[2]
    points = motion.points[:axes]
    goal = points + target
    total = np.maximum(weights.sum(axis=3, keepdims=True), np.finfo(float).tiny)
    goal_centre = goal @ weights.mT / total
    weighted = motion.values + points
    weighted *= weights
    moments = weighted @ _with_ones(goal).mT
    centre = moments[..., -1:] / total
    covariance = moments[..., :-1] - moments[..., -1:] * goal_centre.mT
    before, _, after = np.linalg.svd(covariance)
    extents = np.linalg.eigvalsh(np.cov(points, bias=True))
    if extents[-2] <= _COLLINEAR**2 * extents[-1]:
        turn = _shortest_turn(before[..., :1], after.mT[..., :1])
    else:
        before[..., -1] *= np.sign(np.linalg.det(before @ after))[..., None]  # no mirror image
        turn = (before @ after).mT
    shift = np.zeros((*turn.shape[:-1], 4))
    shift[..., :axes] = turn - np.eye(axes)
    shift[..., 3:] = goal_centre - turn @ centre
    return Correction(turn, shift)


def _shortest_turn(start: Array, end: Array) -> Array:
    """Rodrigues' rotation from one unit vector to another. A free spin about a beam would turn its buckle away."""
    skew = end @ start.mT - start @ end.mT
    return np.asarray(np.eye(skew.shape[-1]) + skew + skew @ skew / np.maximum(1 + start.mT @ end, _RIDGE))


def small_rotation(motion: Motion, target: Array, weights: Array) -> Correction:
    """A translation and a rotation to first order, by least squares. In one direction, that is an offset and a tilt."""
    basis = _with_ones(motion.points)
    shapes = _rigid_shapes(motion)
    products = (basis[:, None] * basis).reshape(16, -1)
    basis_moments = (weights[:, :, 0] @ products.T).reshape(*weights.shape[:2], 4, 4)
    normal = np.tensordot(basis_moments, np.einsum("jda,kdb->abjk", shapes, shapes))
    right_side = np.tensordot(((target - motion.values) * weights) @ basis.T, shapes, axes=([2, 3], [1, 2]))
    ridge = _RIDGE * normal[..., :1, :1] + np.finfo(np.float32).tiny
    amounts = np.linalg.solve(normal + ridge * np.eye(len(shapes)), right_side[..., None])
    return Correction(None, np.tensordot(amounts[..., 0], shapes, axes=1))


def _rigid_shapes(motion: Motion) -> Array:
    """The translations, and rotations about the nodes' centre that move them about as far, as maps of (x, 1)."""
    axes = motion.values.shape[2]
    centre = motion.points.mean(axis=1)
    radius = np.ptp(motion.points, axis=1).max() or 1.0
    slopes = np.eye(3)[:, None] if axes == 1 else np.cross(np.eye(3)[:, None], np.eye(3))[:, :axes]
    rotations = np.concatenate([slopes, -(slopes @ centre)[..., None]], axis=2) / radius
    translations = np.eye(axes)[..., None] * [0, 0, 0, 1]
    return np.concatenate([translations, rotations])


def fit_to_quiet_nodes(motion: Motion, fit: Fit) -> Correction:
    """The whole structure's rigid motion. Nodes that scatter count less, so that their scatter does not spread."""
    correction = fit(motion, np.zeros_like(motion.values[:, :1]), motion.alive)
    for _ in range(_REWEIGHTINGS):
        corrected = correction.applied_to(motion)
        variance = corrected.variance()
        level = _quiet_level(variance, motion.alive)[:, None] + np.finfo(np.float32).tiny
        weights = (level / (variance + level)) ** 2
        correction = fit(motion, corrected.mean(), motion.alive * weights[:, None, None])
    return correction


def _quiet_level(variance: Array, alive: Array) -> Array:
    """For each step, the variance that the quiet nodes stay under. A node needs two runs to have one."""
    steps = zip(variance, alive.sum(axis=(1, 2)) > 1, strict=True)
    return np.array([np.quantile(of_step[known], _QUIET) if known.any() else 0.0 for of_step, known in steps])


def best_fit(motion: Motion, fits: list[Fit]) -> Fit | None:
    """The first of `fits`, or a later one that is clearly better. `None` if the runs share their rigid motion.

    At some step, a fit must halve the quiet nodes' variance and set next to no node moving. Else it only follows one
    part, and would spread that part's scatter to the others.
    """
    best = None
    least = np.inf
    before = motion.variance()
    for fit in fits:
        after = fit_to_quiet_nodes(motion, fit).applied_to(motion).variance()
        left = _quiet_level(after, motion.alive)
        calms = left < _quiet_level(before, motion.alive) / 2
        stirs = (after > 4 * before).mean(axis=1) > _STIRRED
        if (calms & ~stirs).any() and left.sum() < 0.9 * least:
            best = fit
            least = left.sum()
    return best
