"""Conformance checks for methods of every kind, for a plugin's own tests and for `crashuq check-plugin`."""

from crashuq.testing._checks import ConformanceError
from crashuq.testing._suite import check_method, checks_for

__all__ = ["ConformanceError", "check_method", "checks_for"]
