"""From the regressions of one output to the first of them that holds, and to those that follow it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.scatter_source.groups import groups_of
from crashuq_plugins.analyses.scatter_source.modes import DEFORMS, MOVES
from crashuq_plugins.analyses.scatter_source.regressions import Fits, Regressions, Target
from crashuq_plugins.analyses.scatter_source.triggers import Polynomials

_TAIL_PERMUTATIONS = 10  # so many permutations lie beyond the critical value
_MIN_PERMUTATIONS = 1000
_MIN_SHARE = 0.01  # what explains less of the output's variance beyond the parameters does not decide it
_FOLLOWS = 0.9  # a score follows the parameters if they explain this share of its variance
_ALIKE = 0.5  # a regression shows a pattern if it explains this share of its variance
_SMOOTH = 0.97  # polynomials explain less of a jump
_NEAR = 0.8  # a fit with this share of another's R2 is about as good
_LEVER = 2.0  # a patch's difference counts up to this many times its deformation; the rest is passed on to it
_TIE = 1e-3  # evidence within this share of a permutation's may be the same but for rounding


@attrs.frozen(eq=False)
class Trail:
    """The regressions that show one difference between the runs.

    Attributes:
        fits: All regressions on the output, or on what the parameters leave of it.
        rows: Those that hold: by time, and within a step the likeliest cause first.
        sizes: The size of each of these.
        likeness: All regressions on the pattern of the first that held.
        counts: A further condition on a row, which is too costly to try on all.
    """

    fits: Fits
    rows: Array
    sizes: Array
    likeness: Fits
    counts: Callable[[int], bool]

    @property
    def start(self) -> int:
        """The first row that counts."""
        return int(next(filter(self.counts, self.rows)))


class Search:
    """Tests all regressions on one output, and on what is left of it beyond the parameters' smooth effect.

    One critical value serves them all: the quantile of the highest evidence under permutations of the output
    (Westfall and Young's maximum statistic). So the chance that any holds by chance is 1 - `confidence`.
    """

    def __init__(
        self, regressions: Regressions, runs: crashuq.Runs, output: Array, confidence: float, seed: int
    ) -> None:
        self.regressions = regressions
        self.planes = Polynomials(runs, 1)
        self.quartics = Polynomials(runs, 4)
        self.alone = -math.log(1 - confidence)
        """The evidence that one regression needs if no other is tried."""
        self.drivers = Polynomials(runs, 2).explain(output)
        self.plain = regressions.fit(Target.of(output))
        self.beyond = None
        if self.drivers.parameters and 1 - self.drivers.r2 >= _MIN_SHARE:
            self.beyond = regressions.fit(Target.of(output, self.drivers.terms))

        tested = [fits for fits in (self.plain, self.beyond) if fits]
        permutations = max(_MIN_PERMUTATIONS, round(_TAIL_PERMUTATIONS / (1 - confidence))) - 1
        random = np.random.default_rng(seed)
        by_chance = [regressions.best_by_chance(fits.target, permutations, random) for fits in tested]
        self._by_chance = np.sort(np.max(by_chance, axis=0)) * (1 + _TIE)
        self.critical = self._by_chance[-int((1 - confidence) * (permutations + 1) + _TIE)]

    def p_value(self, evidence: float) -> float:
        """The chance that the best of all regressions has this `evidence` on an output that is unrelated."""
        return (1 + int((self._by_chance >= evidence).sum())) / (1 + len(self._by_chance))

    def first_difference(self) -> Trail | None:
        """What goes with the output, be it only because one parameter moves both."""
        return self._trail(self.plain, self.plain.evidence > self.critical, lambda row: True)

    def first_own_difference(self) -> Trail | None:
        """What tells more of the output than the parameters do. A part that a parameter merely moves does not."""
        if (fits := self.beyond) is None:
            return None
        is_clear = np.maximum(fits.evidence, self.plain.evidence) > self.critical
        matters = fits.r2 * fits.target.share >= _MIN_SHARE
        is_own = functools.cache(functools.partial(self._is_own, fits, fits.r2.max(initial=0)))
        return self._trail(fits, is_clear & matters & (fits.evidence > self.alone), is_own)

    def _is_own(self, fits: Fits, best_r2: float, row: int) -> bool:
        """Whether a regression rests on something else than a smooth function of the parameters."""
        score = self.regressions.score(row, fits.target)
        smooth = self.quartics.explain(score)
        is_new = not smooth.parameters or (smooth.r2 < _SMOOTH and bool(groups_of(score)))
        if fits.evidence[row] <= self.critical:
            # It holds only with the parameters' effect left in, which a fit of several modes could hide in its score.
            return is_new and self.regressions.count[row] == 1
        if is_new or (smooth.r2 < _FOLLOWS and fits.target.r2_of_parabola(smooth.fitted) < _NEAR * fits.r2[row]):
            return True
        # A buckle that sets in above some value of a parameter is smooth too, but bends just as the output does.
        return fits.r2[row] >= _NEAR * best_r2 and self.planes.explain(score).r2 < _FOLLOWS

    def _trail(self, fits: Fits, holds: Array, counts: Callable[[int], bool]) -> Trail | None:
        """Take the first regression that `holds` and `counts`, and add those that show its pattern.

        A pattern is free of the output's own noise, so it leads further back in time than the output does.
        """
        first = next(filter(counts, self._in_order(fits, holds)[0]), None)
        if first is None:
            return None
        pattern = self.regressions.pattern(first, fits.target)
        likeness = self.regressions.fit(Target.of(pattern, fits.target.known[1:]))
        is_alike = (likeness.evidence > self.critical) & (likeness.r2 >= _ALIKE) & (fits.evidence > self.alone)
        rows, sizes = self._in_order(fits, holds | is_alike)
        return Trail(fits, rows, sizes, likeness, counts)

    def _in_order(self, fits: Fits, chosen: Array) -> tuple[Array, Array]:
        """The `chosen` rows by time, and their sizes. Within a step, the patch that differs most comes first."""
        rows = np.flatnonzero(chosen)
        sizes = self.regressions.sizes(fits.target, rows)
        table = self.regressions.table[rows]
        _, cell = np.unique(table[["patch", "step"]], return_inverse=True)
        largest = np.zeros((3, len(rows)))
        np.maximum.at(largest, (table["kind"], cell), sizes)
        difference = np.clip(largest[MOVES], largest[DEFORMS], _LEVER * largest[DEFORMS])[cell]
        order = np.lexsort((-fits.evidence[rows], -sizes, table["kind"] == MOVES, -difference, table["step"]))
        return rows[order], sizes[order]

    def is_passed_on(self, earlier: int, later: int) -> bool:
        """Whether the score of one regression has reached the patch of another by that one's time."""
        score = self.regressions.score(earlier, self.plain.target)
        table = self.regressions.table
        by_then = (table["patch"] == table["patch"][later]) & (table["step"] <= table["step"][later])
        return bool((self.regressions.fit(Target.of(score)).r2[by_then] >= _FOLLOWS).any())
