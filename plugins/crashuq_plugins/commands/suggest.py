"""The command `crashuq suggest`, and `suggest_runs` for scripts."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import crashuq

if TYPE_CHECKING:
    from crashuq import Array


def suggest_runs(
    results: crashuq.Results,
    runs: int = 10,
    *,
    outputs: Sequence[str] | None = None,
    thresholds: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> dict[str, Array]:
    """The values, by parameter, of the next runs that improve the metamodels most; the most useful first.

    `outputs` are by default all key results that rest on metamodels. With `thresholds`, the runs go where it is
    unclear on which side of its threshold an output lies.
    """
    from crashuq_plugins.commands.next_runs import next_runs

    X = next_runs(results, runs, outputs, thresholds or {}, results.study.seed if seed is None else seed)
    return results.parameters.decode(X)


def _threshold(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name.strip():
            return name.strip(), float(value)
    except ValueError:
        pass
    raise crashuq.InputError(f"--threshold takes OUTPUT=NUMBER with a decimal point, such as hic=700; got '{text}'.")


def suggest(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    runs: Annotated[int, typer.Option(help="How many runs to propose.")] = 10,
    outputs: Annotated[
        str, typer.Option(metavar="A,B", help="The outputs to improve; by default the key results.")
    ] = "",
    threshold: Annotated[
        list[str] | None, typer.Option(metavar="OUTPUT=NUMBER", help="Look near this limit. May be given again.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the search; by default the study's.")] = None,
) -> None:
    """Print the next runs that help most, as CSV for `extra_points` under [study]."""
    from crashuq.tables import format_csv

    thresholds = dict(map(_threshold, threshold or ()))
    if len(thresholds) < len(threshold or ()):
        raise crashuq.InputError("--threshold names an output twice. Give one limit for each.")
    names = [name.strip() for name in outputs.split(",") if name.strip()] or None
    proposed = suggest_runs(crashuq.Results.load(directory), runs, outputs=names, thresholds=thresholds, seed=seed)
    sys.stdout.write(format_csv(proposed))


@crashuq.hookimpl
def crashuq_add_commands(app: typer.Typer) -> None:
    app.command()(suggest)
