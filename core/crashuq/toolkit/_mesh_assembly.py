"""Putting a mesh together from elements as solvers write them, and laying a field on it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.blocks import Array
from crashuq._base.errors import InputError
from crashuq._base.feedback import list_names
from crashuq._data.levels import Field
from crashuq._data.mesh import Elements, Mesh, members_among, members_by_part, places_of

FieldT = TypeVar("FieldT", bound=Field)

# For each shape that an element may collapse to: which corner each of its corners repeats, and the corners that remain.
# Those of the brick are the forms that LS-DYNA's *ELEMENT_SOLID asks for, and those that Abaqus and ANSYS use.
_COLLAPSED: dict[str, list[tuple[str, Sequence[int], Sequence[int]]]] = {
    "triangle": [("line", (0, 1, 1), (0, 1))],
    "quad": [
        ("line", (0, 1, 1, 1), (0, 1)),
        ("triangle", (0, 1, 2, 2), (0, 1, 2)),
        ("triangle", (0, 1, 2, 0), (0, 1, 2)),
    ],
    "tetra10": [("tetra", (0, 1, 2, 3, 3, 3, 3, 3, 3, 3), (0, 1, 2, 3))],
    "quad8": [("triangle", (0, 1, 2, 2, 4, 5, 6, 7), (0, 1, 2))],
    "hexahedron": [
        ("tetra", (0, 1, 2, 3, 3, 3, 3, 3), (0, 1, 2, 3)),
        ("tetra", (0, 1, 2, 2, 4, 4, 4, 4), (0, 1, 2, 4)),
        ("pyramid", (0, 1, 2, 3, 4, 4, 4, 4), (0, 1, 2, 3, 4)),
        ("wedge", (0, 1, 2, 3, 4, 4, 6, 6), (0, 4, 1, 3, 6, 2)),
        ("wedge", (0, 1, 2, 2, 4, 5, 6, 6), (0, 1, 2, 4, 5, 6)),
    ],
}
# The two corners between which each midside node lies, in the order of Abaqus and VTK.
_EDGES = {
    "tetra10": "01 12 20 03 13 23",
    "wedge15": "01 12 20 34 45 53 03 14 25",
    "hexahedron20": "01 12 23 30 45 56 67 74 04 15 26 37",
}
# The shapes of each kind of element with their columns, from the most nodes to the fewest.
_LSDYNA_SHAPES: dict[str, list[tuple[str, Sequence[int]]]] = {
    "sph": [("vertex", [0])],
    "beam": [("line", [0, 1])],
    "shell": [("quad8", range(8)), ("quad", range(4)), ("triangle", range(3))],
    "tshell": [("hexahedron", range(8))],
    "solid": [
        ("hexahedron20", range(20)),
        ("tetra10", range(10)),
        ("hexahedron", range(8)),
        ("wedge", [0, 4, 1, 3, 5, 2]),
        ("tetra", range(4)),
    ],
}
_PROBED_ELEMENTS = 100  # so many elements show in which order a solver writes the midside nodes


def assemble_mesh(
    node_ids: ArrayLike, coordinates: ArrayLike, blocks: Iterable[Elements], part_names: Mapping[int, str] | None = None
) -> Mesh:
    """A mesh from elements as a solver's file has them.

    Args:
        node_ids: The id of each node.
        coordinates: The nodes' positions, of shape (nodes, 3).
        blocks: Elements whose `nodes` hold ids. One that repeats nodes gets the simpler shape that remains of it, and
            one with an unknown node is left out. A solid's midside nodes may come in any order.
        part_names: The parts' names by their ids.

    Returns:
        The mesh, with one block for each shape.
    """
    points = Mesh(node_ids, coordinates)
    by_shape: dict[str, list[Elements]] = {}
    for block in blocks:
        nodes = places_of(block.nodes, points.node_ids)
        known = (nodes >= 0).all(axis=1)
        placed = Elements(block.shape, nodes[known].astype(np.int32), block.ids[known], block.parts[known])
        for piece in _split_by_shape(placed):
            by_shape.setdefault(piece.shape, []).append(_with_midside_order(piece, points.coordinates))
    joined = [
        Elements(
            shape,
            np.concatenate([piece.nodes for piece in pieces]),
            np.concatenate([piece.ids for piece in pieces]),
            np.concatenate([piece.parts for piece in pieces]),
        )
        for shape, pieces in by_shape.items()
    ]
    names = {part: name for part, name in (part_names or {}).items() if name}
    return Mesh(points.node_ids, points.coordinates, joined, names)


def _split_by_shape(elements: Elements) -> list[Elements]:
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


def _with_midside_order(block: Elements, coordinates: Array) -> Elements:
    """Each edge gets the column of the nodes that lie nearest to its middle."""
    if block.shape not in _EDGES:
        return block
    from scipy.optimize import linear_sum_assignment

    edges = [list(map(int, edge)) for edge in _EDGES[block.shape].split()]
    corners = block.corners.shape[1]
    points = coordinates[block.nodes[:_PROBED_ELEMENTS]]
    middles = points[:, edges].mean(axis=2)
    distances = np.linalg.norm(middles[:, :, None] - points[:, None, corners:], axis=3).sum(axis=0)
    _, columns = linear_sum_assignment(distances)
    return attrs.evolve(block, nodes=block.nodes[:, [*range(corners), *corners + columns]])


def with_mesh(field: FieldT, mesh: Mesh) -> FieldT:
    """The field with its piece of a mesh, which is found by the ids of its nodes or elements.

    Args:
        field: It keeps the coordinates and parts that it has.
        mesh: The whole structure.

    Raises:
        InputError: The mesh lacks nodes or elements of the field. A few nodes may lack if the field has coordinates.
    """
    what = "element" if field.on_elements else "node"
    places = places_of(field.node_ids, mesh.element_ids if field.on_elements else mesh.node_ids)
    is_known = places >= 0
    may_lack = not field.on_elements and field.coordinates is not None and is_known.mean() > 0.5
    if not (is_known.all() or may_lack):
        absent = field.node_ids[~is_known]
        raise InputError(
            f"the mesh lacks {len(absent):,} of the field's {len(places):,} {what}s, such as "
            f"{list_names(map(str, absent[:3]))}. Name the deck that the runs were made from."
        )
    if field.on_elements:
        piece = mesh.at_elements(np.isin(mesh.element_ids, field.node_ids))
        if len(piece.element_ids) > len(places):
            raise InputError("elements of different kinds share the field's ids in the mesh. Give them distinct ids.")
        return attrs.evolve(field, mesh=piece)
    parts = members_among(field.parts or members_by_part(mesh, of_elements=False), field.node_ids)
    piece = mesh.at_nodes(places[is_known])
    if field.coordinates is not None:
        position_in_field = np.flatnonzero(is_known).astype(np.int32)
        blocks = [attrs.evolve(block, nodes=position_in_field[block.nodes]) for block in piece.elements]
        piece = Mesh(field.node_ids, field.coordinates, blocks, mesh.part_names)
    return attrs.evolve(field, mesh=piece, parts={part: ids for part, ids in parts.items() if ids.size})


def lsdyna_elements(kind: str, nodes: Array, ids: Array, parts: Array) -> list[Elements]:
    """Blocks for `assemble_mesh` from LS-DYNA's table of one kind of element.

    Args:
        kind: "sph", "beam", "shell", "tshell" or "solid".
        nodes: A row of node ids for each element, with 0 where it has fewer than others.
        ids: The elements' ids.
        parts: Their parts' ids.
    """
    counts = np.cumprod(nodes > 0, axis=1).sum(axis=1)
    blocks = []
    for shape, columns in _LSDYNA_SHAPES[kind]:
        rows = counts > max(columns)
        if rows.any():
            blocks.append(Elements(shape, nodes[rows][:, columns], ids[rows], parts[rows]))
            counts[rows] = 0
    return blocks
