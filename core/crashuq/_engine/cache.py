"""Work that is not done twice: results kept under a fingerprint of all that they depend on."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from crashuq._base.errors import InputError, NotStorableError
from crashuq._base.feedback import collect_warnings, warn, warn_all
from crashuq._base.registry import plugin_versions
from crashuq._base.storage import fingerprint, load, save

T = TypeVar("T")


class Cache:
    """Keeps values, with the warnings that their making caused, in a results folder. `None` keeps nothing."""

    def __init__(self, directory: Path | None) -> None:
        self.directory = directory

    def path(self, folder: str, *depends_on: Any) -> Path | None:
        """The file for a value, or `None` if what it depends on cannot be fingerprinted."""
        if self.directory is None:
            return None
        try:
            return self.directory / folder / f"{fingerprint(plugin_versions(), *depends_on)}.npz"
        except NotStorableError:
            return None

    def get(self, path: Path | None, make: Callable[[], T], what: str) -> T:
        if path is not None and path.exists():
            with suppress(InputError):  # a damaged file is made again
                value, warnings = load(path)
                warn_all(warnings)
                return value
        with collect_warnings() as warnings:
            value = make()
            try:
                if path is not None:
                    save((value, warnings), path)
            except NotStorableError as error:
                warn(f"{what} is not stored, so it is computed anew each time: {error}")
        warn_all(warnings)
        return value
