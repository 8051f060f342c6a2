"""Making a `crashuq.Mesh` from what users and solvers write."""

from crashuq.toolkit._array_mesh import mesh_from_arrays
from crashuq.toolkit._element_shapes import split_by_shape

__all__ = ["mesh_from_arrays", "split_by_shape"]
