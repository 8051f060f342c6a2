"""How long runs take, judged by earlier ones."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Sequence

from crashuq.campaign._attempt import VERDICT, Attempt, read_record
from crashuq.campaign._runner import ENDED


def good_runs(attempts: Sequence[Attempt]) -> list[tuple[float, float]]:
    """The time of the end, and the seconds until then, of each attempt whose solver did its work."""
    found = []
    for attempt in attempts:
        end = attempt.end
        is_good = read_record(attempt.records / VERDICT).get("status") == "ok" or end.get("stage") == "after"
        if is_good and "seconds" in end and not attempt.is_repeat:
            found.append(((attempt.records / ENDED).stat().st_mtime, end["seconds"]))
    return found


def expected_seconds(attempts: Sequence[Attempt], runs: int, at_once: int | None) -> float | None:
    """The wall time of so many `runs`, or `None` if none of the `attempts` is good.

    Args:
        attempts: Earlier ones.
        runs: The number of new runs.
        at_once: How many run at a time. By default as many as did before; all, if no earlier run had to wait.
    """
    earlier = good_runs(attempts)
    if not earlier:
        return None
    if at_once is None:
        starts_and_ends = sorted(event for end, seconds in earlier for event in ((end - seconds, 1), (end, -1)))
        most = max(itertools.accumulate(step for _, step in starts_and_ends))
        at_once = runs if most == len(earlier) else most
    return math.ceil(runs / max(1, at_once)) * statistics.fmean(seconds for _, seconds in earlier)
