"""Reducers: many values a run to a few, and back."""

from __future__ import annotations

from abc import ABC, abstractmethod

from crashuq._base.storage import Storable
from crashuq._data.levels import Array
from crashuq._kinds.method import Method


class Projection(Storable, ABC):
    """A fitted reducer."""

    __slots__ = ()

    @abstractmethod
    def project(self, values: Array) -> Array:
        """Values of shape (runs, ...) as coordinates of shape (runs, modes)."""

    @abstractmethod
    def restore(self, coordinates: Array) -> Array:
        """Coordinates as values of the shape that was fitted."""


class Reducer(Method):
    """Finds a few coordinates that describe curves or fields."""

    __slots__ = ()
    kind = "reducer"

    @abstractmethod
    def fit(self, values: Array, *, seed: int = 0) -> Projection:
        """Fit to values of shape (runs, ...)."""
