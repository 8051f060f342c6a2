"""Where tasks run: in forked processes, which see all that this one holds, or in others, to which they are sent."""

from __future__ import annotations

import contextvars
import io
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, cast

import numpy as np

from crashuq._base.errors import StudyError
from crashuq._base.feedback import collect_warnings, list_names, notice_display, progress_display, question_display
from crashuq._base.threads import one_thread
from crashuq._plugin_system.registry import plugin_versions, script_methods
from crashuq._plugin_system.scope import current_scope, scope_with
from crashuq._workers.team import OnlyInMainProcess, Team, workers_in_force

Task = Callable[[], Any]
Outcomes = Iterator[tuple[int, bytes | None]]
"""As each task ends: its number, and its pickled value and warnings, or `None` if the worker gave it up."""

_KILLED = "a worker was killed, perhaps for lack of memory. Finished work is kept: run again with fewer workers."
_NOT_FORKABLE = ("jax", "tensorflow", "torch")
"""The threads of these libraries do not survive a fork."""
_LARGEST_SENT_BYTES = 32 * 2**20
"""A task that holds a larger array is not sent, and stays in the main process."""


def can_fork() -> bool:
    return sys.platform == "linux" and not any(library in sys.modules for library in _NOT_FORKABLE)


def submitted(tasks: Mapping[int, Task], team: Team) -> AbstractContextManager[Outcomes]:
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
def _forked(tasks: Mapping[int, Task], cores: int) -> Iterator[Outcomes]:
    """Each worker has its own pipe. The shared one of a `ProcessPoolExecutor` hangs if a worker dies as it sends."""
    context = multiprocessing.get_context("fork")
    count = min(cores, len(tasks))
    with ExitStack() as stack:
        pipes = []
        for _ in range(count):
            near_end, far_end = context.Pipe()
            pipes.append(stack.enter_context(near_end))
            worker = context.Process(target=_serve, args=(tasks, far_end, cores // count))
            with far_end:
                worker.start()
            stack.callback(worker.join)
            stack.callback(worker.kill)
        yield _deal(iter(tasks), pipes)


def _deal(numbers: Iterator[int], pipes: Sequence[Connection]) -> Outcomes:
    """Give each worker the next task as soon as it has finished one."""
    running = dict(zip(pipes, numbers, strict=False))
    try:
        for pipe, number in running.items():
            pipe.send(number)
        while running:
            pipe = cast(Connection, wait(running)[0])
            finished = running.pop(pipe), pipe.recv()
            for number in itertools.islice(numbers, 1):
                running[pipe] = number
                pipe.send(number)
            yield finished
    except (EOFError, OSError) as error:
        raise StudyError(_KILLED) from error


def _serve(tasks: Mapping[int, Task], pipe: Connection, cores: int) -> None:
    """The life of a forked worker. The main process kills it, and it does not outlive that process."""
    from threadpoolctl import threadpool_limits

    def end_with_main_process() -> None:
        cast(BaseProcess, multiprocessing.parent_process()).join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_main_process, daemon=True).start()
    threadpool_limits(1)  # OpenMP hangs if it starts threads after a fork
    for display in (progress_display, notice_display, question_display):
        display.set(None)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_perform_as_worker(tasks[pipe.recv()], cores))


@contextmanager
def _spawned(tasks: Mapping[int, Task], cores: int) -> Iterator[Outcomes]:
    from joblib.externals.loky import get_reusable_executor

    pool = get_reusable_executor(cores, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    try:
        yield _send(tasks, pool)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def _on_cluster(tasks: Mapping[int, Task], team: Team) -> Iterator[Outcomes]:
    pool = team.client().get_executor(pure=False)
    try:
        yield _send(tasks, pool)
    finally:
        pool.shutdown(wait=False)


def _send(tasks: Mapping[int, Task], pool: Executor) -> Outcomes:
    if script_methods:  # other processes do not know them, and `mop` would search among fewer candidates there
        return
    plugins = current_scope().files, plugin_versions()
    packed = ((number, _packed(task)) for number, task in tasks.items())
    futures = {pool.submit(_perform_sent, task, *plugins): number for number, task in packed if task}
    for future in as_completed(futures):
        try:
            outcome = future.result()
        except BrokenExecutor as error:
            raise StudyError(_KILLED) from error
        except Exception as error:  # a task's own errors never come this way
            reason = str(error).rstrip(".") or type(error).__name__
            raise StudyError(f"the workers failed: {reason}. Finished work is kept.") from error
        yield futures.pop(future), outcome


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
