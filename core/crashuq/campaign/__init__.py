"""Solver campaigns: the interfaces of solvers and executors, and the store that never loses a run."""

from crashuq.campaign._executor import Executor, Job, Queue
from crashuq.campaign._solver import Slot, Solver, Verdict

__all__ = ["Executor", "Job", "Queue", "Slot", "Solver", "Verdict"]
