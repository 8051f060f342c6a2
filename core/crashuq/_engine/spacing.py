"""How the size of a metamodel's error goes with the distance to the nearest run.

Adaptive runs lie close together where they matter and far apart elsewhere. The large residual of a lone run then says
little about the error among the close ones, unless the output is noisy.
"""

from __future__ import annotations

import itertools

import numpy as np

from crashuq._data.levels import Array

# The size is floor + (distance / median distance) ** power. A large floor makes it the same everywhere.
_FLOORS = (100.0, 3.0, 1.0, 0.3, 0.1)
_POWERS = (1.0, 2.0, 3.0)


class Spacing:
    """Distances to the nearest run, with each parameter in units of its standard deviation in the runs."""

    def __init__(self, X: Array) -> None:
        from scipy.spatial import KDTree

        spread = X.std(axis=0)
        self._scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        self._tree = KDTree(X * self._scale)
        among_runs = self._tree.query(self._tree.data, k=2)[0][:, 1]
        self._unit = float(np.median(among_runs)) or 1.0
        self.of_runs = among_runs / self._unit
        """From each run to the nearest other one, over the median of these distances."""

    def at(self, X: Array) -> Array:
        """The same for any points, up to the largest of the runs'."""
        distances = self._tree.query(np.nan_to_num(X) * self._scale)[0]
        return np.asarray(np.minimum(distances / self._unit, self.of_runs.max()))

    def likeliest_law(self, residuals: Array) -> tuple[float, float]:
        """The floor and the power, for residuals of shape (runs, channels) that follow Laplace's distribution."""
        sizes = np.abs(residuals).mean(axis=1) + 1e-300

        def cost(law: tuple[float, float]) -> float:
            expected = error_sizes(self.of_runs, law)
            return float(np.log(np.mean(sizes[:, None] / expected)) + np.log(expected).mean())

        return min(itertools.product(_FLOORS, _POWERS), key=cost)


def error_sizes(distances: Array, law: tuple[float, float]) -> Array:
    """The relative size of the error at these distances, as a column."""
    floor, power = law
    return np.asarray((floor + distances[:, None] ** power) / (floor + 1))
