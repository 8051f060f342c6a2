"""What the operators share: one check of levels and units, before any run and again on the data."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import crashuq
from crashuq import Array, Field, History, InputError, KeyResult, Output, Series, Signature, units

# Operators take blocks of runs this many times smaller than the core's, so that they stay in the processor's cache.
_BLOCK_DIVISOR = 32
_LEVEL_IN_WORDS = {History: "a curve", Field: "a field", Series: "a curve or a field"}


class CheckedOperator(crashuq.Operator):
    """An operator whose `signature` holds all checks that need no data."""

    __slots__ = ()

    @abstractmethod
    def signature(self, *inputs: Signature) -> Signature: ...

    @abstractmethod
    def compute(self, result: Signature, *inputs: Any) -> Output:
        """The output for inputs that have passed `signature`, which gave `result`."""

    def apply(self, *inputs: Any) -> Output:
        outputs = [crashuq.as_output(item) for item in inputs]
        names = self.inputs()
        if len(outputs) != len(names) or len({len(output) for output in outputs}) > 1:
            raise InputError(f"'{self.method_name}' takes one input for each of {list(names)}, with the same runs.")
        return self.compute(self.signature(*(output.signature for output in outputs)), *outputs)

    def require(self, level: type[Output], *inputs: Signature) -> None:
        """Refuse inputs of another level."""
        for name, given in zip(self.inputs(), inputs, strict=False):
            if not issubclass(given.level, level):
                remedy = {
                    KeyResult: "Name the output that it was taken from.",
                    History: "Read the result file as a field.",
                }.get(given.level, "Take a curve from it with 'node' or 'node-mean'.")
                raise InputError(
                    f"'{self.method_name}' needs {_LEVEL_IN_WORDS[level]}, and '{name}' is of the level "
                    f"{given.level.level}. {remedy}"
                )


def seconds(name: str, series: Signature | Series) -> float:
    """The length of a series' unit of time in seconds."""
    return units.factor(series.time_unit, "s", what=f"the time of '{name}'")


def shared_unit(names: Sequence[str], given: Sequence[str | None], of: str = "") -> tuple[str | None, list[float]]:
    """The first input's unit, and each input's factor to it. Either all have a unit, or none."""
    target = next((unit for unit in given if unit), None)
    if target is None:
        return None, [1.0] * len(given)
    return target, [units.factor(unit, target, what=f"{of}'{name}'") for name, unit in zip(names, given, strict=True)]


def shared_time_unit(names: Sequence[str], inputs: Sequence[Signature | Series]) -> tuple[str | None, list[float]]:
    """The first input's unit of time, and each input's factor to it."""
    return shared_unit(names, [item.time_unit for item in inputs], "the time of ")


def scales_to(targets: Sequence[str], names: Sequence[str], inputs: Sequence[Signature | Output]) -> list[float]:
    """Each input's factor to its unit in `targets`, which may list more. A missing or unfit unit is refused."""
    given = zip(names, inputs, targets, strict=False)
    return [units.factor(item.unit, target, what=f"'{name}'") for name, item, target in given]


def by_blocks(function: Callable[..., Array], *arrays: Array, width: int = 0) -> Array:
    """Call `function` on a few runs at a time, in double precision, and join its results.

    Args:
        function: Takes one block of each array, and returns an array with a row for each run.
        arrays: Arrays whose first axis is the runs.
        width: How many numbers `function` holds for one run, if that is more than the arrays have.
    """
    runs = len(arrays[0])
    size = max(width, *(math.prod(array.shape[1:]) for array in arrays))
    if not runs:
        return function(*(np.zeros((1, *array.shape[1:])) for array in arrays))[:0]
    result = np.empty(0)
    for rows in crashuq.row_blocks(runs, size * _BLOCK_DIVISOR):
        block = function(*(np.asarray(array[rows], float) for array in arrays))
        if rows.start == 0:  # the first block shows the result's shape
            # Only fields are large enough to be worth single precision.
            single = block.ndim > 2 and all(array.dtype == np.float32 for array in arrays)
            result = crashuq.allocate((runs, *block.shape[1:]), np.float32 if single else float)
        result[rows] = block
    return result


def where_finite(function: Callable[[Array], Array], curves: Array) -> Array:
    """`function` of each curve, and NaN for a curve with a gap."""
    finite = np.asarray(np.isfinite(curves).all(axis=1))
    if finite.all():
        return function(curves)
    gaps_as_zero = np.where(finite[:, None], curves, 0.0)
    return np.where(finite, function(gaps_as_zero), np.nan)


def direction_picker(name: str, field: Field, direction: str | None) -> Callable[[Array], Array]:
    """A function that takes a field's values to (runs, nodes, steps)."""
    known = [item.casefold() for item in field.directions]
    wanted = known[0] if direction is None and len(known) == 1 else str(direction).casefold()
    if direction is None and len(known) > 1:
        raise InputError(
            f"'{name}' has the directions {', '.join(field.directions)}. Choose one, or \"resultant\", with the "
            "option direction."
        )
    if wanted in known:
        return lambda values: values[:, :, known.index(wanted)]
    if wanted != "resultant":
        choices = crashuq.suggest(wanted, {*field.directions, "resultant"})
        raise InputError(f"'{name}' has no direction '{direction}'. {choices}")
    if len(known) > 3 or "resultant" in known:
        raise InputError(f"the directions {', '.join(field.directions)} of '{name}' are no vector, so choose one.")
    return lambda values: np.sqrt(np.square(values).sum(axis=2))
