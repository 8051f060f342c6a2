"""Where tasks run: in forked processes, which see all that this one holds, or in others, to which they are sent."""

from __future__ import annotations

import contextvars
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from crashuq._base.errors import StudyError
from crashuq._base.feedback import collect_warnings, list_names, notice_display, progress_display, question_display
from crashuq._base.threads import one_thread
from crashuq._plugin_system.registry import plugin_versions, script_methods
from crashuq._plugin_system.scope import current_scope, scope_with
from crashuq._workers.team import OnlyInMainProcess, Team, workers_in_force

Task = Callable[[], Any]
Submitted = dict["Future[bytes | None]", int]
"""The number of each submitted task. Its future gives the pickled value and warnings, or `None` if it was given up."""

_NOT_FORKABLE = ("jax", "tensorflow", "torch")
"""The threads of these libraries do not survive a fork."""
_LARGEST_SENT_BYTES = 32 * 2**20
"""A task that holds a larger array is not sent, and stays in the main process."""

_inherited: Mapping[int, Task] = {}


def can_fork() -> bool:
    return sys.platform == "linux" and not any(library in sys.modules for library in _NOT_FORKABLE)


def submitted(tasks: Mapping[int, Task], team: Team) -> AbstractContextManager[Submitted]:
    """Start those of the tasks that the team's workers can do. What still runs at the end is stopped."""
    if team.is_cluster:
        return _on_cluster(tasks, team)
    return _forked(tasks, team.cores()) if can_fork() else _spawned(tasks, team.cores())


def perform(task: Task) -> tuple[Any, list[str]]:
    """The task's value and its warnings."""
    with collect_warnings() as warnings, one_thread():
        return task(), warnings


def _perform_as_worker(task: Task, cores: int) -> bytes | None:
    """A task that fails is left to the main process, where its error has its traceback and its study key."""
    with suppress(Exception, OnlyInMainProcess), workers_in_force(cores, is_worker=True):
        return pickle.dumps(perform(task), pickle.HIGHEST_PROTOCOL)
    return None


@contextmanager
def _forked(tasks: Mapping[int, Task], cores: int) -> Iterator[Submitted]:
    count = min(cores, len(tasks))
    pipe = os.pipe()
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin_forked, (tasks, *pipe))
    try:
        yield {pool.submit(_perform_inherited, number, cores // count): number for number in tasks}
    finally:
        for end in pipe:
            os.close(end)
        pool.shutdown()


def _begin_forked(tasks: Mapping[int, Task], read_end: int, write_end: int) -> None:
    """The worker ends once the main process closes the pipe, as it does when it is done, interrupted or killed."""
    from threadpoolctl import threadpool_limits

    def end_with_main_process() -> None:
        os.read(read_end, 1)
        os._exit(0)

    global _inherited
    _inherited = tasks
    os.close(write_end)
    threading.Thread(target=end_with_main_process, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)  # OpenMP hangs if it starts threads after a fork
    for display in (progress_display, notice_display, question_display):
        display.set(None)


def _perform_inherited(number: int, cores: int) -> bytes | None:
    return _perform_as_worker(_inherited[number], cores)


@contextmanager
def _spawned(tasks: Mapping[int, Task], cores: int) -> Iterator[Submitted]:
    from joblib.externals.loky import get_reusable_executor

    pool = get_reusable_executor(cores, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        yield _send(tasks, pool)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def _on_cluster(tasks: Mapping[int, Task], team: Team) -> Iterator[Submitted]:
    pool = team.client().get_executor(pure=False)
    try:
        yield _send(tasks, pool)
    finally:
        pool.shutdown(wait=False)


def _send(tasks: Mapping[int, Task], pool: Executor) -> Submitted:
    if script_methods:  # other processes do not know them, and `mop` would search among fewer candidates there
        return {}
    plugins = current_scope().files, plugin_versions()
    packed = ((number, _packed(task)) for number, task in tasks.items())
    return {pool.submit(_perform_sent, task, *plugins): number for number, task in packed if task}


def _packed(task: Task) -> bytes | None:
    """`None` if the task cannot be pickled, or is too large to send."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, np.ndarray) and value.nbytes > _LARGEST_SENT_BYTES:
                raise pickle.PicklingError
            return super().reducer_override(value)

    stream = io.BytesIO()
    with suppress(Exception):
        Packer(stream).dump(task)
        return stream.getvalue()
    return None


def _perform_sent(packed: bytes, files: tuple[tuple[Path, str], ...], versions: dict[str, str]) -> bytes | None:
    def perform_with_plugins() -> bytes | None:
        with scope_with(files).active():
            if differing := {name for name, _ in plugin_versions().items() ^ versions.items()}:
                raise StudyError(
                    f"the workers have other versions of {list_names(sorted(differing))} than this process, and might "
                    "give other numbers. Install the same there."
                )
            return _perform_as_worker(lambda: pickle.loads(packed)(), 1)

    return contextvars.Context().run(perform_with_plugins)
