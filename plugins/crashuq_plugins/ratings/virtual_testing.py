"""The rating `euro-ncap-virtual-testing`. Its two checks are those of pyisomme 1.1, after the far-side protocol 1.0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, Boundary, InputError, option
from crashuq_plugins.ratings.criteria import UNITLESS, CriteriaRating, Criterion


@attrs.frozen
class TestedCriterion(crashuq.Options):
    """An injury criterion with its value in the physical test."""

    of: str = option("The simulated key result.")
    test: float = option("Its value in the test.")
    limit: float = option("Its lower performance limit.", above=0)
    unit: str | None = option("The unit of test and limit; by default that of the key result.", None)


@attrs.frozen
class EuroNcapVirtualTesting(CriteriaRating):
    """Whether a run meets Euro NCAP's two checks of a model against its validation test: 1 if so, else 0.

    Each sensor needs an ISO/TS 18571 score of 0.5. Each injury criterion that reaches 50 % of its limit in the test
    must differ from the test by less than 30 % of that limit. The protocol says which sensors and criteria to name.
    """

    sensors: tuple[str, ...] = option(
        "The score of each sensor, from the operator 'iso-18571', with weights = \"amplitude\" for its axes."
    )
    injury_criteria: tuple[TestedCriterion, ...] = option(
        'Each such as { of = "hic15", test = 412, limit = 700 }, with a unit if that is not the key result\'s.', ()
    )
    result: Literal["accepted", "margin"] = option(
        "margin is the least distance to failing, in scores and shares of a limit; below 0 the run fails.", "accepted"
    )
    min_score: float = option("The score that each sensor needs.", 0.5, above=0, at_most=1)
    relevant_from: float = option("The share of its limit from which a test's criterion is checked.", 0.5, at_least=0)
    max_difference: float = option("The difference at which a criterion fails, as a share of its limit.", 0.3, above=0)

    def validate(self) -> None:
        super().validate()
        names = [item.of for item in self.injury_criteria]
        if len(set(names)) < len(names):
            with crashuq.under_key("injury_criteria"):
                raise InputError("name each key result once.")

    def criteria(self) -> Mapping[str, Criterion]:
        tested = {f"injury_criteria.{item.of}": Criterion((item.of,), item.unit) for item in self.injury_criteria}
        return {"sensors": Criterion(self.sensors, UNITLESS)} | tested

    def rate(self, values: Mapping[str, Array]) -> Array:
        scores, *simulated = values.values()
        for name, of_sensor in zip(self.sensors, scores, strict=True):
            if of_sensor.size and (of_sensor > 2).all():  # a metamodel's error may take some scores beyond 1
                crashuq.warn(f"'{name}' is no score from 0 to 1, so it always passes as a sensor. Check the name.")
        margin = scores.min(axis=0) - self.min_score
        accepted = margin >= 0
        for item, (value,) in zip(self.injury_criteria, simulated, strict=True):
            if abs(item.test) / item.limit >= self.relevant_from:
                difference = np.abs(np.abs(value) - abs(item.test)) / item.limit
                accepted &= difference < self.max_difference
                margin = np.minimum(margin, self.max_difference - difference)
        return np.asarray(margin if self.result == "margin" else accepted, float)

    def boundaries(self) -> Sequence[Boundary]:
        return [Boundary(0.0 if self.result == "margin" else 1.0, "accepted", "above")]

    def input_boundaries(self, name: str, unit: str | None) -> Sequence[Boundary]:
        return [Boundary(self.min_score, "accepted", "above")] if name in self.sensors else ()
