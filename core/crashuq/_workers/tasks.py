"""Doing independent tasks at once, with the values, warnings and errors that they would give one after another."""

from __future__ import annotations

import functools
import multiprocessing
import pickle
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from crashuq._base.feedback import progress, warn_all
from crashuq._workers.pools import Task, can_fork, perform, submitted
from crashuq._workers.team import Team, workers_in_force

Item = TypeVar("Item")
Value = TypeVar("Value")

_WORTH_FORKING_S = 0.1
_WORTH_SPAWNING_S = 2.0
"""Tasks are done in this process until they have taken so long, as short work would not repay starting workers."""


def parallel_map(work: Callable[[Item], Value], items: Iterable[Item], label: str = "") -> list[Value]:
    """`[work(item) for item in items]`, on the study's workers.

    Args:
        work: It may run in another process, so only its value and its warnings count, and nothing that it changes. For
            a cluster it is pickled with its item, so it should hold no more than it needs.
        items: Start with the longest, if you know them.
        label: The text beside a progress bar; without one, there is no bar.

    >>> crashuq.parallel_map(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    tasks = [functools.partial(work, item) for item in items]
    outcomes: dict[int, tuple[Value, list[str]]] = {}
    try:
        perform_tasks(tasks, outcomes.__setitem__, label)
    finally:
        for number in sorted(outcomes):
            warn_all(outcomes[number][1])
    return [outcomes[number][0] for number in range(len(tasks))]


def perform_tasks(tasks: Sequence[Task], take: Callable[[int, tuple[Any, list[str]]], None], label: str = "") -> None:
    """Call `take` with the number of each task, and its value and warnings, as soon as it is done."""
    waiting = dict(enumerate(tasks))
    with workers_in_force() as team, progress(label, len(tasks) if label else 0) as advance:

        def finish(number: int, outcome: tuple[Any, list[str]]) -> None:
            del waiting[number]
            take(number, outcome)
            advance(1)

        started = time.monotonic()
        for number, task in enumerate(tasks):
            if len(waiting) > 1 and _should_share(team, time.monotonic() - started):
                team.has_started = True
                with submitted(dict(waiting), team) as outcomes:
                    for shared, outcome in outcomes:
                        if outcome is not None:
                            finish(shared, pickle.loads(outcome))
                break
            finish(number, perform(task))
        for number, task in list(waiting.items()):  # those that no worker could do
            finish(number, perform(task))


def _should_share(team: Team, seconds_so_far: float) -> bool:
    if team.is_cluster:
        return True
    is_worth_it = team.has_started or seconds_so_far >= (_WORTH_FORKING_S if can_fork() else _WORTH_SPAWNING_S)
    return is_worth_it and team.cores() > 1 and not multiprocessing.current_process().daemon
