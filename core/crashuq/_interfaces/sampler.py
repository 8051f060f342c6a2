"""Samplers: designs of experiments."""

from __future__ import annotations

from abc import abstractmethod
from typing import Literal

import attrs

from crashuq._data.levels import Array
from crashuq._data.parameters import Parameters
from crashuq._data.runs import Coverage
from crashuq._interfaces.method import Method
from crashuq._plugin_system.options import option

MAX_RUNS = 1_000_000


@attrs.frozen
class Sampler(Method):
    """Base of the methods that choose the points at which a model runs. A subclass defines `sample`.

    >>> parameters = crashuq.Parameters({"thickness": {"range": [1, 2]}, "speed": {"range": [50, 56]}})
    >>> crashuq.create("sampler", "lhs", runs=10).sample(parameters, seed=1).shape
    (10, 2)
    """

    kind = "sampler"
    _default_method = "lhs"

    runs: int | None = option("The number of runs.", None, at_least=1, at_most=MAX_RUNS)
    cover: Literal["distributions", "ranges"] = option(
        "Follow the distributions (for statistics from the runs), or cover the ranges evenly (for metamodels).",
        "distributions",
    )
    reuse: bool | None = option(
        "Under [design]: after an edit, the model's finished runs count toward runs. A design made so stays so.",
        None,
    )

    @abstractmethod
    def sample(self, parameters: Parameters, *, seed: int = 0, existing: Array | None = None) -> Array:
        """Draw the design.

        Args:
            parameters: The parameters to vary.
            seed: The only source of randomness: one seed gives one design.
            existing: A smaller design of this sampler, to be extended.

        Returns:
            Points of shape (runs, parameters), which begin with `existing`.
        """

    def place(self, parameters: Parameters, U: Array) -> Array:
        """Points in the unit cube as points of the parameters, as `cover` asks."""
        return parameters.from_unit(U) if self.cover == "distributions" else parameters.cover(U)

    def coverage(self, parameters: Parameters) -> Coverage:
        """How the points spread. Return "chosen" if they are no random sample, as in a factorial design."""
        if parameters.design_names:  # their ranges are covered, so the runs are no sample of any one design
            return "ranges"
        uniform = parameters.is_independent and all(
            p.distribution is None and p.probabilities is None and (p.range is None or p.range == p.bounds)
            for p in parameters.values()
        )
        return "distributions" if uniform else self.cover
