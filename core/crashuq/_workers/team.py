"""The workers that are in force: so many cores of this machine, or a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs

from crashuq._base.errors import InputError, StudyError, require

VARIABLE = "CRASHUQ_WORKERS"
_CORES_OF_A_JOB = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")
"""Where Slurm, PBS, LSF and Grid Engine say what a job was given. They need not enforce it."""
_CONNECT_S = 30


class OnlyInMainProcess(BaseException):
    """Raised in a worker to hand its task back. No `except Exception` of a plugin catches it."""


@attrs.define
class Team:
    """The workers of one study.

    Attributes:
        setting: A number of cores, the address of a Dask scheduler, or `None` for all cores.
        is_worker: Whether this process is itself a worker, which shares out only its own cores.
        has_started: Whether some work has already been worth starting workers for.
    """

    setting: int | str | None
    is_worker: bool = False
    has_started: bool = False
    _client: Any = attrs.field(default=None, init=False)

    @property
    def is_cluster(self) -> bool:
        return isinstance(self.setting, str)

    def cores(self) -> int:
        return self.setting if isinstance(self.setting, int) else usable_cores()

    def client(self) -> Any:
        """The connection to the Dask scheduler."""
        if self._client is None:
            distributed = require("distributed", extra="dask")
            try:
                self._client = distributed.Client(self.setting, timeout=_CONNECT_S, set_as_default=False)
            except (OSError, ValueError) as error:
                raise StudyError(
                    f"cannot reach the Dask scheduler {self.setting}: {error}. Start it, or change workers."
                ) from error
        return self._client

    def close(self) -> None:
        if self._client is not None:
            self._client.close()


_team: ContextVar[Team | None] = ContextVar("team", default=None)


def checked_setting(value: int | str) -> int | str:
    """A number of cores, also as text, or a scheduler's address."""
    text = str(value).strip()
    if text.isdecimal() and int(text) > 0:
        return int(text)
    if "://" not in text:
        raise InputError(f"workers is a number of cores, or a Dask scheduler such as tcp://head:8786; got '{value}'.")
    return text


def _setting_of_environment() -> int | str | None:
    text = os.environ.get(VARIABLE, "").strip()
    try:
        return checked_setting(text) if text else None
    except InputError as error:
        raise InputError(f"the environment variable {VARIABLE}: {error.message}") from error


def usable_cores() -> int:
    """Those that this process may use, within the limits of a container or a batch job."""
    from joblib import cpu_count

    stated = (os.environ.get(name, "") for name in _CORES_OF_A_JOB)
    of_job = next((int(text) for text in stated if text.isdecimal() and int(text) > 0), None)
    return int(min(cpu_count(), of_job) if of_job else cpu_count())


@contextmanager
def workers_in_force(setting: int | str | None = None, *, is_worker: bool = False) -> Iterator[Team]:
    """Put these workers in force inside. Without a `setting`, those in force stay, or the environment decides."""
    if setting is None and (outer := _team.get()):
        yield outer
        return
    team = Team(_setting_of_environment() if setting is None else checked_setting(setting), is_worker)
    token = _team.set(team)
    try:
        yield team
    finally:
        _team.reset(token)
        team.close()


def only_in_main_process() -> None:
    """In a worker, give up the task, so that the main process does it."""
    if (team := _team.get()) and team.is_worker:
        raise OnlyInMainProcess
