"""Linear algebra on a few hundred runs is fastest on one thread, and its rounding does not depend on the cores."""

from __future__ import annotations

import functools
import importlib
from contextlib import AbstractContextManager
from typing import Any


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own, and only loaded ones can be limited
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Inside, BLAS uses one thread. Other processes, such as solvers, are not affected."""
    return _controller().limit(limits=1, user_api="blas")
