"""Executors: where runs execute."""

from __future__ import annotations

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import ClassVar

import attrs

from crashuq._interfaces.method import Method
from crashuq._plugin_system.options import option


@attrs.frozen
class Job:
    """One attempt at a run, ready to start.

    `sh script` does all of it on any machine that sees the folder: the steps, the time limit and the record of the
    end. However often the script is started, the solver starts once. `sh script --serve N` runs the folders that it
    reads from its input, one JSON string a line and N at a time, and prints each line again when that run has ended.

    Attributes:
        name: Unique, and safe as a job name in any queue.
        script: The shell script, which lies in the run's `folder`.
        ticket: What `Queue.submit` returned; `None` if the submitter was killed before it could note that.
        started: Whether the script has started.
        processes: The MPI processes that its solver starts, if that is known.
        threads: The cores of each process, if that is known.
    """

    name: str
    script: Path
    ticket: str | None = None
    started: bool = False
    processes: int | None = None
    threads: int | None = None

    @property
    def folder(self) -> Path:
        """The run's folder."""
        return self.script.parent


class Queue(ABC):
    """An executor at work. A `StudyError` from any method but `holds` ends the study for now."""

    close_ends_jobs: bool = False
    """Whether running jobs die with `close`. A study that stops then waits for them first."""

    @abstractmethod
    def submit(self, job: Job) -> str:
        """Have the job's script started, without waiting for it. Returns a ticket, such as the queue's job id."""

    @abstractmethod
    def holds(self, jobs: Sequence[Job]) -> Collection[str]:
        """The names of those jobs that are queued or running. Raise `StudyError` if that cannot be told now."""

    def room(self, own: int, others: int) -> int:
        """How many more jobs it takes now.

        Args:
            own: The jobs of this process that have not ended.
            others: Those of other processes that share the queue or the machine.
        """
        return sys.maxsize

    def wait(self, seconds: float) -> Collection[str]:
        """Pause for at most these `seconds`. It may return early with the names of jobs that have ended."""
        time.sleep(seconds)
        return ()

    def explain(self, job: Job) -> str:
        """What the queue knows about a job that it stopped or never started."""
        return ""

    def cancel(self, jobs: Sequence[Job]) -> None:  # noqa: B027
        """Take jobs that have not started out of the queue. If they stay, they start no solver."""

    def close(self) -> None:  # noqa: B027
        """Free what it has opened. Running jobs go on where they can."""


@attrs.frozen
class Executor(Method):
    """Says where runs execute; `connect` gives the `Queue` that takes them.

    >>> executor = crashuq.create("executor", "slurm", partition="crash", wait=False)
    >>> executor.batch, executor.waits
    (True, False)
    """

    kind = "executor"

    batch: ClassVar[bool] = True
    """Whether queued jobs outlive this process, so that the `Queue` of any later one can be asked about them."""
    by_hand: ClassVar[bool] = False
    """Whether the user starts the jobs, perhaps without their script. Their logs then show the end."""

    timeout_s: float | None = option("A run that takes longer is ended with all its processes.", None, above=0)
    retries: int = option("How often a failed run is started again, each time in a new folder.", 0, at_least=0)

    @property
    def waits(self) -> bool:
        """Whether a study waits for the jobs; if not, a later `crashuq run` collects them."""
        return not self.by_hand

    @property
    def runs_at_once(self) -> int | None:
        """How many runs it makes at a time; `None` if that is not up to it."""
        return None

    def check(self, programs: Sequence[str]) -> None:
        """Raise `InputError` if it could not start these installed programs. Start nothing and write nothing."""

    @abstractmethod
    def connect(self) -> Queue:
        """A queue for this process. Put off costly work until the first `submit`."""
