"""What the report and the export colour a structure by: maps of a field over its runs."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

import crashuq
from crashuq import Array, Boundary, Field, InputError
from crashuq.toolkit.samples import coverage_of, misfit_parameters, sample_rows
from crashuq_plugins.reporters.field_context import displacement_of, limits_on, with_resultant

_COPIES = 8  # the work on a block holds about so many copies of it
_ROUNDING_SHARE = 1e-12  # a mode or a node with less than this share of the largest variance shows only rounding
_SPILL_FROM_BYTES = 2**24  # larger maps lie in temporary files, as an export needs dozens at once
_NO_SAMPLE = {"ranges": "cover the ranges evenly", "chosen": "are chosen points"}

# The runs' principal coordinates by field. Finding them reads all of it, whichever nodes are shown.
_scores_by_field: weakref.WeakKeyDictionary[Field, Array] = weakref.WeakKeyDictionary()


@attrs.frozen(eq=False)
class Mode:
    """One of the independent ways in which the runs differ (a principal component).

    Attributes:
        share: Its share of the whole field's variance.
        shape: A map of what one standard deviation of it adds to the mean. Its resultant is its length.
        scores: How many standard deviations of it each good run has; NaN for one that the maps leave out.
    """

    share: float
    shape: Array
    scores: Array


class FieldMaps:
    """The maps of one field of a study. Each is computed when asked for, a block of nodes at a time.

    A map has single precision and the shape (directions, steps, nodes), unless said otherwise. Where a node has eroded
    in some runs, it is that of the other runs; where it has in all, it is NaN.

    Args:
        results: The study's results.
        name: The field.
        nodes: The positions along the node axis that the maps cover; by default all.
        steps: Likewise along the time axis.

    Attributes:
        directions: The field's own, and for a vector "resultant" last.
        rows: The good runs that the maps are taken from: those that follow the distributions, if there are any.
    """

    def __init__(
        self, results: crashuq.Results, name: str, nodes: ArrayLike | None = None, steps: ArrayLike | None = None
    ) -> None:
        fields = fields_of(results)
        if name not in fields:
            raise InputError(f"'{name}' is no field. {crashuq.suggest(name, fields)}")
        self.results = results
        self.name = name
        self.field = fields[name]
        self.nodes = np.arange(len(self.field.node_ids))[slice(None) if nodes is None else np.asarray(nodes)]
        self.steps = np.arange(len(self.field.time))[slice(None) if steps is None else np.asarray(steps)]
        is_vector = len(self.field.directions) > 1 and set(self.field.directions) <= {"x", "y", "z"}
        self.directions = (*self.field.directions, "resultant") if is_vector else self.field.directions
        with crashuq.collect_warnings():  # `basis` tells of the runs that are left out
            self.rows = sample_rows(results.runs)
        self._origin: Array | None = None  # taken off the values, to make displacements of positions

    @property
    def is_sample(self) -> bool:
        """Whether the runs follow the distributions, so that a mean or a chance is one of the real scatter."""
        return not self._why_no_sample()

    def _why_no_sample(self) -> str:
        runs = self.results.runs
        if all(parameter.is_constant for parameter in runs.parameters.values()):
            return ""
        coverages = set(coverage_of(runs)[self.rows])
        if "unknown" in coverages and (misfits := misfit_parameters(runs.parameters, runs.X[self.rows])):
            return f"do not follow the distributions of {crashuq.list_names(misfits)}"
        return next((reason for covers, reason in _NO_SAMPLE.items() if covers in coverages), "")

    @property
    def basis(self) -> str:
        """What the maps are taken from, in a sentence or two."""
        runs = self.results.runs
        text = f"Mean, scatter and chances are those of the {len(self.rows)} {'runs' if len(self.rows) > 1 else 'run'}"
        if reason := self._why_no_sample():
            text += f" alone. These {reason}, so they do not show the scatter under the parameters' distributions."
        else:
            text += " that follow the distributions." if len(self.rows) < len(runs) else "."
        if lost := int(runs.lost.sum()):
            text += f" {lost} more failed, and may have looked different."
        return text

    def _read(self, rows: ArrayLike, nodes: Array, steps: Array) -> Array:
        """Values of shape (rows, nodes, the field's directions, steps)."""
        source = self.field.values
        rows = np.asarray(rows)
        values = np.empty((len(rows), len(nodes), source.shape[2], len(steps)), source.dtype)
        at_nodes = _as_slice(nodes)
        at_steps = _as_slice(steps)
        for place, row in enumerate(rows):
            values[place] = np.asarray(source)[row, at_nodes][:, :, at_steps]
            crashuq.release(source)  # for scattered nodes, a mapped file loads far more than their values
        if self._origin is not None:
            values -= self._origin[nodes][:, :, None]
        return values

    def _blocks(self, rows: Array, nodes: Array, steps: Array, *mapped: Array) -> Iterator[tuple[slice, Array]]:
        """Places among `nodes`, with their values. A file is read fastest in large blocks, and worked on in small."""
        values_per_node = len(rows) * len(self.directions) * len(steps)
        for large in crashuq.row_blocks(len(nodes), values_per_node, *mapped):
            values = self._read(rows, nodes[large], steps)
            for small in crashuq.row_blocks(values.shape[1], _COPIES * values_per_node):
                yield slice(large.start + small.start, large.start + small.stop), values[:, small]

    def _with_resultant(self, values: Array) -> Array:
        return with_resultant(values) if len(self.directions) > len(self.field.directions) else values

    def _maps(
        self, count: int, compute: Callable[[Array], Sequence[Array] | Array], rows: Array | None = None
    ) -> Array:
        """`count` maps. `compute` gives them, each (nodes, directions, steps), for a block as `_read` returns it."""
        shape = (count, len(self.directions), len(self.steps), len(self.nodes))
        maps = crashuq.allocate(shape, np.float32, spill_from_bytes=_SPILL_FROM_BYTES)
        blocks = self._blocks(self.rows if rows is None else rows, self.nodes, self.steps, maps)
        for block, values in blocks:
            with np.errstate(invalid="ignore", divide="ignore"):
                maps[..., block] = np.moveaxis(np.asarray(compute(values)), 1, -1)
        return maps

    @functools.cached_property
    def _survey(self) -> Array:
        """The mean, standard deviation, minimum, maximum, range and share of eroded runs, from one pass."""

        def survey(values: Array) -> list[Array]:
            values = self._with_resultant(values)
            deviations, mean, count = _centred(values)
            variance = np.einsum("r...,r...->...", deviations, deviations) / np.where(count > 1, count - 1, np.nan)
            lowest = np.fmin.reduce(values)
            highest = np.fmax.reduce(values)
            return [mean, np.sqrt(variance), lowest, highest, highest - lowest, 1 - count / len(values)]

        return self._maps(6, survey)

    def mean(self) -> Array:
        return self._survey[0]

    def std(self) -> Array:
        return self._survey[1]

    def minimum(self) -> Array:
        return self._survey[2]

    def maximum(self) -> Array:
        return self._survey[3]

    def range(self) -> Array:
        return self._survey[4]

    def erosion(self) -> Array | None:
        """The share of the runs in which a node has eroded, of shape (steps, nodes); `None` if none does."""
        share = np.array(self._survey[5, -1])
        crashuq.release(self._survey)
        return share if share.any() else None

    def run(self, row: int) -> Array:
        """The values of one of the good runs."""
        return self._maps(1, self._with_resultant, np.array([row]))[0]

    def chance(self, limit: Boundary) -> Array:
        """The share of the runs that lie on the limit's side, among those that still have the node."""

        def share(values: Array) -> list[Array]:
            values = self._with_resultant(values)
            return [limit.is_met(values).sum(axis=0) / np.isfinite(values).sum(axis=0)]

        return self._maps(1, share)[0]

    def limits(self) -> list[tuple[str, Boundary]]:
        """The failure limits that analyses set on this field's highest or lowest value, each with its direction."""
        return limits_on(self.results, self.field, self.directions)

    def quantiles(self, levels: Sequence[float]) -> Array:
        """A map for each level from 0 (the lowest run) to 1, with linear interpolation between the runs."""

        def quantiles(values: Array) -> Array:
            in_order = np.sort(self._with_resultant(values), axis=0)  # NaN comes last
            last = np.maximum(np.isfinite(in_order).sum(axis=0) - 1, 0)
            ranks = np.multiply.outer(levels, last)
            below = np.take_along_axis(in_order, np.floor(ranks).astype(int), axis=0)
            above = np.take_along_axis(in_order, np.ceil(ranks).astype(int), axis=0)
            return below + (above - below) * (ranks % 1)

        return self._maps(len(levels), quantiles)

    def _scores(self) -> Array:
        """The principal coordinates of `rows` over the whole field. An eroded node counts as at the others' mean."""
        if self.field not in _scores_by_field:
            gram = np.zeros((len(self.rows), len(self.rows)))
            all_nodes = np.arange(len(self.field.node_ids))
            for _, values in self._blocks(self.rows, all_nodes, np.arange(len(self.field.time))):
                deviations = _centred(values)[0].reshape(len(values), -1)
                gram += deviations @ deviations.T
            squares, vectors = np.linalg.eigh(gram)
            kept = np.flatnonzero(squares > _ROUNDING_SHARE * squares.max())[::-1]
            scores = vectors[:, kept] * np.sqrt(squares[kept])
            largest = scores[np.abs(scores).argmax(axis=0), np.arange(len(kept))]
            _scores_by_field[self.field] = scores * np.sign(largest)  # so that the runs' order decides no sign
        return _scores_by_field[self.field]

    def modes(self, count: int = 3) -> list[Mode]:
        """The main modes of the whole field's scatter, the largest first; fewer if the runs differ in fewer ways."""
        if not count or not self._scores().size:
            return []
        squares = np.square(self._scores()).sum(axis=0)
        shares = (squares / squares.sum())[:count]
        degrees = len(self.rows) - 1
        standardized = (self._scores() / np.sqrt(squares / degrees))[:, :count]

        def shapes(values: Array) -> Array:
            deviations, _, present = _centred(values)
            covariances = np.tensordot(standardized.T / degrees, deviations, axes=1)
            return self._with_resultant(np.where(present > 0, covariances, np.nan))

        scores = np.full((len(shares), len(self.field)), np.nan)
        scores[:, self.rows] = standardized.T
        return list(map(Mode, shares.tolist(), self._maps(len(shares), shapes), scores))

    def extreme_runs(self) -> tuple[int, int] | None:
        """The rows of the good runs at the two ends of the first mode; `None` if all runs are equal."""
        if not self._scores().size:
            return None
        first = self._scores()[:, 0]
        return int(self.rows[first.argmin()]), int(self.rows[first.argmax()])

    def _chosen(self, by_node: Array) -> Array:
        """An array of shape (nodes, steps) over the whole field, as (steps, nodes) of these maps."""
        chosen = np.array(by_node[_as_slice(self.nodes)][:, _as_slice(self.steps)].T, np.float32, order="C")
        crashuq.release(by_node)
        return chosen

    def shares(self) -> dict[str, Array]:
        """Each parameter's total Sobol index, of shape (steps, nodes), from the last analysis that has them."""
        shape = (len(self.field.node_ids), len(self.field.time))
        for analysis in reversed(self.results.analyses.values()):
            if self.name not in analysis:
                continue
            for shares in analysis[self.name].offered(crashuq.VarianceShares):
                if shares.total_by_node is not None and shares.total_by_node.shape[1:] == shape:
                    return dict(zip(shares.total, map(self._chosen, shares.total_by_node), strict=True))
        return {}

    def leading(self) -> tuple[list[str], Array, Array] | None:
        """The parameters' names, the position among them of the one with the largest share, and that share.

        The arrays have the shape (steps, nodes), and are NaN where nothing has a share.
        """
        shares = self.shares()
        if not shares:
            return None
        largest = np.zeros((len(self.steps), len(self.nodes)), np.float32)
        leader = np.full_like(largest, np.nan)
        for index, share in enumerate(shares.values()):
            leader[share > largest] = index
            largest = np.fmax(largest, share)
        return list(shares), leader, np.where(largest > 0, largest, np.nan)

    def cop(self) -> Array | None:
        """The CoP at each step and node, over all directions; `None` if no metamodel predicts the field."""
        errors = self.results.quality.get(self.name)
        if errors is None and self.name in self.results.metamodels:
            errors = self.results.metamodels[self.name].validation
        if errors is None:
            return None
        variance = errors.variance.sum(axis=1)
        varies = variance > _ROUNDING_SHARE * variance.max()
        return self._chosen(1 - errors.mse.sum(axis=1) / np.where(varies, variance, np.nan))

    def displacement(self, name: str | None = None) -> FieldMaps | None:
        """The maps of the field that deforms the structure, at the steps nearest to these; `None` if there is none.

        They cover the same nodes, or for a field on elements all nodes of its mesh.

        Args:
            name: That field. By default it is this one, or else a displacement of its nodes from the same source.
        """
        found = displacement_of(self.results, self.name, name)
        if found is None:
            return None
        if found.name == self.name and found.origin is None:
            return self
        nodes = found.nodes if self.field.on_elements else found.nodes[self.nodes]
        maps = FieldMaps(self.results, found.name, nodes, found.steps[self.steps])
        maps._origin = found.origin
        return maps


def fields_of(results: crashuq.Results) -> dict[str, Field]:
    return {name: output for name, output in results.runs.outputs.items() if isinstance(output, Field)}


def _as_slice(positions: Array) -> Array | slice:
    """A slice for positions that follow each other, as it is much faster."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions


def _centred(values: Array) -> tuple[Array, Array, Array]:
    """The runs' deviations from their mean, with 0 for a gap; that mean; and how many runs have a value."""
    origin = np.fmin.reduce(values)  # equal runs then leave exact zeros
    deviations = np.subtract(values, origin, dtype=float)
    count = np.full(origin.shape, len(values))
    is_gap = np.isnan(values)
    has_gaps = is_gap.any()
    if has_gaps:
        count -= is_gap.sum(axis=0)
        deviations[is_gap] = 0
    shift = deviations.sum(axis=0) / np.maximum(count, 1)
    deviations -= shift
    if has_gaps:
        deviations[is_gap] = 0
    return deviations, origin + shift, count
