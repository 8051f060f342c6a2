"""Runs on this machine."""

from __future__ import annotations

import json
import os
import select
import shutil
import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress

import attrs

from crashuq import InputError, StudyError, option
from crashuq.campaign import Executor, Job, Queue


def check_programs(programs: Sequence[str]) -> None:
    """Refuse what this machine cannot start."""
    if os.name != "posix":
        raise InputError('starting solvers needs Linux, macOS or WSL. Use one of them, or executor = "manual".')
    for program in programs:
        if shutil.which(program) is None:
            remedy = (
                'A command is a list of words, such as ["ccx", "job"], and no shell reads it.'
                if " " in program
                else f'Install it or give its full path; one beside the study file is "./{os.path.basename(program)}".'
            )
            raise InputError(f"the program '{program}' is not found, or may not be executed. {remedy}")


@attrs.frozen
class LocalExecutor(Executor):
    """Runs the solver on this machine.

    Ctrl-C ends the solvers, in a terminal only if you agree, and the next `crashuq run` starts them anew. If crashuq is
    killed or its terminal is closed, the running solvers go on, and the next `crashuq run` collects them.
    """

    batch = False

    workers: int = option("How many runs at a time.", 1, at_least=1, at_most=256)

    @property
    def runs_at_once(self) -> int:
        return self.workers

    def check(self, programs: Sequence[str]) -> None:
        check_programs(programs)

    def connect(self) -> Queue:
        return _LocalQueue(self.workers)


class _LocalQueue(Queue):
    """One small process forks the runs. It holds the next ones ready, so that no worker waits for a deck."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.server: subprocess.Popen[bytes] | None = None
        self.names: dict[bytes, str] = {}
        self.unread = b""

    def room(self, own: int, others: int) -> int:
        if others:  # the server cannot see their runs, so it gets no more than may start at once
            return self.workers - own - others
        held_ready = self.workers + 2
        return self.workers + held_ready - own

    def submit(self, job: Job) -> str:
        if self.server is None:
            command = ["/bin/sh", str(job.script), "--serve", str(self.workers)]
            pipe = subprocess.PIPE
            self.server = subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, start_new_session=True)
        assert self.server.stdin is not None
        line = json.dumps(str(job.folder)).encode()
        self.names[line] = job.name
        with suppress(BrokenPipeError):  # `wait` finds that the process is gone
            self.server.stdin.write(line + b"\n")
        return ""

    def holds(self, jobs: Sequence[Job]) -> Collection[str]:
        return self.names.values()

    def wait(self, seconds: float) -> Collection[str]:
        if self.server is None or self.server.stdout is None:
            return super().wait(seconds)
        poll = select.poll()
        poll.register(self.server.stdout, select.POLLIN)
        if not poll.poll(1000 * seconds):
            return ()
        data = os.read(self.server.stdout.fileno(), 2**16)
        if not data:
            if (code := self.server.wait()) > 0:
                raise StudyError(f"the process that starts the runs ended with code {code}. Run the study again.")
            lost = list(self.names.values())
            self.close()
            return lost
        *lines, self.unread = (self.unread + data).split(b"\n")
        return [self.names.pop(line) for line in lines if line in self.names]

    def close(self) -> None:
        if self.server is not None:
            with self.server:
                self.server.kill()
        self.server = None
        self.names = {}
        self.unread = b""
