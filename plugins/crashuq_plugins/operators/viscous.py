"""The operator `viscous-criterion`. Its formula and constants are those of pyisomme 1.1, after Euro NCAP's TB 021."""

from __future__ import annotations

from typing import Literal

import attrs
import numpy as np

from crashuq import Array, History, KeyResult, Output, RunError, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, seconds, where_finite
from crashuq_plugins.operators.grids import check_resolution, even_grid, mover, times_of

_LOADING_MS = 15.0
"""About how long a rib takes to be pressed in, which the steps must resolve."""


@attrs.frozen
class ViscousCriterion(CheckedOperator):
    """The viscous criterion VC in m/s: the peak of scale x rate of deflection x deflection / depth.

    The defaults are those of the Hybrid III 50th percentile male. The curve is taken as it is, so filter it first.
    """

    of: str = option("The deflection of the chest or a rib, of either sign, and 0 at rest.")
    depth_mm: float = option("The dummy's deformation constant: 170 for WorldSID 50th, 140 for ES-2.", 229.0, above=0)
    scale: float = option("The dummy's scaling factor: 1.3 for frontal dummies, 1 for side ones.", 1.3, above=0)
    loading: Literal["any", "compression"] = option(
        "With compression, only the times count at which the chest is pressed in, and not its release.", "any"
    )

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        units.factor(inputs[0].unit, "m", what=f"the deflection '{self.of}'")
        seconds(self.of, inputs[0])
        return Signature(KeyResult, "m/s")

    def compute(self, result: Signature, *inputs: History) -> Output:
        (curve,) = inputs
        time = times_of(curve) * seconds(self.of, curve)
        check_resolution(self.of, time, _LOADING_MS)
        even = even_grid(time)
        even = even[even <= time[-1]]
        if len(even) < 5:
            raise RunError(f"'{self.of}' has fewer than five steps")
        move = mover(time, even)
        step = np.diff(even).mean()
        metres = units.factor(curve.unit, "m")

        def largest(values: Array) -> Array:
            deflection = move(values) * metres
            near = deflection[:, 3:-1] - deflection[:, 1:-3]
            far = deflection[:, 4:] - deflection[:, :-4]
            rate = (8 * near - far) / (12 * step)  # the five-point central difference
            compression = deflection[:, 2:-2] / (self.depth_mm / 1000)
            response = self.scale * rate * compression
            return np.asarray((np.abs(response) if self.loading == "any" else response).max(axis=1, initial=0))

        values = by_blocks(lambda values: where_finite(largest, values), curve.values, width=len(even))
        return KeyResult(values, unit=result.unit)
