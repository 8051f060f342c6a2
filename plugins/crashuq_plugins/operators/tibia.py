"""The operator `tibia-index`. Its formula and constants are those of pyisomme 1.1, after Euro NCAP's CP 005."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from crashuq import Array, History, KeyResult, Output, Signature, option
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, scales_to, shared_time_unit
from crashuq_plugins.operators.grids import common_grid

_UNITS = ("N", "Nm", "Nm")


@attrs.frozen
class TibiaIndex(CheckedOperator):
    """The tibia index: the largest sum of the axial force and the resultant bending moment, each over its limit.

    The defaults are those of the Hybrid III 50th percentile male and THOR. The curves are taken as they are, so
    filter them first.
    """

    force: str = option("The axial force Fz.")
    moment_x: str = option("The bending moment Mx.")
    moment_y: str = option("The bending moment My.")
    critical_force: float = option("In N.", 35_900.0, above=0)
    critical_moment: float = option("In Nm.", 225.0, above=0)
    loading: Literal["any", "compression"] = option(
        "Count only the times with this loading. Compression is negative, as in SAE J211.", "any"
    )

    def inputs(self) -> Sequence[str]:
        return self.force, self.moment_x, self.moment_y

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        scales_to(_UNITS, self.inputs(), inputs)
        shared_time_unit(self.inputs(), inputs)
        return Signature(KeyResult)

    def compute(self, result: Signature, *inputs: History) -> Output:
        time, movers = common_grid(self.inputs(), inputs)
        scales = scales_to(_UNITS, self.inputs(), inputs)

        def largest(*curves: Array) -> Array:
            in_si_units = [move(curve) * scale for move, curve, scale in zip(movers, curves, scales, strict=True)]
            force, moment_x, moment_y = in_si_units
            index = np.abs(force) / self.critical_force + np.hypot(moment_x, moment_y) / self.critical_moment
            if self.loading == "compression":
                index *= force < 0
            return np.asarray(index.max(axis=1))

        return KeyResult(by_blocks(largest, *(curve.values for curve in inputs), width=len(time)))
