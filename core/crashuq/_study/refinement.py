"""Whether a study has met the goals that it adds runs for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from crashuq._base.errors import InputError, under_key
from crashuq._study.results import Results
from crashuq._study.study import Refinement
from crashuq.files import plain


def shortfall(goals: Refinement, results: Results) -> str:
    """What is still missing, in words; empty once every goal is met."""
    missing = []
    if goals.cop is not None:
        scores = {name: error.cop for name, error in results.quality.items() if name in results.runs.key_results}
        missing += [
            f"the CoP of '{name}' is {cop:.3f}, below {goals.cop}" for name, cop in scores.items() if cop < goals.cop
        ]
    if goals.width is not None and goals.analysis is not None:
        widths = list(_widths(plain(results.analyses[goals.analysis].to_dict()), f"{goals.estimate}_interval"))
        if not widths:
            with under_key("refine", "estimate"):
                raise InputError(
                    f"the analysis '{goals.analysis}' has no interval for '{goals.estimate}'. Name an estimate k for "
                    "which results.json has k_interval."
                )
        if (widest := max((width for width in widths if not math.isnan(width)), default=0)) > goals.width:
            missing.append(f"the widest interval of {goals.estimate} is {widest:.3g}, above {goals.width}")
    return "; ".join(missing)


def _widths(node: Any, key: str, inside: bool = False) -> Iterator[float]:
    """The widths of all intervals under `key`, at any depth."""
    if isinstance(node, Mapping):
        for name, item in node.items():
            yield from _widths(item, key, inside or name == key)
    elif isinstance(node, list) and any(isinstance(item, list | Mapping) for item in node):
        for item in node:
            yield from _widths(item, key, inside)
    elif inside and isinstance(node, list) and len(node) == 2:
        yield math.nan if None in node else node[1] - node[0]
