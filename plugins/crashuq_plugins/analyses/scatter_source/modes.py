"""A field boiled down to a few numbers a run for each patch and step: the scores of its modes of scatter.

No output is looked at here, so that the tests on these scores are fair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.scatter_source import rigid
from crashuq_plugins.analyses.scatter_source.patches import MAX_PATCH_NODES, Patch
from crashuq_plugins.analyses.scatter_source.rigid import Motion

MAX_MODES = 12
_MIN_MODES = 2  # so many are kept even if they look like noise
_NOISE_MARGIN = 1.1  # on the largest eigenvalue that white noise gives
_ROUNDING = 3e-6  # of values with six digits, as solvers write them
_FIT_ROUNDING = 1e-11  # of the coordinates, which a fit of rigid motion adds and takes off again
_SAMPLE_NODES = 500  # the whole structure's rigid motion is fitted to so many
_SAMPLE_STEPS = 6  # the kind of that fit is chosen on so many
_READ_BYTES = 2**27  # nodes that lie all over a file are fetched much faster many at a time

DEFORMS, MOVES, ERODES = range(3)
MODE = np.dtype([("patch", "i4"), ("step", "i4"), ("kind", "i1"), ("rank", "i1"), ("size", "f8"), ("node", "i4")])
"""What is known of a mode.

`kind` says whether it is of the patch's deformation, of all its motion against the structure, or of its erosion. `rank`
counts the principal modes from 1, and is 0 for any other score. `size` is the standard deviation, as the root mean
square over the nodes. `node` is the position of the node at which the mode is largest.
"""


@attrs.frozen(eq=False)
class Modes:
    """Rows of `MODE`, and their `scores` of shape (modes, runs), each of mean 0 and length 1.

    The principal modes of one patch, step and kind follow each other.
    """

    table: Array
    scores: Array

    @classmethod
    def joined(cls, pieces: Sequence[Modes]) -> Modes:
        return cls(np.concatenate([item.table for item in pieces]), np.concatenate([item.scores for item in pieces]))


class _Reader:
    """Reads a field's nodes as displacements, whether it holds those or the nodes' positions."""

    def __init__(self, field: crashuq.Field) -> None:
        self.values = field.values
        count = len(field.node_ids)
        self.sample = np.sort(np.random.default_rng(0).permutation(count)[:_SAMPLE_NODES])
        self.coordinates = np.zeros((count, 3))
        if field.coordinates is not None:
            self.coordinates[:, : field.coordinates.shape[1]] = field.coordinates
        self.is_vector = field.directions in (("x", "y"), ("x", "y", "z"))
        self.holds_positions = False
        if self.is_vector:
            start = field.values[0, self.sample, :, 0]
            undeformed = self.coordinates[self.sample, : start.shape[1]]
            self.holds_positions = bool(np.nansum((start - undeformed) ** 2) < np.nansum(start**2) / 2)

    def fetch(self, nodes: Array, steps: slice) -> Array:
        runs, _, directions, _ = self.values.shape
        fetched = np.empty((runs, len(nodes), directions, self.values[..., steps].shape[-1]), self.values.dtype)
        for block in crashuq.row_blocks(runs, self.values[0].size, self.values):
            fetched[block] = self.values[block, nodes, :, steps]
        return fetched

    def motion(self, nodes: Array, fetched: Array) -> Motion:
        values = np.array(fetched.transpose(3, 0, 2, 1), float, order="C")
        points = self.coordinates[nodes].T
        if self.holds_positions:
            values -= points[: values.shape[2]]
        alive = np.isfinite(values).all(axis=2, keepdims=True)
        if not alive.all():
            values = np.where(alive, values, 0.0)
        return Motion(values, alive.astype(float), points)

    def rounding(self, motion: Motion) -> Array:
        """For each step, the size of a difference that the rounding of the values, or of a fit, could make."""
        of_coordinates = np.finfo(np.float32).eps if self.holds_positions else _FIT_ROUNDING
        largest = np.abs(motion.values).max(axis=(1, 2, 3))
        return np.asarray(_ROUNDING * largest + of_coordinates * np.abs(motion.points).max())

    def whole(self, steps: slice) -> Motion:
        return self.motion(self.sample, self.fetch(self.sample, steps))

    def each(self, patches: Sequence[Patch], steps: slice) -> Iterator[Motion]:
        bytes_per_node = self.values[:, :1, :, steps].nbytes
        batches = np.cumsum([len(patch.nodes) for patch in patches]) * bytes_per_node // _READ_BYTES
        for batch in np.unique(batches):
            nodes = [patches[index].nodes for index in np.flatnonzero(batches == batch).tolist()]
            ends = np.cumsum([len(own) for own in nodes])
            yield from map(self.motion, nodes, np.split(self.fetch(np.concatenate(nodes), steps), ends[:-1], axis=1))


def modes_of(field: crashuq.Field, patches: Sequence[Patch], remove_rigid_motion: bool) -> Modes:
    """The modes of all patches at all steps, in one pass over the field."""
    runs, _, directions, step_count = field.values.shape
    reader = _Reader(field)
    fits: list[rigid.Fit] = []
    if remove_rigid_motion and (reader.is_vector or field.directions in (("x",), ("y",), ("z",), ("1",))):
        can_turn = reader.is_vector and field.coordinates is not None
        fits = [rigid.finite_rotation, rigid.small_rotation] if can_turn else [rigid.small_rotation]
    some_steps = slice(None, None, -max(1, step_count // _SAMPLE_STEPS))
    whole_fit = rigid.best_fit(reader.whole(some_steps), fits)
    patch_fit = (whole_fit or fits[0]) if fits and reader.is_vector else None

    pieces = []
    with crashuq.progress("Finding the modes of scatter", len(patches) * step_count) as advance:
        for steps in crashuq.row_blocks(step_count, runs * MAX_PATCH_NODES * directions):
            correction = rigid.fit_to_quiet_nodes(reader.whole(steps), whole_fit) if whole_fit else None
            for index, motion in enumerate(reader.each(patches, steps)):
                rounding = reader.rounding(motion)
                modes = _modes_of_patch(correction.applied_to(motion) if correction else motion, patch_fit, rounding)
                modes.table["patch"] = index
                modes.table["step"] += steps.start
                modes.table["node"] = patches[index].nodes[modes.table["node"]]
                pieces.append(modes)
                advance(steps.stop - steps.start)
    return Modes.joined(pieces)


def _modes_of_patch(motion: Motion, fit: rigid.Fit | None, rounding: Array) -> Modes:
    """How the runs differ in a patch. Steps and nodes count from its first. `rounding` is each step's noise floor."""
    pieces = []
    if fit:
        pieces.append(_principal_modes(motion.deviations(), MOVES, rounding))
        motion = fit(motion, motion.mean(), motion.alive).applied_to(motion)
    deviations = motion.deviations()
    deformation = _principal_modes(deviations, DEFORMS, rounding)
    pieces.append(deformation)

    # Runs that each crumple in a way of their own share no mode, but are all far from the mean.
    squares = np.einsum("srdn,srdn->srn", deviations, deviations)
    is_diffuse = np.ones(len(squares), bool)
    leading = deformation.table[deformation.table["rank"] == 1]
    is_diffuse[leading["step"]] = leading["size"] ** 2 < squares.mean(axis=(1, 2))[leading["step"]] / 2
    distance = np.sqrt(squares.mean(axis=2)) * is_diffuse[:, None]
    pieces.append(_other_scores(distance, DEFORMS, rounding, squares.sum(axis=1).argmax(axis=1)))

    survival = motion.alive.mean(axis=(1, 2))
    least_certain = (survival * (1 - survival)).argmax(axis=1)
    pieces.append(_other_scores(1 - motion.alive.mean(axis=(2, 3)), ERODES, _ROUNDING, least_certain))
    return Modes.joined(pieces)


