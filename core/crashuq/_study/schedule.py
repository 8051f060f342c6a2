"""The runs that a study plans without asking an analysis: its design, extra points, and what it has made before."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import attrs

from crashuq._data.parameters import Parameters
from crashuq._data.runs import REFINE, Run
from crashuq._study.design import Design
from crashuq._study.editions import Edition, Editions, Point
from crashuq._study.reuse import REUSED, Reuse
from crashuq._study.study import Study


class Schedule:
    """A design together with the runs of the results folder that belong to it.

    Attributes:
        edition: The study's present edition, with this design.
        adaptive: The runs that a refinement chose for this design before, in their order and with their status.
        grown_to: How many of the design's runs have started.
    """

    def __init__(
        self, study: Study, parameters: Parameters, held: Sequence[str], editions: Editions, directory: Path
    ) -> None:
        self.design = Design(study, parameters.fix(held), directory)
        self.reuse = Reuse(self.design, editions)
        self.edition: Edition = attrs.evolve(
            editions.present, held=tuple(held), design=self.design.key, has_reused=self.reuse.is_active
        )
        self._extra = self.design.extra_runs()
        earlier: dict[Point, Run] = {}
        for edition in editions:
            if edition.design == self.design.key and (self.reuse.is_active or not edition.has_reused):
                for point, run in editions.as_they_stand(edition.runs).items():
                    if run.status != "waiting" or edition.model == self.edition.model:
                        earlier.setdefault(point, run)
        self.adaptive = [run for run in earlier.values() if run.requested_by == REFINE]
        started = [run for run in earlier.values() if run.status != "waiting"]
        self.grown_to = sum(not run.requested_by and run.design != "extra" for run in started)
        # An analysis that is still there asks for its runs again.
        stages = {"screening": study.screening, REFINE: study.refine}
        askers = {"", REUSED, *study.analyses, *(name for name, stage in stages.items() if stage)}
        self._orphans = [attrs.evolve(run, status="waiting") for run in started if run.requested_by not in askers]

    def runs(self, count: int | None = None, requested: Sequence[Run] = (), *, store: bool = True) -> list[Run]:
        """The planned runs, with `count` in place of the design's own number. `requested` are made already."""
        others = [*self._extra, *self._orphans]
        if self.reuse.is_active:
            return [*self.reuse.runs(count, [*others, *requested]), *others]
        return [*self.design.runs(count, store=store), *others]

    def preview(self, requested: Sequence[Run] = ()) -> list[Run]:
        """The planned runs, with nothing stored."""
        planned = self.runs(None, requested, store=False)
        self.design.check_growth()
        return planned


def in_budget(runs: Sequence[Run]) -> int:
    """How many of these runs count against `max_runs`: those of the design and of its refinement."""
    return sum(not run._is_probe and run.design not in ("extra", "repeat") for run in runs)
