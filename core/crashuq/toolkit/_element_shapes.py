"""Sorting elements by their true shape: solvers write a triangle as a quad, and a tetrahedron as a brick."""

from __future__ import annotations

import numpy as np

from crashuq._base.blocks import Array
from crashuq._data.mesh import Elements

# For each shape that an element may collapse to: which corner each of its corners repeats, and the corners that remain.
# Those of the brick are the forms that LS-DYNA's *ELEMENT_SOLID asks for, and those that Abaqus and ANSYS use.
_COLLAPSED = {
    "triangle": [("line", (0, 1, 1), (0, 1))],
    "quad": [
        ("line", (0, 1, 1, 1), (0, 1)),
        ("triangle", (0, 1, 2, 2), (0, 1, 2)),
        ("triangle", (0, 1, 2, 0), (0, 1, 2)),
    ],
    "hexahedron": [
        ("tetra", (0, 1, 2, 3, 3, 3, 3, 3), (0, 1, 2, 3)),
        ("tetra", (0, 1, 2, 2, 4, 4, 4, 4), (0, 1, 2, 4)),
        ("pyramid", (0, 1, 2, 3, 4, 4, 4, 4), (0, 1, 2, 3, 4)),
        ("wedge", (0, 1, 2, 3, 4, 4, 6, 6), (0, 4, 1, 3, 6, 2)),
        ("wedge", (0, 1, 2, 2, 4, 5, 6, 6), (0, 1, 2, 4, 5, 6)),
    ],
}


def split_by_shape(elements: Elements) -> list[Elements]:
    """Blocks in which an element that repeats nodes has the simpler shape that remains of it."""

    def block(shape: str, rows: Array, nodes: Array) -> Elements:
        return Elements(shape, nodes, elements.ids[rows], elements.parts[rows])

    blocks = []
    is_whole = np.ones(len(elements), bool)
    for shape, repeated, remaining in _COLLAPSED.get(elements.shape, []):
        fits = is_whole & (elements.nodes == elements.nodes[:, repeated]).all(axis=1)
        blocks.append(block(shape, fits, elements.nodes[fits][:, remaining]))
        is_whole &= ~fits
    blocks.insert(0, block(elements.shape, is_whole, elements.nodes[is_whole]))
    return [block for block in blocks if len(block)]
