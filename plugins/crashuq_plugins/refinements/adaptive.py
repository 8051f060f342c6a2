"""The refinement `adaptive`."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

import crashuq
from crashuq import Array, Focus
from crashuq_plugins.refinements.batch import choose_runs


@attrs.frozen
class Adaptive(crashuq.Refinement):
    """Puts each batch where it narrows the estimate most: at a limit, at evidence's extremes, or at the largest errors.

    The analysis says where that is. A batch is spread out, keeps away from where runs abort, and at a limit spends a
    fifth of its runs on looking for further regions beyond it. For an estimate that is counted in the runs, as by
    `statistics`, the design grows instead.
    """

    def next_runs(self, results: crashuq.Results, count: int) -> Array | None:
        lacking = {output for output, _ in self.shortfall(results)}
        poor = [name for name, error in results.quality.items() if self.cop and error.cop < self.cop]
        foci = [Focus(output=name) for name in poor if name in lacking]
        if self.analysis is not None:
            wanted = results.wanted_runs(self.analysis)
            result = results.analyses[self.analysis]
            is_counted = not (result.cop or result.model_calls or result.overall)
            if is_counted and not foci and all(focus.points is None for focus in wanted):
                return None
            serving = [focus for focus in wanted if self._is_served_by(focus)]
            serving = serving or [Focus(output=focus.output, parameters=focus.parameters) for focus in wanted]
            if lacking & {focus.output for focus in serving}:  # spend nothing on outputs that have met the goal
                serving = [focus for focus in serving if focus.output in (None, *lacking)]
            foci += serving
        return self.runs_for(results, foci, count, results.study.seed)

    def _is_served_by(self, focus: Focus) -> bool:
        return self.estimate is None or not focus.estimates or self.estimate in focus.estimates

    def runs_for(self, results: crashuq.Results, foci: Sequence[Focus], count: int, seed: int) -> Array:
        """Up to `count` new points for these foci, the most useful first. `crashuq suggest` asks this as well."""
        return choose_runs(results, foci, count, seed)
