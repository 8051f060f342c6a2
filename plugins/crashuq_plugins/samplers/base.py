"""What the samplers that draw points share."""

from __future__ import annotations

from abc import abstractmethod

import attrs
import numpy as np

from crashuq import Array, InputError, Parameters, Sampler

MAX_VALUES = 250_000_000


@attrs.frozen
class DrawingSampler(Sampler):
    """A sampler that gives any number of runs, and the same design in whatever order the parameters stand."""

    @abstractmethod
    def draw(self, parameters: Parameters, existing: Array, count: int, seed: int) -> Array:
        """`count` points to add to `existing`. No parameter is a constant."""

    def sample(self, parameters: Parameters, *, seed: int = 0, existing: Array | None = None) -> Array:
        if self.runs is None:
            raise InputError(f"the sampler '{self.method_name}' needs the key runs, such as runs = 100.")
        check_size(self.runs, len(parameters))
        old = np.empty((0, len(parameters))) if existing is None else np.asarray(existing, float)
        if old.ndim != 2 or old.shape[1] != len(parameters) or not np.isfinite(old).all():
            raise InputError(f"existing must be finite points of shape (runs, {len(parameters)}), got {old.shape}.")
        if len(old) > self.runs:
            raise InputError(f"runs counts the {len(old)} existing points too, so it cannot be {self.runs}.")
        X = np.empty((self.runs, len(parameters)))
        X[: len(old)], X[len(old) :] = old, parameters.nominal
        names = sorted(name for name, parameter in parameters.items() if not parameter.is_constant)
        if names and len(old) < self.runs:
            columns = [parameters.index(name) for name in names]
            varied = parameters if tuple(names) == parameters.names else parameters.subset(names)
            X[len(old) :, columns] = self.draw(varied, old[:, columns], self.runs - len(old), seed)
        return X


def check_size(runs: int, parameters: int) -> None:
    if runs * parameters > MAX_VALUES:
        raise InputError(
            f"{runs:,} runs of {parameters} parameters are more than {MAX_VALUES:,} values. Ask for fewer runs."
        )
