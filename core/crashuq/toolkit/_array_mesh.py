"""A mesh from arrays as people save them: with node ids or positions, and with short rows padded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.blocks import Array
from crashuq._base.errors import InputError
from crashuq._data.mesh import Elements, Mesh, places_of
from crashuq.toolkit._mesh_assembly import assemble_mesh

_PAD = -1
_SHAPE_OF_COUNT = {
    1: "vertex",
    2: "line",
    3: "triangle",
    5: "pyramid",
    10: "tetra10",
    15: "wedge15",
    20: "hexahedron20",
}
_SHELL_OR_SOLID = {4: ("quad", "tetra"), 6: ("triangle6", "wedge"), 8: ("quad8", "hexahedron")}
# An element's thickness over its width. Shells on a curved surface stay below the first, and solids above the second.
_SHELL_UP_TO = 0.15
_SOLID_FROM = 0.3
_MIDSIDE_SLACK = 0.3  # a midside node lies within this share of its edge's length from the middle
_PROBED_ELEMENTS = 10_000  # so many tell quads from tetrahedra
_MOST_AT_A_NODE = 8  # so many elements may all start with one and the same node
_STRAY_FACTOR = 4  # a first column this much further from the other nodes than they are apart holds no nodes


def mesh_from_arrays(
    node_ids: ArrayLike,
    coordinates: ArrayLike,
    elements: ArrayLike,
    parts: ArrayLike | None = None,
    *,
    part_names: Mapping[int, str] | None = None,
    element_nodes: Literal["ids", "positions"] | None = None,
    element_kind: Literal["shell", "solid"] | None = None,
) -> Mesh:
    """A mesh from a table of elements, whose conventions are found from the numbers.

    Args:
        node_ids: The id of each node.
        coordinates: The nodes' positions, of shape (nodes, 3).
        elements: A row of nodes for each element. A short row is padded with -1, NaN or its last node; beside ids
            also with 0.
        parts: A part id for each node, or else for each element. An element takes the part of most of its nodes.
        part_names: The parts' names by their ids.
        element_nodes: Whether `elements` holds node "ids" or "positions" from 0, if both would fit.
        element_kind: Whether rows of 4, 6 or 8 nodes are of a "shell" or a "solid", if their form does not tell.

    Returns:
        The mesh. Its elements have their row numbers as ids, from 1.

    Raises:
        InputError: The arrays do not fit each other, or can be read in two ways.

    >>> from crashuq.toolkit.meshes import mesh_from_arrays
    >>> points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]]
    >>> mesh = mesh_from_arrays([11, 12, 13, 14, 15], points, [[11, 12, 13, 14], [12, 15, 13, -1]])
    >>> [(block.shape, block.nodes.tolist()) for block in mesh.elements]
    [('triangle', [[1, 4, 2]]), ('quad', [[0, 1, 2, 3]])]
    """
    points = Mesh(node_ids, coordinates)
    if len(np.unique(points.node_ids)) < len(points.node_ids):
        raise InputError("node_ids holds an id twice. Give each node its own.")
    nodes = _positions(_padded_table(elements), points.node_ids, element_nodes)
    _refuse_element_ids(nodes, points.coordinates)
    part_of_element = _parts_of_elements(parts, nodes, len(points.node_ids))
    counts = (nodes != _PAD).sum(axis=1)
    blocks = []
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        own_nodes = nodes[rows, :count]
        shape = _shape(own_nodes, points.coordinates, element_kind)
        blocks.append(Elements(shape, points.node_ids[own_nodes], rows + 1, part_of_element[rows]))
    return assemble_mesh(points.node_ids, points.coordinates, blocks, part_names)


def _padded_table(elements: ArrayLike) -> Array:
    """Whole numbers, with `_PAD` for whatever cannot be a node."""
    table = np.asarray(elements)
    if table.ndim != 2 or not table.size:
        raise InputError(f"elements has the shape {table.shape}. Store a row of nodes for each element.")
    if table.dtype.kind == "u":  # -1 has become the largest number
        table = np.where(table == np.iinfo(table.dtype).max, _PAD, table.astype(np.int64))
    table = np.where(np.isfinite(table) & (table >= 0), table, _PAD)
    if (table % 1 != 0).any():
        raise InputError("elements holds fractions. Store node ids, or positions from 0.")
    starts_with_count = len(table) > _MOST_AT_A_NODE and (table[:, 0] == table.shape[1] - 1).all()  # as in VTK
    return table[:, 1:].astype(np.int64) if starts_with_count else table.astype(np.int64)


def _is_padded_at_end(is_pad: Array) -> bool:
    return not is_pad[:, 0].any() and not (is_pad[:, :-1] & ~is_pad[:, 1:]).any()


def _positions(table: Array, node_ids: Array, stated: str | None) -> Array:
    """The table with positions from 0, whichever way it names the nodes."""
    if not _is_padded_at_end(table == _PAD):
        raise InputError("a row of elements has a gap before a node. Pad short rows at their end.")
    count = len(node_ids)
    is_pad = table == _PAD
    if 0 not in node_ids and _is_padded_at_end(table <= 0):
        is_pad = table <= 0
    is_id = np.isin(table, node_ids) | is_pad
    readings = {}
    if is_id.all() and stated != "positions":
        readings["ids"] = np.where(is_pad, _PAD, places_of(table, node_ids))
    if table.max() < count and stated != "ids":
        readings["positions"] = table
    if not readings and not stated and table.max() == count and table[~is_pad].min() == 1:  # as MATLAB counts
        return np.where(is_pad, _PAD, table - 1)
    if not readings:
        stray = table.max() if stated == "positions" else table[~is_id][0]
        expected = {"ids": "no node id", "positions": "no position"}.get(
            stated or "", "neither a node id nor a position"
        )
        raise InputError(
            f"elements holds {stray}, which is {expected} of the field's {count:,} nodes. Store only the nodes of "
            "each element, without its own id or part, and the field's ids as node_ids."
        )
    first, *others = readings.values()
    if not others or np.array_equal(first, others[0]):
        return first
    with_all_nodes = [nodes for nodes in readings.values() if np.isin(np.arange(count), nodes).all()]
    if len(with_all_nodes) != 1:
        raise InputError('elements could hold node ids or positions from 0. Set element_nodes = "ids" or "positions".')
    return with_all_nodes[0]


def _refuse_element_ids(nodes: Array, coordinates: Array) -> None:
    """Ids of elements in the first column can pass for nodes, but lie anywhere."""
    full = nodes[(nodes != _PAD).all(axis=1)]
    if nodes.shape[1] < 4 or len(full) < 2 or not (np.diff(nodes[:, 0]) > 0).all():
        return
    first = coordinates[full[:, :1]]
    others = coordinates[full[:, 1:]]
    distance = np.linalg.norm(first - others, axis=2).min(axis=1)
    size = np.linalg.norm(np.ptp(others, axis=1), axis=1)
    if np.median(distance) > _STRAY_FACTOR * np.median(size):
        raise InputError("the first column of elements seems to hold their own ids. Store only their nodes.")


def _parts_of_elements(parts: ArrayLike | None, nodes: Array, node_count: int) -> Array:
    if parts is None:
        return np.ones(len(nodes), int)
    ids = np.ravel(parts)
    if len(ids) != node_count:
        if len(ids) != len(nodes):
            raise InputError(f"parts has {len(ids):,} ids for {node_count:,} nodes. Store one id a node.")
        return ids
    at_nodes = ids[nodes]
    is_node = nodes != _PAD
    votes = np.column_stack([((at_nodes == column[:, None]) & is_node).sum(axis=1) for column in at_nodes.T])
    return at_nodes[np.arange(len(nodes)), (votes * is_node).argmax(axis=1)]


def _shape(nodes: Array, coordinates: Array, kind: str | None) -> str:
    count = nodes.shape[1]
    if count in _SHAPE_OF_COUNT:
        return _SHAPE_OF_COUNT[count]
    if count not in _SHELL_OR_SOLID:
        raise InputError(f"no element has {count} nodes. Store only their nodes, without their own ids or parts.")
    shell, solid = _SHELL_OR_SOLID[count]
    if kind is not None:
        return shell if kind == "shell" else solid
    is_shell = _are_quads(nodes, coordinates) if count == 4 else _have_midside_nodes(coordinates[nodes])
    return shell if is_shell else solid


def _have_midside_nodes(points: Array) -> bool:
    """Whether the second half of most elements' `points` lies midway between those of the first half."""
    corners, middles = np.split(points, 2, axis=1)
    following = np.roll(corners, -1, axis=1)
    offset = np.linalg.norm(middles - (corners + following) / 2, axis=2)
    is_midway = offset <= _MIDSIDE_SLACK * np.linalg.norm(following - corners, axis=2)
    return bool(is_midway.all(axis=1).mean() > 0.5)


def _are_quads(nodes: Array, coordinates: Array) -> bool:
    """Whether rows of four nodes are quads. Tetrahedra share faces of three nodes, and are not flat."""
    neighbours = np.argsort(nodes.min(axis=1))[:_PROBED_ELEMENTS]
    in_order = np.sort(nodes[neighbours], axis=1)
    distinct = np.unique(in_order[(np.diff(in_order, axis=1) > 0).all(axis=1)], axis=0)
    if not len(distinct):
        return True
    faces = np.concatenate([np.delete(distinct, corner, axis=1) for corner in range(4)])
    if len(faces) - len(np.unique(faces, axis=0)) >= len(distinct) / 2:
        return False
    points = coordinates[distinct].astype(float)
    extents = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)
    thickness = np.median(extents[:, 2] / np.maximum(extents[:, 1], np.finfo(float).tiny))
    if _SHELL_UP_TO < thickness < _SOLID_FROM:
        raise InputError('elements of four nodes could be quads or tetrahedra. Set element_kind = "shell" or "solid".')
    return bool(thickness <= _SHELL_UP_TO)
