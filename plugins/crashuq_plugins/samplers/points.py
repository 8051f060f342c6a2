"""A design that the user wrote down."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, Coverage, InputError, Parameters, option
from crashuq.tables import read_points


@attrs.frozen
class OwnPoints(crashuq.Sampler):
    """Your own points: a table with a column for each parameter. `runs` takes only its first rows."""

    path: Path = option("The table: CSV, TSV or xlsx.")
    decimal: Literal[".", ","] | None = option("Its decimal mark; by default it is found from the numbers.", None)
    random: bool = option("Whether the points are a sample of the distributions, and so fit for statistics.", False)

    def coverage(self, parameters: Parameters) -> Coverage:
        return "distributions" if self.random else "chosen"

    def sample(self, parameters: Parameters, *, seed: int = 0, existing: Array | None = None) -> Array:
        with crashuq.under_key("path"):
            X = read_points(self.path, parameters, decimal=self.decimal)
        if len(X) < (self.runs or 1):
            raise InputError(
                f"{self.path} has {len(X)} points, and {self.runs or 1} are needed. Add rows, or lower runs."
            )
        X = X[: self.runs]
        for column, (name, parameter) in enumerate(parameters.items()):
            lower, upper = parameter.bounds if parameter.is_design else parameter.range or (-np.inf, np.inf)
            outside = np.count_nonzero((X[:, column] < lower) | (X[:, column] > upper))
            if outside:
                crashuq.warn(
                    f"{outside} points in {self.path.name} lie outside the range of '{name}', {[lower, upper]}. They "
                    "run as written: check their unit."
                )
        return X
