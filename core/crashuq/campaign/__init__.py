"""Solver campaigns: the interfaces of solvers and executors, and the store that never loses a run."""

from crashuq.campaign._deck import Deck, Steps
from crashuq.campaign._executor import Executor, Job, Queue
from crashuq.campaign._solver import Slot, Solver, Verdict
from crashuq.campaign._store import RunStore

__all__ = ["Deck", "Executor", "Job", "Queue", "RunStore", "Slot", "Solver", "Steps", "Verdict"]
