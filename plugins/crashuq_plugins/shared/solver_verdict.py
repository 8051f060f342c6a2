"""How a run ended, in a folder of which the solver is not known."""

from __future__ import annotations

from pathlib import Path

import crashuq
from crashuq.campaign import Verdict


def verdict_on(folder: Path) -> Verdict:
    """The verdict of the first solver that finds its own logs in the folder."""
    for name in crashuq.available("solver"):
        try:
            solver = crashuq.create("solver", name)
        except crashuq.InputError:  # it needs options, or does not load
            continue
        if (verdict := solver.verdict(folder)).status != "unknown":
            return verdict
    return Verdict("unknown")
