"""Which parameters a sensitivity analysis found idle."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import attrs

import crashuq


def _mattering(result: crashuq.AnalysisResult, output: str, idle_below: float) -> set[str] | None:
    """The parameters that matter to an output, or `None` if this analysis does not tell."""
    entry = result[output].to_dict() if output in result else {}
    totals = entry.get("total")
    if isinstance(totals, dict) and all(isinstance(index, float) for index in totals.values()):
        if not any(math.isnan(index) for index in totals.values()):
            return {name for name, index in totals.items() if index >= idle_below}
    elif entry.get("keep"):
        return set(entry["keep"])
    return None


def idle_parameters(
    problem: crashuq.Problem, outputs: Sequence[str], candidates: Collection[str], idle_below: float
) -> list[str]:
    """Those that matter to none of the outputs, by the latest analysis that tells, or else by new Sobol indices."""
    kept: set[str] = set()
    for output in outputs:
        told = (_mattering(result, output, idle_below) for result in reversed(list(problem.earlier.values())))
        mattering = next((names for names in told if names is not None), None)
        if mattering is None:
            with crashuq.under_key("fix_idle"):
                sobol = crashuq.create("sensitivity", "sobol", outputs=[output])
                mattering = _mattering(sobol.analyze(attrs.evolve(problem, earlier={})), output, idle_below)
        if mattering is None:
            crashuq.warn(f"No Sobol indices tell which parameters are idle for '{output}', so none was fixed.")
            return []
        kept |= mattering
    return [name for name in candidates if name not in kept] if kept & set(candidates) else []
