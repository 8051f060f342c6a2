"""Many failures in a row, as when the licence server is down.

Attempts count in the order in which they were handed over. The order of their ends would mislead, since runs that
abort are the first to end.
"""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence

import attrs

from crashuq.campaign._attempt import OUTAGE, VERDICT, Attempt, read_record
from crashuq.campaign._durations import good_runs
from crashuq.campaign._run_state import RunState
from crashuq.campaign._runner import create_once

# A failure came at once if it took less than this time, or this share of a good run's.
_QUICK_S = 60
_QUICK_SHARE = 0.1


def failure_weight(attempt: Attempt, reason: str) -> int:
    """What a failure adds to a streak. A run that fails a second time says more of itself than of the cluster."""
    if attempt.is_repeat:
        return 0
    if attempt.lacked_licence(reason):
        return 2
    return 0 if attempt.spec.get("is_retry") else 1


@attrs.frozen
class Streak:
    """Failures in a row, with no good run after them.

    Attributes:
        failures: Each attempt with its reason, the latest first.
        attempts: All since the last good one.
        quick_s: A failure that came sooner is put down to the outage.
    """

    failures: Sequence[tuple[Attempt, str]]
    attempts: Sequence[Attempt]
    quick_s: float

    @property
    def has_victims(self) -> bool:
        return any(attempt.is_victim(reason, self.quick_s) for attempt, reason in self.failures)

    @property
    def names_licence(self) -> bool:
        return any(attempt.lacked_licence(reason) for attempt, reason in self.failures)

    def mark(self, run_states: Iterable[RunState]) -> None:
        """Note the outage in the streak's attempts, and in those of the other runs that it has hit or may yet hit."""
        marked = set(self.attempts)
        for run_state in run_states:
            if run_state.attempt is None:
                continue
            was_hit = run_state.status == "failed" and run_state.attempt.lacked_licence(run_state.reason)
            if was_hit or run_state.status == "running":
                marked.add(run_state.attempt)
        for attempt in marked:
            if attempt.records.is_dir():
                create_once(str(attempt.records / OUTAGE), {"quick_s": self.quick_s}, durable=False)


def find_streak(attempts: Sequence[Attempt], limit: int) -> Streak | None:
    """The latest streak whose weight reaches the `limit`, unless the study has been stopped for it before."""
    dated = [attempt for attempt in attempts if "created" in attempt.spec and not attempt.is_repeat]
    recent = []
    failures: list[tuple[Attempt, str]] = []
    weight = 0
    for attempt in sorted(dated, key=lambda attempt: attempt.spec["created"], reverse=True):
        verdict = read_record(attempt.records / VERDICT)
        if verdict.get("status") == "ok" or (attempt.records / OUTAGE).exists():
            break
        recent.append(attempt)
        if verdict and (more := failure_weight(attempt, verdict["reason"])):
            failures.append((attempt, verdict["reason"]))
            weight += more
        elif not verdict and not attempt.spec["is_retry"] and weight < limit:  # it may yet end well
            failures.clear()
            weight = 0
    if weight < limit:
        return None
    usual_s = statistics.median([seconds for _, seconds in good_runs(attempts)] or [0])
    return Streak(failures, recent, max(_QUICK_S, _QUICK_SHARE * usual_s))
