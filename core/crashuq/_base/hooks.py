"""The hooks: what a plugin can add to crashuq, and what it can observe."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    import typer

    from crashuq._data.runs import Run
    from crashuq._engine.surrogate import Surrogate
    from crashuq._kinds.reporter import Section
    from crashuq._kinds.result import Chart
    from crashuq._study.results import Results

hookimpl = pluggy.HookimplMarker("crashuq")
_hookspec = pluggy.HookspecMarker("crashuq")


@_hookspec
def crashuq_register_methods(register: Callable[[str, str, type], None]) -> None:
    """Add methods at run time: call `register(kind, name, cls)` for each."""


@_hookspec
def crashuq_add_commands(app: typer.Typer) -> None:
    """Add commands to the command line. Import heavy packages inside the command."""


@_hookspec
def crashuq_examples() -> Mapping[str, Path] | None:
    """Return folders that `crashuq new` can copy, by name."""


@_hookspec
def crashuq_report_sections(results: Results) -> Iterable[Section] | None:
    """Return sections to add to the report."""


@_hookspec
def crashuq_charts(subject: Results | Surrogate, name: str | None) -> Iterable[Chart] | None:
    """Return charts of the parameter or output `name` of a study's results, or of a fitted metamodel."""


@_hookspec
def crashuq_draw_chart(chart: Chart) -> Any:
    """Turn a chart into a figure for a script or notebook. The plugin loaded last wins."""


@_hookspec
def crashuq_deck_written(run: Run) -> None:
    """A run's folder is ready, and its solver has not started."""


@_hookspec
def crashuq_run_finished(run: Run) -> None:
    """A run has ended, well or not. Runs that were stored before are not announced again."""


@_hookspec
def crashuq_study_finished(results: Results) -> None:
    """The results folder and the report are written."""
