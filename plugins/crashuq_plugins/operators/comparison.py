"""A curve against a reference: `curve-distance` and `curve-area` (Nilsson 2006, section 6.2)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from crashuq import Array, History, KeyResult, Output, Signature, option, units
from crashuq_plugins.operators.base import by_blocks
from crashuq_plugins.operators.grids import mover, times_of
from crashuq_plugins.operators.references import Reference, ReferenceFile, ReferenceOperator


@attrs.frozen
class _Comparison(ReferenceOperator):
    reference: str | ReferenceFile = option(
        'Another output, or one curve for all runs: a reader\'s options, such as { file = "test.csv", unit = "kN" }.'
    )

    @abstractmethod
    def _measure(self, difference: Array, time: Array) -> Array:
        """One number a run, from the curves (runs, steps) less the reference."""

    def _unit(self, unit: str | None, time_unit: str | None) -> str | None:
        return unit

    def references(self) -> Mapping[str, Sequence[Reference]]:
        return {self.of: [self.reference]}

    def signature(self, *inputs: Signature) -> Signature:
        shared = self.shared_signatures(*inputs)[self.of]
        return Signature(KeyResult, self._unit(shared.unit, shared.time_unit))

    def compute(self, result: Signature, *inputs: History) -> Output:
        (channel,) = self.channels(*inputs, warn=self.start is None and self.end is None)
        (reference,) = channel.references
        move = mover(times_of(channel.curve), channel.time)
        move_reference = mover(times_of(reference), channel.time)

        def measure(values: Array, references: Array = reference.values) -> Array:
            """A reference from a file has no row for each run, and so comes as the default."""
            return self._measure(move(values) - move_reference(references), channel.time)

        by_run = [channel.curve, reference] if isinstance(self.reference, str) else [channel.curve]
        values = by_blocks(measure, *(item.values for item in by_run), width=len(channel.time))
        return KeyResult(values, unit=result.unit)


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
