"""The rating `euro-ncap-2026`. Its steps and its rounding are those of euroncap-rating-2026 5.4.9."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, Boundary, InputError, option
from crashuq_plugins.ratings.criteria import CriteriaRating, Criterion, check_limits, severity, warn_if_negative
from crashuq_plugins.ratings.euro_ncap_limits import DUMMIES, UNITS

_HEAD_CRITERIA = ("hic15", "head_3ms")
"""These count only where the head's peak acceleration reaches its limit."""
_HALF_DIGIT = 0.005 + 5e-10
"""Values are rounded half up to two decimals, so one this far below a limit has reached it, binary noise included."""


@attrs.frozen
class EuroNcap2026(CriteriaRating):
    """A body region's score on Euro NCAP's 2026 step scale: 100, 80, 40, 20 or 0 %, by the worst criterion named.

    It is 100 % below the higher performance limit and 0 % from the lower one on, with three even steps between. Values
    count by magnitude, rounded to two decimals. Modifiers, capping and the regions' points are not applied.
    """

    dummy: str | None = option(f"Whose limits to take: {', '.join(DUMMIES)}.", None)
    hic15: tuple[str, ...] = option("HIC15.", ())
    head_3ms: tuple[str, ...] = option("The cumulative 3 ms value of the head's acceleration.", ())
    head_peak: tuple[str, ...] = option("The head's peak acceleration. Below its limit, the two above pass.", ())
    neck_shear: tuple[str, ...] = option("The peak shear force of the upper neck.", ())
    neck_tension: tuple[str, ...] = option("The peak tension of the upper neck.", ())
    neck_extension: tuple[str, ...] = option("The peak extension moment of the upper neck.", ())
    chest_deflection: tuple[str, ...] = option("The peak deflections of the chest.", ())
    chest_3ms: tuple[str, ...] = option("The cumulative 3 ms value of the chest's acceleration.", ())
    viscous_criterion: tuple[str, ...] = option("The viscous criterion of the chest.", ())
    abdomen_deflection: tuple[str, ...] = option("The peak deflections of the abdomen.", ())
    pubic_force: tuple[str, ...] = option("The peak force at the pubic symphysis.", ())
    acetabulum_force: tuple[str, ...] = option("The peak forces at the hip sockets.", ())
    femur_force: tuple[str, ...] = option("The peak compression of the femurs.", ())
    knee_displacement: tuple[str, ...] = option("The peak displacements of the knee sliders.", ())
    tibia_index: tuple[str, ...] = option("The tibia indices.", ())
    tibia_force: tuple[str, ...] = option("The peak compression of the tibias.", ())
    limits: dict[str, tuple[float, float]] = option(
        "Other limits by criterion, in g, mm, kN, Nm and m/s, such as { chest_deflection = [28, 50] }. Two equal "
        "ones mean pass or fail.",
        factory=dict,
    )
    steps: tuple[float, ...] = option(
        "The scores in %, from the best to the worst.", (100.0, 80.0, 40.0, 20.0, 0.0), at_least=0
    )

    def validate(self) -> None:
        if self.dummy is not None and self.dummy.casefold() not in DUMMIES:
            with crashuq.under_key("dummy"):
                raise InputError(f"'{self.dummy}' is not a choice. {crashuq.suggest(self.dummy, DUMMIES)}")
        check_limits(self.limits, UNITS, may_be_equal=True)
        if not self.criteria().keys() - {"head_peak"}:
            raise InputError('name the key result of at least one criterion, such as chest_deflection = "ribs".')
        for key in self.criteria():
            if key not in self._all_limits():
                owner = f"the dummy '{self.dummy}' has" if self.dummy else "without a dummy there are"
                with crashuq.under_key(key):
                    raise InputError(f"{owner} no limits for this. Choose a dummy, or state them under limits.")
        if len(self.steps) < 3 or (np.diff(self.steps) >= 0).any():
            with crashuq.under_key("steps"):
                raise InputError("give three or more falling scores.")

    def criteria(self) -> Mapping[str, Criterion]:
        return {key: Criterion(getattr(self, key), unit) for key, unit in UNITS.items() if getattr(self, key)}

    def result_unit(self) -> str:
        return "%"

    def _all_limits(self) -> Mapping[str, tuple[float, float]]:
        return (DUMMIES[self.dummy.casefold()] if self.dummy else {}) | self.limits

    def _thresholds(self, key: str) -> Array:
        """The unrounded values from which each score but the last is lost."""
        even = np.linspace(*self._all_limits()[key], len(self.steps) - 1)
        rounded = np.floor(100 * (even + _HALF_DIGIT)) / 100
        return rounded - _HALF_DIGIT

    def rate(self, values: Mapping[str, Array]) -> Array:
        steps_down = {}
        for key, given in values.items():
            warn_if_negative(self, key, given, self._all_limits()[key][0])
            steps_down[key] = np.searchsorted(self._thresholds(key), severity(given, UNITS[key]), side="right")
        is_hard_impact = steps_down.pop("head_peak", 1) > 0
        counted = [down * is_hard_impact if key in _HEAD_CRITERIA else down for key, down in steps_down.items()]
        return np.asarray(np.take(self.steps, np.max(counted, axis=0)))

    def boundaries(self) -> Sequence[Boundary]:
        return [Boundary(score, f"{score:g} % of the points", "above") for score in reversed(self.steps[:-1])]

    def input_boundaries(self, name: str, unit: str | None) -> Sequence[Boundary]:
        for key, criterion in self.criteria().items():
            if name in criterion.names:
                scale = self.scale(name, unit, UNITS[key])
                # Of thresholds that coincide, the best score is kept.
                scores = dict(zip(self._thresholds(key)[::-1].tolist(), self.steps[-2::-1], strict=True))
                return [
                    Boundary(value / scale, f"{scores[value]:g} % of the points", inclusive=False)
                    for value in sorted(scores)
                ]
        return ()
