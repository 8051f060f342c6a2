"""The designs to choose from as points of the unit cube, and the scatter about each."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from crashuq import Array, Parameters, Value
from crashuq.toolkit.samples import sobol_points

_SAME_DESIGN = 0.01  # a run this near to a design, as a share of each range, counts as a run of it


class DesignSpace:
    """A design is a point of the unit cube, with an axis for each design parameter. Gauges lie evenly along theirs.

    Attributes:
        columns: Those of the design parameters in an `X`.
        steps: For each axis, the number of its gauges; 0 if it has a range.
        scattering: The parameters that vary once a design is chosen.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.names = parameters.design_names
        self.columns = [parameters.index(name) for name in self.names]
        self.steps = np.array([len(parameters[name].gauges or ()) for name in self.names])
        self.scattering = tuple(name for name, parameter in parameters.at().items() if not parameter.is_constant)
        self._nominal = parameters.nominal
        self._knots = [np.array(parameters[n].gauges or parameters[n].design_range, float) for n in self.names]

    def numbers(self, designs: Array) -> Array:
        """The design parameters' values, of shape (designs, axes)."""
        columns = []
        for along, knots, steps in zip(designs.T, self._knots, self.steps, strict=True):
            columns.append(
                knots[np.rint(along * (steps - 1)).astype(int)] if steps else np.interp(along, [0, 1], knots)
            )
        return np.column_stack(columns)

    def designs_of(self, X: Array) -> Array:
        """The design that lies nearest to each point."""
        columns = []
        for values, knots, steps in zip(X[:, self.columns].T, self._knots, self.steps, strict=True):
            along = np.interp(values, knots, np.linspace(0, 1, len(knots)))
            columns.append(np.rint(along * (steps - 1)) / (steps - 1) if steps else along)
        return np.column_stack(columns)

    def nominal_points(self, designs: Array) -> Array:
        """An `X` with a row for each design, and all else at its nominal value."""
        X = np.tile(self._nominal, (len(designs), 1))
        X[:, self.columns] = self.numbers(designs)
        return X

    def is_nominal(self, X: Array, design: Array, share: float = _SAME_DESIGN) -> Array:
        """Which points are the design's nominal one, to within this share of each range."""
        tolerance = share * np.ptp(self.parameters.bounds, axis=1)
        return np.asarray((np.abs(X - self.nominal_points(design[None])) <= tolerance).all(axis=1))

    def is_within_scatter(self, X: Array, design: Array) -> Array:
        """Which points could be a product of this design, as far as the design parameters tell."""
        lower, upper = self.at(design).bounds[self.columns].T
        tolerance = _SAME_DESIGN * np.ptp(self.parameters.bounds[self.columns], axis=1)
        values = X[:, self.columns]
        return np.asarray(((lower - tolerance <= values) & (values <= upper + tolerance)).all(axis=1))

    def at(self, design: Array) -> Parameters:
        """The parameters once this design is chosen."""
        return self.parameters.at(dict(zip(self.names, self.numbers(design[None])[0].tolist(), strict=True)))

    def named(self, design: Array) -> dict[str, Value]:
        chosen = self.at(design)
        return {name: chosen[name].nominal for name in self.names}  # type: ignore[misc]

    def from_named(self, values: Mapping[str, Value]) -> Array:
        X = self._nominal.copy()
        X[self.columns] = [values[name] for name in self.names]
        return np.asarray(self.designs_of(X[None])[0])

    def uniform_points(self, count: int, seed: int) -> Array:
        """Sobol points for `Parameters.from_unit`. The best dimensions go to the parameters that scatter."""
        U = np.full((count, len(self.parameters)), 0.5)
        if self.scattering:
            U[:, list(map(self.parameters.index, self.scattering))] = sobol_points(len(self.scattering), count, seed)
        return U
