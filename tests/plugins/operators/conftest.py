import numpy as np
import pytest

import crashuq


@pytest.fixture(scope="session")
def apply():
    """Apply an operator to outputs. They are called a, b, c, ..., and `of` names them all unless it is given."""

    def run(name, *inputs, **options):
        if name not in ("formula", "nij", "tibia-index", "absorbed-energy", "mean-force"):
            options.setdefault("of", "a" if len(inputs) == 1 else list("abcdef"[: len(inputs)]))
        return crashuq.create("operator", name, **options).apply(*inputs)

    return run


@pytest.fixture(scope="session")
def curve():
    """A history from one curve or several."""

    def make(values, time, unit="g", time_unit="ms"):
        return crashuq.History(np.atleast_2d(values), time, unit=unit, time_unit=time_unit)

    return make
