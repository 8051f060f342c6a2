"""What tests and benchmarks share: real data, system programs, and functions with known answers."""

import shutil
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def shared_data():
    if not DATA.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return DATA


def need_program(*names):
    """The path of the first program; skips the test unless all are installed."""
    for name in names:
        if shutil.which(name) is None:
            pytest.skip(f"the program {name} is not installed")
    return shutil.which(names[0])


def ishigami(X):
    """On [-pi, pi]^3, with a = 7 and b = 0.1."""
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def most_will(X):
    """Most and Will's equation 12, on [-pi, pi]; inputs after the fifth are idle."""
    return 0.5 * X[:, 0] + X[:, 1] + 0.5 * X[:, 0] * X[:, 1] + 5 * np.sin(X[:, 2]) + 0.2 * X[:, 3] + 0.1 * X[:, 4]


def car_pole(runs):
    """The inputs and the four outputs of the car-pole table with 120 or 330 runs."""
    table = np.loadtxt(shared_data() / "car-pole" / f"runs-{runs}.csv", delimiter=",", skiprows=1)
    return table[:, :9], dict(zip(("dmax", "fmax", "IE", "vfin"), table[:, 9:].T, strict=True))
