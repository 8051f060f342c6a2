import sys

import attrs
import numpy as np

import crashuq
from crashuq.campaign import Solver, Verdict

SOLVE = """
import sys
mass, stiffness = map(float, open(sys.argv[1]).read().split())
open("travel.txt", "w").write(repr(10 * (mass / stiffness) ** 0.5))
print("SPRING DONE")
"""


@attrs.frozen
class SpringSolver(Solver):
    """A mass that hits a spring at 10 m/s."""

    def commands(self, deck):
        return [[sys.executable, "-c", SOLVE, deck]]

    def verdict(self, folder, deck=None):
        log = folder / "stdout.txt"
        if not log.exists() and deck is None:
            return Verdict("unknown", "no log")
        done = log.exists() and b"SPRING DONE" in log.read_bytes()
        return Verdict("ok") if done else Verdict("unfinished", "the log has no end")


@attrs.frozen
class TrafficLight(crashuq.Rating):
    """1 for green, 0 for red."""

    of: str = crashuq.option("A key result.")
    limit: float = crashuq.option("Green up to here.", 1.0)

    def apply(self, value):
        return crashuq.KeyResult(np.where(np.isnan(value.values), np.nan, value.values <= self.limit))


@attrs.frozen(eq=False)
class PowerLawFit(crashuq.Predictor):
    exponents: np.ndarray

    def predict(self, X):
        return np.exp(self.exponents[0] + np.log(X) @ self.exponents[1:])


@attrs.frozen
class PowerLaw(crashuq.Metamodel):
    """A product of powers of the inputs."""

    def train(self, data):
        if data.y.ndim > 1 or (data.X <= 0).any() or (data.y <= 0).any():
            raise crashuq.InputError("a power law needs positive numbers.")
        basis = np.column_stack([np.ones(len(data)), np.log(data.X)])
        return PowerLawFit(np.linalg.lstsq(basis, np.log(data.y))[0])
