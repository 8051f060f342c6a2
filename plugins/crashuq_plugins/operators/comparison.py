"""A curve against a reference: `curve-distance` and `curve-area` (Nilsson 2006, section 6.2)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, KeyResult, Output, RunError, Series, Signature, option, units
from crashuq.toolkit.measurements import Measurement
from crashuq_plugins.operators.base import by_blocks, shared_time_unit, shared_unit
from crashuq_plugins.operators.grids import IntervalOperator, common_grid, cut, mover


@attrs.frozen(slots=False)
class ReferenceFile(Measurement):
    """One curve for all runs, written as a reader's table whose file is relative to the study file."""

    def curve(self, like: Signature | Series | None = None) -> History:
        with crashuq.under_key("reference"):
            return super().curve(like)


@attrs.frozen
class _Comparison(IntervalOperator):
    reference: str | ReferenceFile = option(
        'Another output, or one curve for all runs: a reader\'s options, such as { file = "test.csv", unit = "kN" }.'
    )

    @abstractmethod
    def _measure(self, difference: Array, time: Array) -> Array:
        """One number a run, from the curves (runs, steps) less the reference."""

    def _unit(self, unit: str | None, time_unit: str | None) -> str | None:
        return unit

    def inputs(self) -> Sequence[str]:
        return (self.of, self.reference) if isinstance(self.reference, str) else (self.of,)

    @property
    def _names(self) -> tuple[str, str]:
        return self.of, self.reference if isinstance(self.reference, str) else self.reference.path.name

    def check(self) -> None:
        if isinstance(self.reference, ReferenceFile):
            self.reference.curve()

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        both = inputs if isinstance(self.reference, str) else (*inputs, self.reference.curve().signature)
        time_unit, _ = shared_time_unit(self._names, both)
        self.time_scale(time_unit)
        unit, _ = shared_unit(self._names, [item.unit for item in both])
        return Signature(KeyResult, self._unit(unit, time_unit))

    def compute(self, result: Signature, *inputs: History) -> Output:
        curve, reference = inputs if isinstance(self.reference, str) else (*inputs, self.reference.curve())
        has_interval = self.start is not None or self.end is not None
        shared, (move, move_reference) = common_grid(self._names, (curve, reference), warn=not has_interval)
        try:
            time = cut(shared, *self.interval(shared, curve.time_unit))
        except RunError as error:
            raise RunError(f"together with its reference, {error}") from None
        _, (_, reference_scale) = shared_unit(self._names, (curve.unit, reference.unit))
        to_interval = mover(shared, time)

        def measure(values: Array, references: Array = reference.values) -> Array:
            """A reference from a file is no input, and so comes as the default."""
            difference = move(values) - reference_scale * move_reference(references)
            return self._measure(to_interval(difference), time)

        return KeyResult(by_blocks(measure, *(item.values for item in inputs), width=len(shared)), unit=result.unit)


@attrs.frozen
class CurveDistance(_Comparison):
    """The largest distance between a curve and a reference at the same time or strain, within an interval."""

    def _measure(self, difference: Array, time: Array) -> Array:
        return np.abs(difference).max(axis=1)


@attrs.frozen
class CurveArea(_Comparison):
    """The area between a curve and a reference within an interval. Parts above and below both count as positive."""

    def _unit(self, unit: str | None, time_unit: str | None) -> str | None:
        return units.multiply(unit, time_unit)

    def _measure(self, difference: Array, time: Array) -> Array:
        before = difference[:, :-1]
        after = difference[:, 1:]
        heights = np.abs(before) + np.abs(after)
        # Where the curves cross within a step, its area is two triangles.
        np.divide(before**2 + after**2, heights, out=heights, where=before * after < 0)
        return heights @ np.diff(time) / 2
