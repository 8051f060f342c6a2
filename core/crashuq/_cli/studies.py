"""The commands that check, run and query studies."""

from __future__ import annotations

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from crashuq._base.errors import InputError
from crashuq._base.terminal import count_of, say, say_table, say_warning
from crashuq._data.runs import Run
from crashuq._study.results import Results
from crashuq._study.status import current_status
from crashuq._study.study import Study
from crashuq.tables import format_csv, read_points

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder; by default 'out' beside the study file.")
]
Reuse = Annotated[
    bool, typer.Option("--reuse", help="After an edit, count the model's finished runs toward the design.")
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, . or , where the table leaves it open.")]

_LISTED_RUNS = 40
_LISTED_ALIKE = 10


def check(study: StudyFile, out: Out = None, reuse: Reuse = False) -> None:
    """Validate a study, and say how many runs it would start."""
    plan = Study.from_file(study).check(out, reuse=reuse)
    for warning in plan.warnings:
        say_warning(warning)
    states = {"done": plan.done, "failed": plan.failed, "running": plan.running}
    known = "".join(f", {count} {state}" for state, count in states.items() if count)
    if plan.screening:
        say(
            f"{study.name} is valid. It would start up to {plan.screening + plan.runs} runs: up to {plan.screening} "
            f"for the screening, and {plan.runs} for the design."
        )
    else:
        say(f"{study.name} is valid. It would start {count_of(plan.to_start, 'run')} ({plan.runs} in all{known}).")
    for line in plan._cost_in_words():
        say(line)
    if further := plan.further - plan.screening:
        say(f"Refinement and analyses may add up to {further} runs.")


def run(
    study: StudyFile,
    out: Out = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Start the failed runs again.")] = False,
    stop_after_screening: Annotated[
        bool, typer.Option("--stop-after-screening", help="Report the screening, and start no run of the design.")
    ] = False,
    reuse: Reuse = False,
    workers: Annotated[
        str | None, typer.Option(metavar="N", help="The cores for fits and analyses, or a Dask scheduler's address.")
    ] = None,
) -> None:
    """Do whatever is not done yet: runs, metamodels, analyses and the report."""
    Study.from_file(study).run(
        out, retry_failed=retry_failed, stop_after_screening=stop_after_screening, reuse=reuse, workers=workers
    ).print_summary()


def status(directory: Folder) -> None:
    """Show the waiting, running, good and failed runs of a results folder."""
    name, finished, runs = current_status(directory)
    counts = {"ok": 0, "failed": 0, "running": 0, "waiting": 0} | Counter(run.status for run in runs)
    say(f"{name}: {'finished' if finished else 'not finished'}", "bold")
    say(f"{count_of(len(runs), 'run')}: " + ", ".join(f"{count} {state}" for state, count in counts.items()))
    notable = [run for run in runs if run.status in ("failed", "running") or (run.reason and run.status != "ok")]
    alike: dict[str, list[Run]] = {}
    for run in notable:
        alike.setdefault(run.reason or run.name, []).append(run)
    listed = [run for group in alike.values() for run in group[:_LISTED_ALIKE]][:_LISTED_RUNS]
    if listed:
        say_table(("run", "status", "reason", "folder"), [(r.name, r.status, r.reason, r.folder or "") for r in listed])
    if len(notable) > len(listed):
        say(f"... and {len(notable) - len(listed)} more.")
    if any(run.status == "failed" and run.design != "imported" for run in runs):
        say("`crashuq run STUDY --retry-failed` repeats runs whose model failed. If an output did, mend it.")


def predict(
    directory: Folder,
    points: Annotated[Path, typer.Argument(metavar="POINTS.csv", help="A table with a column for each parameter.")],
    decimal: Decimal = None,
) -> None:
    """Print the key results at new points as CSV."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not '{decimal}'.")
    results = Results.load(directory)
    X = read_points(points, results.parameters, decimal=decimal, between_levels=True)
    sys.stdout.write(format_csv(results.predict(X)))
