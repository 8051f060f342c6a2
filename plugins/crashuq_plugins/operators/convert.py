"""The operator `convert`."""

from __future__ import annotations

from typing import Any

import attrs

from crashuq import Field, InputError, Output, Series, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks
from crashuq_plugins.operators.grids import times_of


@attrs.frozen
class Conversion(CheckedOperator):
    """An output in other units. It also gives a unit to an output that has none, such as a table's column.

    Units are written as `mm/ms^2`, `kN*mm`, `Nm` or `g`. The coordinates of a field of lengths are converted with it.
    """

    of: str = option("The output or parameter.")
    unit: str | None = option("The unit to convert the values to.", None)
    time_unit: str | None = option("The unit to convert the times to.", None)
    from_unit: str | None = option("The unit that the values are in, if the output has none.", None)
    from_time_unit: str | None = option("The unit that the times are in, if the output has none.", None)

    def validate(self) -> None:
        if not (self.unit or self.time_unit or self.from_unit or self.from_time_unit):
            raise InputError("give unit or time_unit to convert to, or from_unit or from_time_unit to state one.")

    def _step(self, key: str, own: str | None) -> tuple[str | None, float]:
        """The new unit and the factor to it, for the key "unit" or "time_unit"."""
        what = f"'{self.of}'" if key == "unit" else f"the time of '{self.of}'"
        source, target = units.stated(own, getattr(self, f"from_{key}"), what=what), getattr(self, key)
        if target and not source:
            raise InputError(f"{what} has no known unit. State the one that it is in with from_{key}.")
        return (target, units.factor(source, target, what=what)) if target else (source, 1.0)

    def signature(self, *inputs: Signature) -> Signature:
        (given,) = inputs
        if self.time_unit or self.from_time_unit:
            self.require(Series, given)
        return Signature(given.level, self._step("unit", given.unit)[0], self._step("time_unit", given.time_unit)[0])

    def compute(self, result: Signature, *inputs: Output) -> Output:
        (output,) = inputs
        scale = self._step("unit", output.unit)[1]
        changes: dict[str, Any] = {"unit": result.unit}
        if scale != 1:
            changes["values"] = by_blocks(lambda values: values * scale, output.values)
        if isinstance(output, Series):
            time = times_of(output) * self._step("time_unit", output.time_unit)[1]
            changes |= {"time": time, "time_unit": result.time_unit}
        if isinstance(output, Field) and output.coordinates is not None:
            source = output.unit or self.from_unit or ""
            if source.isalpha() and units.fits(source, "m"):  # unlike a product such as g*ms*ms, it is the mesh's unit
                changes["coordinates"] = output.coordinates * scale
        return attrs.evolve(output, **changes)