def _principal_modes(deviations: Array, kind: int, rounding: Array) -> Modes:
    """For each step, the principal components of the runs that stand out from noise and rounding."""
    steps, runs, directions, nodes = deviations.shape
    flat = deviations.reshape(steps, runs, -1)
    columns = flat.shape[2]
    eigenvalues, vectors = np.linalg.eigh(flat @ flat.mT if runs <= columns else flat.mT @ flat)
    rank = min(runs - 1, columns)
    most = min(rank, runs // 4 + 1, MAX_MODES)
    eigenvalues = np.maximum(eigenvalues[:, ::-1][:, :rank], 0)
    leading = vectors[:, :, ::-1][:, :, :most].mT.copy()
    scores = leading if runs <= columns else leading @ flat.mT
    sizes = np.sqrt(eigenvalues[:, :most] / (runs * nodes))
    keep = sizes > rounding[:, None]
    if rank > MAX_MODES:
        # Of white noise, the eigenvalues end at (1 + sqrt(ratio))^2 (Marchenko and Pastur), and their median is near
        # 1 - ratio / 3.
        ratio = rank / max(runs - 1, columns)
        edge = (1 + np.sqrt(ratio)) ** 2 / (1 - ratio / 3) * np.median(eigenvalues, axis=1, keepdims=True)
        keep[:, _MIN_MODES:] &= eigenvalues[:, _MIN_MODES:most] > _NOISE_MARGIN * edge
    shapes = (scores @ flat).reshape(steps, most, directions, nodes)
    step, index = np.nonzero(keep)
    return _as_modes(scores[keep], step, kind, index + 1, sizes[keep], (shapes[keep] ** 2).sum(axis=1).argmax(axis=1))


def _other_scores(scores: Array, kind: int, rounding: Array | float, nodes: Array) -> Modes:
    sizes = scores.std(axis=1)
    steps = np.flatnonzero(sizes > rounding)
    return _as_modes(scores[steps], steps, kind, 0, sizes[steps], nodes[steps])


def _as_modes(scores: Array, step: Array, kind: int, rank: Array | int, size: Array, node: Array) -> Modes:
    table = np.zeros(len(scores), MODE)
    for name, column in {"step": step, "kind": kind, "rank": rank, "size": size, "node": node}.items():
        table[name] = column
    centred = scores - scores.mean(axis=1, keepdims=True)
    return Modes(table, (centred / np.linalg.norm(centred, axis=1, keepdims=True)).astype(np.float32))
