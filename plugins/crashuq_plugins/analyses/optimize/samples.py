"""Samples of one design's scatter, and the outputs in them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import attrs

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.optimize.goals import MAX_PROBABILITY, Criterion

FEWEST_POINTS = 1024

_MOST_SAMPLES = 2**21
_MOST_VALUES = 2**24  # points times parameters
_FIRST_SHARE = 16  # the points that are looked at first are the sample divided by this,
_MOST_FIRST_POINTS = 8192  # and at most so many
_VERSIONS = 119  # 2.5 % of them are three
_FEW_VERSIONS = 24


def samples_for(criteria: Sequence[Criterion], parameters: int, *, tail_points: int) -> int:
    """The power of 2 that puts at least so many points beyond the rarest quantile, as far as the memory allows."""
    tails = [min(c.probability, 1 - c.probability) for c in criteria if c.statistic == "quantile"]
    wanted = tail_points / max(min([*tails, 0.25]), 1 - MAX_PROBABILITY)
    most = min(_MOST_SAMPLES, _MOST_VALUES // parameters)
    return int(2 ** min(math.ceil(math.log2(max(wanted, FEWEST_POINTS))), math.floor(math.log2(most))))


@attrs.frozen
class Effort:
    """How a design is assessed.

    Attributes:
        samples: The number of points of its scatter.
        allowances: For each constraint, what is taken to cover the metamodels' errors. With `None`, that is worked
            out at the design itself.
    """

    samples: int
    confidence: float
    seed: int
    allowances: Mapping[Criterion, float] | None = None


class Sample:
    """Points about a design, and the outputs there.

    Most questions are settled at the `first_points`, which alone are kept, and alone get the metamodels' versions.

    Args:
        points: Gives the first so many of the `size` points.
        weights: If given, the points are all that can occur, each with this share, and there is no sampling error.
    """

    def __init__(
        self,
        function: crashuq.Function,
        points: Callable[[int], Array],
        size: int,
        effort: Effort,
        weights: Array | None = None,
    ) -> None:
        first = min(max(size // _FIRST_SHARE, FEWEST_POINTS), _MOST_FIRST_POINTS, size)
        self.first_points = points(first if weights is None else size)
        self.weights = weights
        self.counts_errors = bool(function.folds) and effort.allowances is None
        self._function = function
        self._points = points
        self._size = size
        self._seed = effort.seed
        self._versions: dict[tuple[tuple[str, ...], bool], crashuq.Versions] = {}
        self._all: dict[str, Array] = {}

    @functools.cached_property
    def predicted(self) -> dict[str, Array]:
        """The plain values at the first points."""
        return self._function(self.first_points)

    def versions(self, outputs: tuple[str, ...], *, are_few: bool = False) -> crashuq.Versions:
        """Those at the first points; or for a rough look, a few at fewer points."""
        if (outputs, are_few) not in self._versions:
            count = _FEW_VERSIONS if are_few else _VERSIONS
            X = self.first_points[:FEWEST_POINTS] if are_few and self.weights is None else self.first_points
            versions = self._function.only(outputs).versions(X, count=count, seed=self._seed)
            self._versions[outputs, are_few] = versions
        return self._versions[outputs, are_few]

    def typical(self, outputs: tuple[str, ...]) -> dict[str, Array]:
        """The values at the first points, with the scatter that metamodels leave unexplained if errors count."""
        if not self.counts_errors:
            return self.predicted
        return {name: self.versions((name,)).typical[name] for name in outputs}

    def all(self, outputs: tuple[str, ...]) -> dict[str, Array]:
        """As `typical`, at all points."""
        if len(self.first_points) == self._size:
            return self.typical(outputs)
        if missing := [name for name in outputs if name not in self._all]:
            function = self._function.only(missing) if self._function.folds else self._function  # a model gives all
            X = self._points(self._size)
            self._all |= function.versions(X, seed=self._seed).typical if self.counts_errors else function(X)
        return self._all
