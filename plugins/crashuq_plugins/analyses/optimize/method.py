"""The analysis `optimize`: its options, and the way from them to the result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs

import crashuq
from crashuq import Focus, InputError, option
from crashuq.toolkit.charts import percent, quantity
from crashuq_plugins.analyses.optimize.front import run_share
from crashuq_plugins.analyses.optimize.goals import MAX_PROBABILITY, Constraint, Objective
from crashuq_plugins.analyses.optimize.optimization import Optimization
from crashuq_plugins.analyses.optimize.optimum import Optimum
from crashuq_plugins.analyses.optimize.question import Question
from crashuq_plugins.analyses.optimize.search import Search
from crashuq_plugins.analyses.optimize.wanted_runs import foci_of

MAX_OBJECTIVES = 6
"""The cost of a hypervolume grows exponentially with their number."""
_RUN_SHARE = 0.99  # a front is settled once real runs dominate this share of its hypervolume


@attrs.frozen
class Optimize(crashuq.Analysis):
    """The best design that passes despite the scatter, with what a higher probability or tighter tolerances would do.

    It chooses the parameters that have the key `design`. A design passes only if the unfavourable end of each
    constraint's interval does, so the metamodels' errors are counted. Several objectives give a Pareto front.
    """

    section_title = "Optimisation"

    outputs: tuple[str, ...] | None = option("Further key results to show at the design found.", None)
    minimize: tuple[Objective, ...] = option(
        'An output, for its mean; a table such as { output = "hic15", sigmas = 3 }; or a list of these.', ()
    )
    maximize: tuple[Objective, ...] = option("As minimize.", ())
    constraints: tuple[Constraint, ...] = option(
        'Each such as { output = "hic15", at_most = 700, probability = 0.99 }.', ()
    )
    probability: float | None = option(
        "The least probability with which all constraints hold at once.", None, above=0, at_most=MAX_PROBABILITY
    )
    confidence: float = option("The confidence of the intervals.", 0.95, at_least=0.5, below=1)
    search: Search = option("How the design space is searched.", "slsqp")
    samples: int | None = option(
        "Points of the scatter at which a design is checked; by default so many that 4,000 may miss a "
        "limit, or on metamodels 500.",
        None,
        at_least=256,
        at_most=2**22,
    )
    front_size: int = option("The most designs on a Pareto front.", 60, at_least=2, at_most=200)
    verification_runs: int = option(
        "Runs of the real model at the design found: at its nominal point, then at the limits that bind.",
        0,
        at_least=0,
        at_most=1000,
    )
    max_uncertainty_cost: float = option(
        "Adaptive runs go on until the metamodels' uncertainty costs less than this share of the objective. A "
        "design that has been run is preferred if it is no more than this share worse.",
        0.005,
        above=0,
    )

    def validate(self) -> None:
        objectives = (*self.minimize, *self.maximize)
        if not objectives:
            raise InputError('name an objective, such as minimize = "mass".')
        if len(set(objectives)) < len(objectives) or len(objectives) > MAX_OBJECTIVES:
            raise InputError(f"each objective may stand once, and there may be {MAX_OBJECTIVES} at most.")
        if self.probability is not None and not self.constraints:
            with crashuq.under_key("probability"):
                raise InputError("it is that of the constraints, and there are none. Add them, or remove this key.")

    def needed_outputs(self) -> Sequence[str]:
        stated: list[Objective | Constraint] = [*self.minimize, *self.maximize, *self.constraints]
        return [item.output for item in stated]

    def _question(self, parameters: crashuq.Parameters) -> Question:
        return Question.of(parameters, self.minimize, self.maximize, self.constraints, self.probability)

    def check_design_space(self, parameters: crashuq.Parameters) -> None:
        if not parameters.design_names:
            raise InputError("no parameter is ours to choose. Give one the key design, such as design = [1.0, 2.0].")
        self._question(parameters)

    def for_refinement(self) -> crashuq.Analysis:
        return attrs.evolve(self, verification_runs=0) if self.verification_runs else self

    def requested_runs(self, parameters: crashuq.Parameters) -> int:
        return self.verification_runs

    def _optimization(self, problem: crashuq.Problem) -> Optimization:
        self.check_design_space(problem.design_space)
        question = self._question(problem.design_space)
        function = problem.function(list(dict.fromkeys([*self.needed_outputs(), *(self.outputs or ())])))
        return Optimization(problem, function, question, self.search, self.samples, self.confidence)

    def analyze(self, problem: crashuq.Problem) -> crashuq.AnalysisResult:
        return self._optimization(problem).result(self.front_size, self.verification_runs, self.max_uncertainty_cost)

    def wanted_runs(self, problem: crashuq.Problem, result: crashuq.AnalysisResult) -> Sequence[Focus]:
        assert isinstance(result.overall, Optimum)
        return foci_of(self._optimization(problem), result.overall)

    def open_questions(self, result: crashuq.AnalysisResult) -> Sequence[str]:
        optimum = result.overall
        assert isinstance(optimum, Optimum)
        verification = optimum.verification
        if verification is None:
            return []
        questions = [f"real runs contradict the metamodel of '{name}'" for name in verification.contradicted]
        if optimum.front and (share := run_share(optimum.front)) < _RUN_SHARE:
            questions.append(f"real runs cover only {percent(share)} of the front's hypervolume")
        if verification.nominal_run is None:
            questions.append("the design found has not been run")
        cost = optimum.uncertainty_cost
        if cost is None or math.isnan(cost):
            return questions
        objective = optimum.best.objectives[0]
        if not optimum.best.is_feasible:
            questions.append("only the metamodels' uncertainty keeps a design from passing")
        elif cost > optimum.affordable_cost:
            amount = quantity(cost, objective.unit, 2)
            questions.append(f"the metamodels' uncertainty costs {amount} of {objective.label}")
        return questions
