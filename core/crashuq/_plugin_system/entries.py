"""Entry points: the methods and hook modules that installed packages offer."""

from __future__ import annotations

import functools
import importlib
from typing import Any

import attrs

from crashuq._base.errors import PluginError, suggest

BUILT_IN = "crashuq"
HOOK_GROUP = "hook"
KINDS = (
    "model",
    "solver",
    "executor",
    "reader",
    "operator",
    "rating",
    "sampler",
    "refinement",
    "reducer",
    "metamodel",
    "analysis",
    "sensitivity",
    "propagation",
    "reporter",
)
"""The kinds that the core defines. A plugin adds one with a base class that sets `kind`."""


@attrs.frozen
class Entry:
    """One method or hook module, known without importing it.

    `origin` is its package or plugin file, and `target` its place, as in "module:Class".
    """

    kind: str
    name: str
    origin: str
    version: str
    target: str
    loaded: Any = None

    @classmethod
    def of_class(cls, kind: str, name: str, method: type, origin: str, version: str) -> Entry:
        """The entry of a class that is registered at run time."""
        return cls(kind, name, origin, version, target_of(method), method)

    def load(self) -> Any:
        """Import the class or module. Raises `PluginError` if that fails."""
        if self.loaded is not None:
            return self.loaded
        module, _, attribute = self.target.partition(":")
        try:
            found = importlib.import_module(module)
            for part in filter(None, attribute.split(".")):
                found = getattr(found, part)
            return found
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"the {self.kind} plugin '{self.name}' from {self.origin} cannot be imported "
                f"({type(error).__name__}: {error}). Repair or remove that package; if it was written "
                "for a newer crashuq, upgrade crashuq."
            ) from error


def target_of(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def check_kind_of(cls: type, kind: str) -> None:
    """Refuse a kind that neither the core nor the class declares, as it is most likely misspelt."""
    if kind not in KINDS and getattr(cls, "kind", None) != kind:
        raise PluginError(
            f"unknown plugin kind '{kind}'. {suggest(kind, KINDS)} To add a kind, derive the class from a subclass "
            f'of crashuq.Method that sets kind = "{kind}".'
        )


@functools.cache
def installed() -> tuple[Entry, ...]:
    """The group `crashuq` lists hook modules, and each group `crashuq.<kind>` the methods of a kind."""
    import entrypoints

    found: dict[tuple[str, str, str], Entry] = {}
    for config, distribution in entrypoints.iter_files_distros():
        origin = distribution.name.replace("_", "-") if distribution else "unknown"
        version = str(distribution.version) if distribution else ""
        for group in config.sections():
            project, _, kind = group.partition(".")
            if project != BUILT_IN:
                continue
            for name, target in config[group].items():
                target = target.split("[")[0].strip()  # without the extras
                found.setdefault((group, name, origin), Entry(kind or HOOK_GROUP, name, origin, version, target))
    return tuple(found[key] for key in sorted(found))
