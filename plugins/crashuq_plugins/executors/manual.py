"""Run folders for any other queue."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import attrs

from crashuq.campaign import Executor, Job, Queue


@attrs.frozen
class ManualExecutor(Executor):
    """Writes the run folders and starts nothing; a later `crashuq run` collects the runs that have ended.

    Start or submit the scripts that runs/to-start.txt lists, in any way. If you start the solver itself, its logs
    show the end; where they cannot, put an empty file named crashuq-done beside the deck afterwards.
    """

    by_hand = True

    def connect(self) -> Queue:
        return _ManualQueue()


class _ManualQueue(Queue):
    def submit(self, job: Job) -> str:
        return "by hand"

    def holds(self, jobs: Sequence[Job]) -> Collection[str]:
        return [job.name for job in jobs if job.ticket and not job.started]
