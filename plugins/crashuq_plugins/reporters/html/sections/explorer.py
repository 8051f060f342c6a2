"""The runs, their curves and the response surfaces, as data for the explorer's scripts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.reporters.html.answer import Answer, correlations, design_rows
from crashuq_plugins.reporters.html.blocks import Part, guarded, note
from crashuq_plugins.reporters.html.markup import join, json_script, pack, tag
from crashuq_plugins.reporters.html.sections.runs import MAX_STEPS, time_label
from crashuq_plugins.reporters.html.sections.surfaces import surfaces
from crashuq_plugins.reporters.html.thinning import evenly, keep_peaks, packed

# How many numbers the table of runs, and all curves together, may put into the page.
MAX_TABLE_VALUES = 1_000_000
MAX_CURVE_VALUES = 1_500_000
_LEAST_STEPS = 100
"""Curves are thinned to no fewer steps than this; beyond that, fewer runs are kept."""
_MOST_LEADING = 12


def _curves(runs: crashuq.Runs, rows: Array) -> list[dict[str, Any]]:
    """The curves of the runs in `rows`, thinned to fit the page, as overviews.js reads them."""
    histories = {name: output for name, output in runs.outputs.items() if isinstance(output, crashuq.History)}
    found = []
    for name, history in histories.items():
        budget = MAX_CURVE_VALUES // len(histories)
        steps = min(len(history.time), MAX_STEPS, max(_LEAST_STEPS, budget // len(rows)))
        kept = evenly(len(rows), max(10, budget // steps))
        time, values = keep_peaks(history.time, history.take(rows[kept]).values, steps)
        described = {"name": name, "unit": history.unit, "timeLabel": time_label(history), "steps": len(history.time)}
        found.append(described | {"time": time.tolist(), "rows": kept.tolist(), "values": packed(values)})
    return found


def _leading(results: crashuq.Results, answer: Answer) -> list[str]:
    """The parameters that the plots of an output start with: as an analysis ranks them, or else by correlation."""
    ranked = answer.ranking()
    scores = ranked[1].scores if ranked else correlations(results.runs, answer.name)
    return sorted(scores, key=lambda name: -abs(scores[name]))[:_MOST_LEADING]


def explorer_part(results: crashuq.Results, answers: Sequence[Answer], surface_points: int) -> Part:
    runs = results.runs
    key_results = [answer for answer in answers if answer.name in runs.key_results]
    leading = {answer.name: _leading(results, answer) for answer in key_results}
    inputs = [
        {
            "name": name,
            "role": "input",
            "unit": parameter.unit,
            "labels": list(map(str, parameter.choices or ())) if parameter.is_categorical else None,
        }
        for name, parameter in runs.parameters.items()
    ]
    outputs = [
        {
            "name": answer.name,
            "role": "output",
            "unit": runs.outputs[answer.name].unit,
            "limits": answer.limits(results),
            "leading": leading[answer.name],
        }
        for answer in key_results
    ]
    variables = [*inputs, *outputs]
    rows = evenly(len(runs), MAX_TABLE_VALUES // max(1, len(variables)))
    columns = np.vstack([runs.X.T, *(runs.outputs[answer.name].values for answer in key_results)])[:, rows]
    data: dict[str, Any] = {
        "study": results.study.name,
        "runs": np.array(runs.names, object)[rows].tolist(),
        "excluded": [run.name for run in runs.records if run.status == "excluded"],
        "variables": variables,
        "values": pack(columns.astype("<f8").tobytes()),
        "curves": [],
        "surfaces": [],
    }
    thinned = f"To keep the file small, the explorer holds {len(rows):,} of the {len(runs):,} runs."
    body = join(
        note(thinned) if len(rows) < len(runs) else None,
        guarded("the runs' curves", lambda: data.update(curves=_curves(runs, rows))),
        guarded("the response surfaces", lambda: data.update(surfaces=surfaces(results, leading, surface_points))),
        tag("div.explorer", json_script(data)),
    )
    lead = (
        "The good runs in linked plots. Drag over any plot to mark runs, and hold Shift to add more. Removing runs "
        "changes only this explorer, not the answers above."
    )
    if others := len(runs) - len(design_rows(runs)):
        lead += f" It includes {others:,} runs that are no sample of the distributions, and so bias its statistics."
    return Part("Explorer", body, lead)
