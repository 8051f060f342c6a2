"""The commands that list and describe plugins."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from crashuq._base import registry
from crashuq._base.errors import PluginError
from crashuq._base.reference import options_of, summary_of
from crashuq._cli.terminal import say, say_table, say_warning

PluginFiles = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A single-file plugin to load first.")
]


def plugins(
    files: PluginFiles = None,
    load: Annotated[bool, typer.Option("--load", help="Import every method, and report those that fail.")] = False,
) -> None:
    """List the methods of every kind."""
    registry.use_plugin_files(path.absolute() for path in files or ())
    for kind in (*registry.KINDS, registry.HOOK_GROUP):
        names = [e.name if e.origin == "crashuq" else f"{e.name} ({e.origin})" for e in registry.entries(kind)]
        say(f"{kind:<12} {', '.join(sorted(names))}")
    say("\nFrom: " + ", ".join(f"{name} {version}".strip() for name, version in registry.plugin_versions().items()))
    problems = registry.plugin_problems()
    for entry in registry.entries() if load else ():
        try:
            if entry.kind != registry.HOOK_GROUP:
                registry.load_method(entry)
        except PluginError as error:
            problems.append(str(error))
    for problem in problems:
        say_warning(problem)


def describe(
    kind: Annotated[str, typer.Argument(help="A plugin kind, such as metamodel.")],
    name: Annotated[str, typer.Argument(help="A method of that kind, such as gp.")],
    files: PluginFiles = None,
) -> None:
    """Explain a method and its options."""
    registry.use_plugin_files(path.absolute() for path in files or ())
    cls = registry.find([kind], name)
    say(f"{kind} {name}", "bold")
    say(f"{summary_of(cls)}\n")
    say_table(("option", "type", "default", "meaning"), [(o.name, o.type, o.default, o.help) for o in options_of(cls)])
