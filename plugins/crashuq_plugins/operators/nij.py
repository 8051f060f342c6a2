"""The operator `nij`: the neck injury criterion."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, KeyResult, Output, Signature, option
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, scales_to, shared_time_unit
from crashuq_plugins.operators.grids import common_grid


@attrs.frozen
class NeckIntercepts(crashuq.Options):
    """A dummy's critical neck loads. The defaults are those of the Hybrid III 50th percentile male."""

    tension: float = option("In N.", 6806.0, above=0)
    compression: float = option("In N.", 6160.0, above=0)
    flexion: float = option("In Nm.", 310.0, above=0)
    extension: float = option("In Nm.", 135.0, above=0)


@attrs.frozen
class NeckInjuryCriterion(CheckedOperator):
    """Nij: the largest sum of the upper neck's axial force and bending moment, each over its intercept.

    Tension and flexion count as positive, as in SAE J211. The curves are taken as they are, so filter them first.
    """

    force: str = option("The axial force Fz.")
    moment: str = option("The bending moment My: about the occipital condyle, unless shear is given.")
    shear: str | None = option("The shear force Fx, to move the load cell's moment to the condyle.", None)
    offset_mm: float = option("With shear: the distance d in My - d Fx.", 17.78)
    intercepts: NeckIntercepts = option(
        "tension and compression in N, flexion and extension in Nm; by default 6806, 6160, 310 and 135.",
        factory=NeckIntercepts,
    )
    loading: Literal["any", "tension-flexion", "tension-extension", "compression-flexion", "compression-extension"] = (
        option("Count only the times with this loading.", "any")
    )

    def inputs(self) -> Sequence[str]:
        return (self.force, self.moment) if self.shear is None else (self.force, self.moment, self.shear)

    def _scales(self, inputs: Sequence[Signature | History]) -> list[float]:
        """Each input's factor to N or Nm."""
        return scales_to(("N", "Nm", "N"), self.inputs(), inputs)

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        self._scales(inputs)
        shared_time_unit(self.inputs(), inputs)
        return Signature(KeyResult)

    def compute(self, result: Signature, *inputs: History) -> Output:
        time, movers = common_grid(self.inputs(), inputs)
        scales = self._scales(inputs)
        intercepts = self.intercepts

        def largest(*curves: Array) -> Array:
            in_si_units = [move(curve) * scale for move, curve, scale in zip(movers, curves, scales, strict=True)]
            force, moment, *shear = in_si_units
            if shear:
                moment = moment - self.offset_mm / 1000 * shear[0]
            # Nij = Fz / Fzc + My / Myc (FMVSS 208), each load over the intercept of its own direction.
            axial = np.maximum(force / intercepts.tension, -force / intercepts.compression)
            bending = np.maximum(moment / intercepts.flexion, -moment / intercepts.extension)
            nij = axial + bending
            if self.loading != "any":
                force_counts = force >= 0 if self.loading.startswith("tension") else force <= 0
                moment_counts = moment >= 0 if self.loading.endswith("flexion") else moment <= 0
                nij *= force_counts & moment_counts
            return nij.max(axis=1)

        return KeyResult(by_blocks(largest, *(curve.values for curve in inputs), width=len(time)))
