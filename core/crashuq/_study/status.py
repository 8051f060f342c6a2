"""The state of a results folder's runs, also while its study is running or after it was killed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from crashuq._base.storage import load, save
from crashuq._data.runs import Run
from crashuq._study.folder import read_manifest

_FILE = "stored/status.npz"


def record_status(directory: Path, runs: Sequence[Run]) -> None:
    """Note the runs that the study is working on."""
    save(list(runs), directory / _FILE)


def current_status(directory: Path) -> tuple[str, bool, list[Run]]:
    """The study's name, whether it finished, and its runs."""
    manifest = read_manifest(directory)
    runs = load(directory / _FILE) if (directory / _FILE).exists() else []
    return manifest["name"], manifest["state"] == "finished", runs


def forget_status(directory: Path) -> None:
    """Begin a new list of the runs that the study is working on."""
