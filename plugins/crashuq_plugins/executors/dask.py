"""Runs on the workers of a Dask cluster."""

from __future__ import annotations

import logging
import math
import queue
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Literal

import attrs

import crashuq
from crashuq import InputError, StudyError, option
from crashuq.campaign import Executor, Job, Queue
from crashuq_plugins.executors.local import check_programs

_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster"}
# How long the scheduler may take to answer.
_CONNECT_S = 30


@attrs.frozen
class DaskExecutor(Executor):
    """Runs the solver on Dask workers: of a local cluster, of a running scheduler, or started through a queue.

    It suits many short runs. The workers must see the results folder, and need no crashuq. Each thread of a worker
    takes one run. A run whose worker is lost is collected if it went on, and else started again.
    """

    batch = False

    address: str | None = option('A running scheduler, such as "tcp://head:8786".', None)
    queue: Literal["slurm", "pbs", "lsf"] | None = option("Start the workers as jobs, with dask-jobqueue.", None)
    workers: int = option("The workers of a local cluster, or the most jobs in the queue.", 1, at_least=1)
    cluster: dict[str, Any] = option(
        "Arguments of dask-jobqueue's cluster class, such as cores, memory and walltime. A job takes one run at a "
        "time, unless `processes` says how many.",
        factory=dict,
    )

    def validate(self) -> None:
        if self.address and self.queue:
            raise InputError("give either address or queue.")
        if self.cluster and not self.queue:
            raise InputError('cluster needs a queue, such as queue = "slurm".')

    @property
    def runs_at_once(self) -> int | None:
        if self.address:
            return None
        if not self.queue:
            return self.workers
        arguments = self.cluster_arguments()
        return self.workers * arguments["processes"] * (_threads_in(arguments["worker_extra_args"]) or 1)

    def check(self, programs: Sequence[str]) -> None:
        crashuq.require("dask_jobqueue" if self.queue else "distributed", extra="dask")
        if not (self.address or self.queue):
            check_programs(programs)

    def connect(self) -> Queue:
        return _DaskQueue(self)

    def cluster_arguments(self) -> dict[str, Any]:
        """The user's arguments. Unless they say otherwise, a job takes one run, whose solver gets all of its cores."""
        own = self._own_worker_arguments()
        threads = [] if _threads_in(own) else ["--nthreads", "1"]
        return {"processes": 1, **self.cluster, "worker_extra_args": [*own, *threads]}

    def _own_worker_arguments(self) -> list[str]:
        """Those of the study, or else of Dask's configuration; `extra` is their older name."""
        config = crashuq.require("dask.config", extra="dask")
        section = f"jobqueue.{self.cluster.get('config_name', self.queue)}"
        given = [self.cluster.get(name) for name in ("worker_extra_args", "extra")]
        configured = [config.get(f"{section}.{name}", None) or None for name in ("worker-extra-args", "extra")]
        words: Any = next((words for words in (*given, *configured) if words is not None), [])
        return [words] if isinstance(words, str) else list(words)


def _threads_in(worker_arguments: Sequence[object]) -> int | None:
    counts = re.findall(r"--nthreads[ =]+([0-9]+)", " ".join(map(str, worker_arguments)))
    return int(counts[-1]) if counts else None


class _DaskQueue(Queue):
    def __init__(self, options: DaskExecutor) -> None:
        self.options = options
        self.stack = ExitStack()
        self.client: Any = None
        self.counted = -math.inf  # when the threads were last counted
        self.futures: dict[str, Any] = {}
        self.faults: dict[str, str] = {}
        self.ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.threads = options.runs_at_once or options.workers
        self.close_ends_jobs = options.queue is not None

    def start(self) -> None:
        distributed = crashuq.require("distributed", extra="dask")
        options = self.options
        try:
            if options.address:
                target = options.address
            elif options.queue:
                cluster_class = getattr(crashuq.require("dask_jobqueue", extra="dask"), _CLUSTERS[options.queue])
                target = self.stack.enter_context(cluster_class(**options.cluster_arguments()))
                target.adapt(minimum_jobs=options.workers, maximum_jobs=options.workers)  # replaces jobs that end
            else:  # the solvers are processes of their own, so threads are enough to wait for them
                cluster = distributed.LocalCluster(
                    n_workers=options.workers,
                    threads_per_worker=1,
                    processes=False,
                    protocol="tcp://",
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                target = self.stack.enter_context(cluster)
                for worker in cluster.workers.values():  # closing must not wait for solvers that go on
                    self.stack.callback(cluster.sync, worker.close, executor_wait=False)
            self.client = distributed.Client(target, timeout=_CONNECT_S, set_as_default=False)
            self.stack.callback(self.client.close)
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            raise StudyError(f"cannot reach or start the Dask cluster: {error}. Check the executor.") from error

    def room(self, own: int, others: int) -> int:
        """Only as many as there are free threads, since Dask would not start waiting jobs in their order."""
        self.count_threads()
        return self.threads - own - others

    def submit(self, job: Job) -> str:
        if self.client is None:
            self.start()
        try:
            future = self.client.submit(
                subprocess.run,
                ["/bin/sh", str(job.script)],
                key=job.name,
                start_new_session=True,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
            )
        except Exception as error:
            raise self.lost(error) from error
        self.futures[job.name] = future
        future.add_done_callback(lambda future: self.ended.put(future.key))
        return job.name

    def lost(self, error: object) -> StudyError:
        return StudyError(f"lost the Dask scheduler ({error}). Finished runs are kept: run the study again.")

    def count_threads(self) -> None:
        """Workers may join or leave a scheduler at any time."""
        if self.options.address and self.client is not None and time.monotonic() > self.counted + 1:
            self.counted = time.monotonic()
            with suppress(Exception):
                self.threads = max(1, sum(self.client.nthreads().values()))

    def holds(self, jobs: Sequence[Job]) -> Collection[str]:
        return self.futures.keys()

    def wait(self, seconds: float) -> Collection[str]:
        names = []
        with suppress(queue.Empty):
            names.append(self.ended.get(timeout=seconds))
            while True:
                names.append(self.ended.get_nowait())
        if self.client is not None and self.client.status == "closed":
            raise self.lost("it has closed the connection")
        for name in names:
            future = self.futures.pop(name)
            try:
                self.faults[name] = future.result(timeout=_CONNECT_S).stderr.decode("utf-8", "replace")
            except Exception as error:
                self.faults[name] = f"{type(error).__name__}: {error}"
        return names

    def explain(self, job: Job) -> str:
        return " ".join(self.faults.get(job.name, "").split())[-300:]

    def close(self) -> None:
        self.futures.clear()
        self.stack.close()
