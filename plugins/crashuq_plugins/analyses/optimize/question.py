"""From the stated objectives and constraints to the criteria that are searched for and reported."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import attrs

import crashuq
from crashuq import InputError
from crashuq_plugins.analyses.optimize.goals import Constraint, Criterion, Joint, Measure, Objective
from crashuq_plugins.analyses.optimize.intervals import Cells, known_as_intervals
from crashuq_plugins.analyses.optimize.optimizer import Goal
from crashuq_plugins.analyses.optimize.results import Demand

_UNASKED = 0.5  # stands for the probability of a limit whose chance is only reported


@attrs.frozen
class Limit:
    """A stated constraint.

    Attributes:
        demands: What it asks for: its own probability, that of all at once, or else the nominal point.
        reported: The measure whose chance is reported.
    """

    boundary: crashuq.Boundary
    demand: Demand
    required: float | None
    demands: tuple[Measure, ...]
    reported: Measure


@attrs.frozen
class Question:
    """All that is asked.

    Attributes:
        labels: The name of each objective.
        together: All limits at once. It is among the goal's constraints only if `required` is set.
        intervals: The parameters that have nothing but focal elements.
    """

    goal: Goal
    labels: tuple[str, ...]
    limits: tuple[Limit, ...]
    together: Joint | None
    required: float | None
    intervals: tuple[str, ...]

    @classmethod
    def of(
        cls,
        parameters: crashuq.Parameters,
        minimize: Sequence[Objective],
        maximize: Sequence[Objective],
        constraints: Sequence[Constraint],
        required: float | None,
    ) -> Self:
        for_probability = known_as_intervals(parameters, for_belief=False)
        for_belief = known_as_intervals(parameters, for_belief=True)
        has_belief = any(constraint.belief is not None for constraint in constraints)
        if has_belief and not for_belief:
            raise InputError("a belief needs a parameter with focal elements or a bare range. Ask for a probability.")
        for_all = for_belief if has_belief else for_probability
        Cells(parameters, for_all)  # refuses correlations
        signed = [*((objective, 1.0) for objective in minimize), *((objective, -1.0) for objective in maximize)]
        for objective, _ in signed:
            if for_probability and (objective.statistic == "std" or objective.sigmas):
                raise InputError(
                    f"'{objective.output}' has no standard deviation, as {crashuq.list_names(for_probability)} have "
                    "only focal elements. Give those a distribution, or optimise the mean or a quantile."
                )
        members = [constraint.measure(required or _UNASKED, for_all) for constraint in constraints]
        limits = []
        for constraint, member in zip(constraints, members, strict=True):
            demands = [member] if required else []
            if own := constraint.probability or constraint.belief:
                demands.insert(0, constraint.measure(own, for_belief if constraint.belief else for_probability))
            if demands:
                demand: Demand = "belief" if demands[0].intervals else "probability"
                limits.append(Limit(constraint.boundary, demand, demands[0].probability, tuple(demands), demands[0]))
            else:
                reported = constraint.measure(_UNASKED, for_probability)
                limits.append(Limit(constraint.boundary, "nominal", None, (constraint.measure(None, ()),), reported))
        together = Joint(tuple(dict.fromkeys(members))) if members else None
        criteria: list[Criterion] = [measure for limit in limits for measure in limit.demands]
        if required and together and len(together.members) > 1:
            criteria.append(together)
        goal = Goal(
            tuple(objective.measure(sign, for_probability) for objective, sign in signed),
            tuple(dict.fromkeys(criteria)),
        )
        labels = tuple(objective.label(sign) for objective, sign in signed)
        return cls(goal, labels, tuple(limits), together, required, for_probability)

    def priced(self) -> dict[Criterion, Criterion]:
        """The constraints whose probability the price of reliability varies, each with its form that has one.

        These are the demand for all at once; or else those with a probability; or else all.
        """
        if self.required and self.together:
            criteria: list[Criterion] = [*self.together.members, self.together]
            return {criterion: criterion for criterion in criteria}
        limits = [limit for limit in self.limits if limit.required] or self.limits
        return {limit.demands[0]: limit.reported for limit in limits}
