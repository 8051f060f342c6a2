"""The rating `euro-ncap-side-pole`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from crashuq import Array, Boundary, option
from crashuq_plugins.ratings.criteria import (
    UNITLESS,
    CriteriaRating,
    Criterion,
    check_limits,
    severity,
    warn_if_negative,
)
from crashuq_plugins.ratings.sliding_scale import criterion_boundaries, point_boundaries, slide

POINTS = 4.0
"""The full score of one criterion."""
# Jehle (2022), Table 6: each criterion's unit, and its limits for all points and for none.
SCALES = {
    "hic15": (UNITLESS, (500.0, 700.0)),
    "head_3ms": ("g", (72.0, 80.0)),
    "chest_deflection": ("mm", (28.0, 50.0)),
    "abdomen_deflection": ("mm", (47.0, 65.0)),
    "pubic_force": ("kN", (1.7, 2.8)),
}
_CRITERIA_OF_RESULT = {
    "total": tuple(SCALES),
    "head": ("hic15", "head_3ms"),
    "chest": ("chest_deflection",),
    "abdomen": ("abdomen_deflection",),
    "pelvis": ("pubic_force",),
}


@attrs.frozen
class EuroNcapSidePole(CriteriaRating):
    """Euro NCAP side-pole points with the limits of Jehle (2022), Table 6. It is not the current official score.

    Each of five criteria earns up to 4 points on a sliding scale, and the points are added: 20 in all, 8 of them for
    the head. There is no capping and no modifier. Of several key results for a criterion, the largest magnitude counts.
    """

    result: Literal["total", "head", "chest", "abdomen", "pelvis"] = option(
        "The points of the whole dummy, or of one body region, which needs only its own criteria.", "total"
    )
    hic15: tuple[str, ...] = option("HIC15.", ())
    head_3ms: tuple[str, ...] = option("The cumulative 3 ms value of the head's acceleration.", ())
    chest_deflection: tuple[str, ...] = option("The peak deflections of the thorax ribs.", ())
    abdomen_deflection: tuple[str, ...] = option("The peak deflections of the abdomen ribs.", ())
    pubic_force: tuple[str, ...] = option("The peak force at the pubic symphysis.", ())
    limits: dict[str, tuple[float, float]] = option(
        "Other limits by criterion, in g, mm and kN, such as { chest_deflection = [28, 50] }.", factory=dict
    )

    def validate(self) -> None:
        super().validate()
        check_limits(self.limits, SCALES)

    def criteria(self) -> Mapping[str, Criterion]:
        return {key: Criterion(getattr(self, key), SCALES[key][0]) for key in _CRITERIA_OF_RESULT[self.result]}

    def result_unit(self) -> str:
        return "points"

    def _limits(self, key: str) -> tuple[float, float]:
        return self.limits.get(key, SCALES[key][1])

    def rate(self, values: Mapping[str, Array]) -> Array:
        for key, given in values.items():
            warn_if_negative(self, key, given, self._limits(key)[0])
        each = [slide(severity(given, SCALES[key][0]), self._limits(key), POINTS) for key, given in values.items()]
        return np.sum(each, axis=0)

    def boundaries(self) -> Sequence[Boundary]:
        return point_boundaries(POINTS * len(self.criteria()))

    def input_boundaries(self, name: str, unit: str | None) -> Sequence[Boundary]:
        for key, criterion in self.criteria().items():
            if name in criterion.names:
                return criterion_boundaries(self._limits(key), POINTS, self.scale(name, unit, SCALES[key][0]))
        return ()
