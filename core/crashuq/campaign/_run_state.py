"""From the attempts at a run to its state, and to what it needs next: the solver, or only the step after it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import attrs

from crashuq._data.runs import Run, Status
from crashuq.campaign._attempt import Attempt, AttemptState, read_record
from crashuq.campaign._runner import AFTER, REPEATED

AFTER_CHANGED = "the step `after` has changed, and is to be repeated"
NEEDS_SOLVER = (
    "the solver must run again for the new step `after`, as the earlier one has changed or removed its large files"
)


@attrs.frozen
class RunState:
    """Where a run stands.

    Attributes:
        state: That of the run.
        attempt: The one that decides it.
        solved: The attempt whose solver is done, if only the step after it is missing or has failed.
        was_good: Whether the run was good before that step changed.
        failures: How many attempts have failed, apart from those in an outage.
        has_failed: Whether any has, in an outage or not.
    """

    state: AttemptState
    attempt: Attempt | None = None
    solved: Attempt | None = None
    was_good: bool = False
    failures: int = 0
    has_failed: bool = False

    @property
    def status(self) -> str:
        return self.state.status

    @property
    def reason(self) -> str:
        return self.state.reason

    @property
    def good(self) -> Attempt | None:
        """The attempt whose results count, if there is one."""
        return self.attempt if self.state.status == "ok" else None

    def is_retried(self, retries: int) -> bool:
        """Whether the run starts again without being asked for, if the executor allows this many `retries`."""
        return self.state.status == "failed" and not self.state.overturned and self.failures <= retries

    def applied_to(self, run: Run, *, queued: Status) -> Run:
        """The run with this state. A run has no status "queued", so the caller says what stands for it."""
        status = queued if self.state.status == "queued" else self.state.status
        folder = self.attempt.work if self.attempt and self.state.status != "waiting" else None
        return attrs.evolve(run, status=status, reason="" if status == "ok" else self.state.reason, folder=folder)


@attrs.frozen
class AfterStep:
    """The step after the solver as the study has it now.

    Attributes:
        parts: See `Deck.after_parts`.
        first_parts: By deck folder, the parts of its first deck. They hold for attempts that name none of their own.
    """

    parts: Mapping[str, str]
    first_parts: Mapping[Path, Mapping[str, str]]

    def is_that_of(self, attempt: Attempt) -> bool:
        if attempt.has_step_after != bool(self.parts) or (attempt.records / REPEATED).exists():
            return False
        parts = attempt.spec.get("after_parts")
        if parts is None:
            parts = self.first_parts[attempt.folder.parent]
        return self.parts.items() <= parts.items()

    def applied_to(self, solved: Attempt, last: Attempt, state: AttemptState) -> RunState:
        """The state of the solver's attempt `solved`, if `last` is the latest to work in its folder."""
        as_it_is = RunState(state, last)
        was_good = state.status == "ok" or last.spec.get("was_good", False)
        if state.status in ("queued", "running"):
            return RunState(state, last, solved if last.is_repeat else None)
        is_current = self.is_that_of(last)
        if state.status == "ok" and is_current:
            return as_it_is
        verdict = "ok" if state.status == "ok" else last.solver_verdict().status
        # Logs without an end may lack only what the step was to write, so the step gets one more try.
        is_doubtful = verdict == "unfinished" and not was_good
        if verdict == "failed" or (is_doubtful and state.in_outage):
            return as_it_is
        if read_record(solved.records / AFTER).get("lost"):
            return as_it_is if is_current else RunState(AttemptState("waiting", NEEDS_SOLVER), last)
        if not is_current:
            state = AttemptState("waiting", AFTER_CHANGED, unclaimed=state.unclaimed and last.is_repeat)
        elif last.has_ended_cleanly or (is_doubtful and last.is_repeat and state.status == "failed"):
            return as_it_is
        return RunState(state, last, solved, was_good)


def run_state(states: Mapping[Attempt, AttemptState], after: AfterStep | None) -> RunState:
    """The state of a run from those of its attempts, in their order."""
    latest = {attempt.results: attempt for attempt in states}
    candidates = []
    for attempt in states:
        if attempt.is_repeat:
            continue
        last = latest[attempt.results]
        if last is not attempt and not attempt.folder.exists():
            continue
        candidates.append(after.applied_to(attempt, last, states[last]) if after else RunState(states[last], last))
    best = max(reversed(candidates), key=_precedence, default=RunState(AttemptState("waiting")))
    failures = sum(state.status == "failed" for state in states.values())
    has_failed = failures > 0 or any(state.in_outage for state in states.values())
    return attrs.evolve(best, failures=failures, has_failed=has_failed)


def _precedence(candidate: RunState) -> tuple[bool, bool, bool]:
    """A good attempt decides, else a running one, else one that lacks only its last step, else the latest."""
    lacks_only_step = candidate.solved is not None and candidate.status != "failed"
    return candidate.status == "ok", candidate.status == "running", lacks_only_step
