"""What `optimize` finds, as data."""

from __future__ import annotations

import math
from typing import Any, Literal

import attrs
import numpy as np

from crashuq import Array, Boundary, Estimate, Storable, Value

LEVELS = np.linspace(0.0025, 0.9975, 200)
"""The probabilities at which an output's scatter is kept for its chart."""

Demand = Literal["nominal", "probability", "belief"]


@attrs.frozen(eq=False)
class ObjectiveValue(Storable):
    """One objective of a design. `interval` is that of real runs: it counts what metamodels leave unexplained."""

    label: str
    output: str
    unit: str | None
    is_maximized: bool
    value: float
    interval: tuple[float, float] | None = None


@attrs.frozen(eq=False)
class LimitCheck(Storable):
    """One constraint at a design.

    Attributes:
        demand: How it is to hold.
        required: The probability or belief asked of it, alone or together with the others.
        nominal: The output at the nominal point.
        chance: The probability or belief with which the limit is met.
        binds: Whether the design only just meets the demand, or misses it.
    """

    output: str
    unit: str | None
    limit: Boundary
    demand: Demand
    required: float | None
    nominal: float
    chance: Estimate
    is_met: bool
    binds: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "output": self.output,
            "at_most" if self.limit.meets == "below" else "at_least": self.limit.value,
            "demand": self.demand,
            "required": self.required,
            "nominal": self.nominal,
            **chance_entries(self.chance, self.demand),
            "met": self.is_met,
            "binds": self.binds,
        }


def chance_entries(chance: Estimate, demand: Demand) -> dict[str, Any]:
    """A belief is the least that the probability can be, so it stands under both keys."""
    entries: dict[str, Any] = {}
    for key in ("probability", "belief") if demand == "belief" else ("probability",):
        entries |= {key: float(chance.value), f"{key}_interval": chance.interval.tolist()}
    return entries


@attrs.frozen(eq=False)
class Design(Storable):
    """A design, and how it does.

    Attributes:
        values: By design parameter.
        together: The probability or belief with which all limits are met at once, if there are any.
        run: The real run at its nominal point, if there is one.
    """

    values: dict[str, Value]
    objectives: tuple[ObjectiveValue, ...]
    limits: tuple[LimitCheck, ...]
    together: Estimate | None
    is_feasible: bool
    run: str | None = None

    def to_dict(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"design": self.values, "feasible": self.is_feasible}
        if len(self.objectives) == 1:
            entry |= {"objective": self.objectives[0].value, "objective_interval": self.objectives[0].interval}
        entry["objectives"] = {objective.label: objective.value for objective in self.objectives}
        entry["objectives_interval"] = {objective.label: objective.interval for objective in self.objectives}
        entry["constraints"] = [check.to_dict() for check in self.limits]
        if self.together is not None:
            is_belief = any(check.demand == "belief" for check in self.limits)
            entry |= chance_entries(self.together, "belief" if is_belief else "probability")
        return entry | {"run": self.run}


@attrs.frozen
class Price(Storable):
    """The best design if this probability were asked for. Where none reaches it, the objective is NaN."""

    probability: float
    objective: float
    design: dict[str, Value]


@attrs.frozen
class Tolerance(Storable):
    """The `factor` on a parameter's scatter, or with `None` on all, that lets a design reach its probabilities."""

    parameter: str | None
    factor: float
    std: float = math.nan
    unit: str | None = None

    def to_dict(self) -> dict[str, Any]:
        entry = {"parameter": self.parameter, "factor": self.factor}
        return entry | {"std": self.std, "needed_std": self.factor * self.std} if self.parameter else entry


@attrs.frozen(eq=False, kw_only=True)
class Verification(Storable):
    """The real runs whose design parameters lie within a design's scatter.

    Attributes:
        runs: The names of the good ones.
        nominal_run: The one at the design's nominal point, if any.
        is_exact: Whether that run lies exactly there, and not only next to it.
        passed: How many of them meet all limits.
        failed: How many others gave no result.
        actual: Their values by output.
        predicted: The same by metamodels that have not seen them.
        contradicted: The outputs in which they are worse than the design has allowed for.
    """

    runs: tuple[str, ...] = ()
    nominal_run: str | None = None
    is_exact: bool = False
    passed: int = 0
    failed: int = 0
    actual: dict[str, Array] = attrs.field(factory=dict)
    predicted: dict[str, Array] = attrs.field(factory=dict)
    contradicted: tuple[str, ...] = ()
