"""Principal components of runs, read in blocks so that a field need not fit in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

import crashuq
from crashuq import Array

_ROUNDING_SHARE = 1e-13
"""A mode with less than this share of the first one's variance is rounding."""
_SINGLE_FROM_VALUES = 2**20
"""A basis of so many values keeps the field's own precision, which may be single."""
_SPILL_FROM_BYTES = 64 * 2**20


def as_runs(values: ArrayLike) -> Array:
    """Values of shape (runs, ...) as floating-point numbers, without copying a field."""
    try:
        array = values if isinstance(values, np.ndarray) and values.dtype.kind == "f" else np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise crashuq.InputError(f"a reducer needs numbers of shape (runs, ...) ({error}).") from error
    if array.ndim < 2 or not math.prod(array.shape[1:]):
        raise crashuq.InputError(f"a reducer needs values of shape (runs, ...), got {array.shape}.")
    return array


def require_shape(values: Array, shape: tuple[int, ...], what: str) -> None:
    if values.shape[1:] != shape:
        raise crashuq.InputError(f"expected {what} of shape (runs, {', '.join(map(str, shape))}), got {values.shape}.")


def column_blocks(values: Array) -> Iterator[tuple[slice, Array]]:
    """Copies (runs, some values) of all runs in double precision, each with its place in a flattened run."""
    runs = len(values)
    size = math.prod(values.shape[1:])
    source = values.reshape(runs, size) if values.flags.c_contiguous else values
    inner = math.prod(source.shape[2:])
    for part in crashuq.row_blocks(source.shape[1], runs * inner):
        block = np.array(source[:, part], float, order="C").reshape(runs, (part.stop - part.start) * inner)
        crashuq.release(values)
        yield slice(part.start * inner, part.stop * inner), block


def centre(block: Array) -> Array:
    """Take the mean run off `block` in place, and return it. Equal runs leave exact zeros."""
    first = block[0].copy()
    with np.errstate(invalid="ignore"):
        block -= first
        shift = block.mean(axis=0)
    if not np.isfinite(shift).all():
        raise crashuq.InputError("the values are not all finite. Leave out failed runs, and nodes that erode.")
    block -= shift
    return first + shift


def principal_scores(values: Array) -> Array:
    """The runs' coordinates along all principal axes, the largest variance first. Equal runs have none."""
    runs = len(values)
    if runs < 2:
        raise crashuq.InputError(f"a reducer needs at least 2 runs, and has {runs}.")
    if math.prod(values.shape[1:]) <= runs:
        centred = np.array(values, float).reshape(runs, -1)
        centre(centred)
        vectors, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        squares = lengths**2
    else:
        gram = np.zeros((runs, runs))
        for _, block in column_blocks(values):
            centre(block)
            gram += block @ block.T
        squares, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
    count = int((squares > _ROUNDING_SHARE * squares[0]).sum())
    return with_fixed_signs(vectors[:, :count] * np.sqrt(squares[:count]))


def with_fixed_signs(columns: Array) -> Array:
    """Each column with its largest entry positive, so that the order of the runs decides no sign."""
    return columns * np.sign(columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])])


def modes_holding(variances: Array, share: float) -> int:
    """The fewest leading modes that hold this share of the variance."""
    left = np.cumsum(variances[::-1])[::-1]
    return int((left > (1 - share) * variances.sum()).sum())


@attrs.frozen(eq=False)
class PrincipalAxes(crashuq.Projection):
    """The mean run, and orthonormal modes along the last axis of `basis`."""

    mean: Array
    basis: Array

    @classmethod
    def of(cls, values: Array, scores: Array) -> PrincipalAxes:
        """The axes that belong to these columns of `principal_scores(values)`."""
        shape = values.shape[1:]
        size = math.prod(values.shape[1:])
        dtype = values.dtype if size * scores.shape[1] >= _SINGLE_FROM_VALUES else float
        mean = np.empty(size)
        basis = crashuq.allocate((size, scores.shape[1]), dtype, spill_from_bytes=_SPILL_FROM_BYTES)
        weights = scores / (scores**2).sum(axis=0)
        for place, block in column_blocks(values):
            mean[place] = centre(block)
            basis[place] = block.T @ weights
            crashuq.release(basis)
        return cls(mean.reshape(shape), basis.reshape(*shape, scores.shape[1]))

    @property
    def modes(self) -> int:
        return int(self.basis.shape[-1])

    def project(self, values: Array) -> Array:
        values = as_runs(values)
        require_shape(values, self.mean.shape, "values")
        mean = self.mean.reshape(-1)
        basis = self.basis.reshape(self.mean.size, self.modes)
        coordinates = np.zeros((len(values), self.modes))
        for place, block in column_blocks(values):
            block -= mean[place]
            for part in crashuq.row_blocks(block.shape[1], self.modes):
                coordinates += block[:, part] @ basis[place][part]
                crashuq.release(basis)
        return coordinates

    def restore(self, coordinates: Array) -> Array:
        coordinates = np.asarray(coordinates, float)
        require_shape(coordinates, (self.modes,), "coordinates")
        mean = self.mean.reshape(-1)
        basis = self.basis.reshape(self.mean.size, self.modes)
        weights = coordinates.astype(basis.dtype)
        values = np.empty((len(coordinates), mean.size))
        for part in crashuq.row_blocks(mean.size, self.modes):
            if basis.dtype == values.dtype:
                np.matmul(weights, basis[part].T, out=values[:, part])
                values[:, part] += mean[part]
            else:
                np.add(weights @ basis[part].T, mean[part], out=values[:, part])
            crashuq.release(basis)
        return values.reshape(len(coordinates), *self.mean.shape)

    def restore_nodes(self, coordinates: Array, positions: Array) -> Array:
        nodes = PrincipalAxes(np.asarray(self.mean[positions]), np.asarray(self.basis[positions]))
        crashuq.release(self.basis)
        return nodes.restore(coordinates)
