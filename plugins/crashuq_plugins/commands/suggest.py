"""The command `crashuq suggest`, and `suggest_runs` for scripts."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import crashuq

if TYPE_CHECKING:
    from crashuq import Array

MAX_RUNS = 500


def suggest_runs(
    results: crashuq.Results,
    runs: int = 10,
    *,
    outputs: Sequence[str] | None = None,
    thresholds: Mapping[str, float] | None = None,
    analysis: str | None = None,
    seed: int | None = None,
) -> dict[str, Array]:
    """Propose the next runs that improve a study's metamodels most. It starts none of them.

    Args:
        results: The study's results so far.
        runs: How many runs to propose, at most 500.
        outputs: The outputs to improve; by default all key results that rest on metamodels.
        thresholds: A limit by key result. The runs then go where it is unclear on which side of it the output lies.
        analysis: The runs go where this analysis of the study wants them. With no other aim, that of `[refine]`.
        seed: The seed of the search; by default the study's.

    Returns:
        Each parameter's values in the proposed runs, the most useful run first.

    Raises:
        InputError: If more runs cannot improve an output, as it is constant or has no metamodel.
    """
    if not 1 <= runs <= MAX_RUNS or (seed or 0) < 0:
        raise crashuq.InputError(f"runs must lie between 1 and {MAX_RUNS}, and seed must not be negative.")
    refine = results.study.refine
    if analysis is None and not (outputs or thresholds) and refine:
        analysis = refine.analysis
    foci = results.wanted_runs(analysis) if analysis else []
    if outputs or thresholds or not analysis:
        foci += _foci(results, [outputs] if isinstance(outputs, str) else outputs or (), thresholds or {})
    strategy = crashuq.create("refinement", "adaptive", max_runs=runs, cop=1)
    X = strategy.runs_for(results, foci, runs, results.study.seed if seed is None else seed)
    if len(X) < runs:
        crashuq.warn(f"Only {len(X)} points that would help have not been run yet.")
    return results.parameters.decode(X)


def _foci(results: crashuq.Results, outputs: Sequence[str], thresholds: Mapping[str, float]) -> list[crashuq.Focus]:
    asked = list(dict.fromkeys([*outputs, *thresholds]))
    function = results.function(asked or results.runs.key_results or list(results.metamodels))
    for name, value in thresholds.items():
        if name not in results.runs.key_results or not math.isfinite(value):
            raise crashuq.InputError(f"a threshold needs a key result and a finite number, got {name} = {value}.")
    modelled = [name for name in function.names if (error := function.error(name)) and math.isfinite(error.cop)]
    if not modelled or set(asked) - set(modelled):
        names = crashuq.list_names([name for name in function.names if name not in modelled]) or "this study"
        raise crashuq.InputError(
            f"more runs cannot improve {names}: each is constant, or computed exactly with no metamodel."
        )
    return [crashuq.Focus(output=name, limit=thresholds.get(name)) for name in modelled]


def _threshold(text: str) -> tuple[str, float]:
    """The output and the number in a text such as "hic=700"."""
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
    analysis: Annotated[
        str | None, typer.Option(metavar="NAME", help="Go where this analysis wants runs; by default that of [refine].")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the search; by default the study's.")] = None,
) -> None:
    """Print the next runs that help most, as CSV for `extra_points` under [study]."""
    from crashuq.tables import format_csv

    thresholds = dict(map(_threshold, threshold or ()))
    if len(thresholds) < len(threshold or ()):
        raise crashuq.InputError("--threshold names an output twice. Give one limit for each.")
    names = [name.strip() for name in outputs.split(",") if name.strip()] or None
    proposed = suggest_runs(
        crashuq.Results.load(directory), runs, outputs=names, thresholds=thresholds, analysis=analysis, seed=seed
    )
    sys.stdout.write(format_csv(proposed))


@crashuq.hookimpl
def crashuq_add_commands(app: typer.Typer) -> None:
    app.command()(suggest)
