"""The operator `formula`."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Field, InputError, KeyResult, Output, Series, Signature, option, units
from crashuq_plugins.shared.expressions import Expression

_parse = functools.lru_cache(maxsize=1024)(Expression)


@attrs.frozen
class Formula(crashuq.Operator):
    """Arithmetic over parameters and other outputs, with Python's operators and the usual functions.

    A formula with curves or fields works step by step. Values count in their own units: nothing is converted.
    Backticks enclose a name that has blanks or signs in it.
    """

    expression: str = option('The formula, such as "700 - hic15" or "max(rib1, rib2)".')
    unit: str | None = option("The unit of the result.", None)

    def validate(self) -> None:
        with crashuq.under_key("expression"):
            _parse(self.expression)

    def inputs(self) -> Sequence[str]:
        return _parse(self.expression).names

    def signature(self, *inputs: Signature) -> Signature:
        series = [item for item in inputs if issubclass(item.level, Series)]
        widest = next((item for item in series if issubclass(item.level, Field)), series[0] if series else None)
        return Signature(widest.level, self.unit, widest.time_unit) if widest else Signature(KeyResult, self.unit)

    def apply(self, *inputs: Output) -> Output:
        expression = _parse(self.expression)
        named = dict(zip(expression.names, inputs, strict=True))
        series = {name: item for name, item in named.items() if isinstance(item, Series)}
        if not series:
            return KeyResult(np.atleast_1d(expression({n: item.values for n, item in named.items()})), unit=self.unit)
        fields = [item for item in series.values() if isinstance(item, Field)]
        widest = fields[0] if fields else next(iter(series.values()))
        if any(
            f.directions != fields[0].directions or not np.array_equal(f.node_ids, fields[0].node_ids) for f in fields
        ):
            raise InputError("the fields in a formula need the same nodes and directions.")
        for name, item in series.items():
            if item.time_unit and widest.time_unit and item.time_unit != widest.time_unit:
                scale = units.factor(item.time_unit, widest.time_unit, what=f"the time of '{name}'")
                series[name] = attrs.evolve(item, time=item.time * scale)
        time = functools.reduce(np.union1d, [item.time for item in series.values()])
        time = time[
            (time >= max(s.time[0] for s in series.values())) & (time <= min(s.time[-1] for s in series.values()))
        ]
        if not len(time):
            raise InputError("the curves in the formula have no time in common. Check their time units.")
        values = {}
        for name, output in named.items():
            array = output.values
            if name in series and not np.array_equal(series[name].time, time):
                array = crashuq.interpolate(array, series[name].time, time)
            middle = (1,) * (widest.values.ndim - array.ndim)
            values[name] = (
                array.reshape(len(array), *middle, *array.shape[1:]) if not isinstance(output, Field) else array
            )
        return attrs.evolve(widest, values=expression(values), time=time, unit=self.unit)
