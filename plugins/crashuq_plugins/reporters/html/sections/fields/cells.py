"""What can be seen of a mesh: its shells, the outer faces of its solids, its beams and its particles."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

import crashuq
from crashuq import Array

# The corners of each face, in turn around it. A triangle repeats its last corner.
_SHELL_FACES = {"triangle": [(0, 1, 2, 2)], "quad": [(0, 1, 2, 3)]}
_SOLID_FACES = {
    "tetra": [(0, 2, 1, 1), (0, 1, 3, 3), (1, 2, 3, 3), (2, 0, 3, 3)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4, 4), (1, 2, 4, 4), (2, 3, 4, 4), (3, 0, 4, 4)],
    "wedge": [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_CREASE = np.cos(np.radians(50))
"""Two triangles whose normals have a smaller cosine meet in an edge that is outlined."""


@attrs.frozen(eq=False)
class Cells:
    """Triangles, lines or points.

    Attributes:
        corners: Positions among the nodes, of shape (cells, 3), (cells, 2) or (cells, 1).
        elements: The position, among all elements of the mesh, of the element that each cell belongs to.
    """

    corners: Array
    elements: Array

    def __len__(self) -> int:
        return len(self.corners)

    def take(self, rows: Array) -> Cells:
        return Cells(self.corners[rows], self.elements[rows])


def _faces(mesh: crashuq.Mesh, faces_by_shape: dict[str, list], width: int) -> Cells:
    """The listed faces, each of `width` corners, of all elements of the listed shapes."""
    corners = [np.zeros((0, width), np.int32)]
    elements = [np.zeros(0, np.int32)]
    first = 0
    for block in mesh.elements:
        rows = np.arange(first, first + len(block.nodes), dtype=np.int32)
        first += len(rows)
        for face in faces_by_shape.get(block.linear_shape, ()):
            corners.append(block.corners[:, face].astype(np.int32))
            elements.append(rows)
    return Cells(np.concatenate(corners), np.concatenate(elements))


def equal_rows(rows: Array) -> Array:
    """A number for each row of integers, counting from 0, which equal rows share."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), int)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def _outer(faces: Cells, bodies: Array) -> Cells:
    """The faces that no two elements of one body share."""
    corners = faces.corners.copy()
    corners[corners[:, 3] == corners[:, 2], 3] = -1  # which corner a triangle repeats must not matter
    corners.sort(axis=1)
    same_face = equal_rows(np.column_stack([corners, bodies[faces.elements].astype(np.int32)]))
    return faces.take(np.bincount(same_face)[same_face] == 1)


def has_area(triangles: Array) -> Array:
    """Which triangles have three different corners."""
    return (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)


def surface(mesh: crashuq.Mesh, bodies: Callable[[], Array]) -> Cells:
    """The triangles of the shells and of the solids' outer faces.

    `bodies` gives a number for each element, and is called only if there are solids. A face between two bodies is kept
    for both, since one of them may be hidden or erode, and lay the other bare.
    """
    shells = _faces(mesh, _SHELL_FACES, 4)
    solids = _faces(mesh, _SOLID_FACES, 4)
    if len(solids):
        solids = _outer(solids, bodies())
    quads = np.concatenate([shells.corners, solids.corners])
    elements = np.concatenate([shells.elements, solids.elements])
    halves = Cells(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), np.repeat(elements, 2))
    return halves.take(has_area(halves.corners))


def beams(mesh: crashuq.Mesh) -> Cells:
    return _faces(mesh, {"line": [(0, 1)]}, 2)


def particles(mesh: crashuq.Mesh) -> Cells:
    return _faces(mesh, {"vertex": [(0,)]}, 1)


def normals(coordinates: Array, triangles: Array) -> Array:
    """Each triangle's normal, whose length is twice its area."""
    first, second, third = coordinates[triangles.T]
    return np.cross(second - first, third - first)


def unit(vectors: Array) -> Array:
    """Each row at a length of 1. A row of zeros stays so."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def sides(triangles: Array) -> Array:
    """The two ends of each triangle's three sides, of shape (3 x triangles, 2). Side k starts at corner k."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def edges_of_sides(triangles: Array, parts: Array) -> Array:
    """A number for each of the `sides`, which it shares with those that join the same nodes in the same part."""
    return equal_rows(np.column_stack([np.sort(sides(triangles), axis=1), np.repeat(parts, 3)]))


def outlines(coordinates: Array, triangles: Array, parts: Array) -> Array:
    """The positions among the `sides` of those on a part's border, on a joint of three sheets, or on a crease."""
    edges = edges_of_sides(triangles, parts)
    ends = sides(triangles)
    # Neighbours need not be numbered the same way round. Taken along the edge's own direction, the normals of two
    # triangles in one plane are opposite, so their sum has the length sqrt(2 - 2 cos(angle)).
    turned = np.where(ends[:, :1] < ends[:, 1:], 1, -1) * np.repeat(unit(normals(coordinates, triangles)), 3, axis=0)
    squared_sum = sum(np.bincount(edges, component) ** 2 for component in turned.T)
    is_outlined = (np.bincount(edges) != 2) | (squared_sum > 2 - 2 * _CREASE)
    return np.flatnonzero(is_outlined[edges])
