"""The elements that join a field's nodes."""

from __future__ import annotations

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.blocks import Array
from crashuq._base.errors import InputError, suggest
from crashuq._plugin_system.storage import Storable

NODES_OF_SHAPE = {
    "vertex": 1,
    "line": 2,
    "line3": 3,
    "triangle": 3,
    "triangle6": 6,
    "quad": 4,
    "quad8": 8,
    "tetra": 4,
    "tetra10": 10,
    "pyramid": 5,
    "wedge": 6,
    "wedge15": 15,
    "hexahedron": 8,
    "hexahedron20": 20,
}


def _integers(values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind != "f" or (array % 1 != 0).any():
        raise InputError("the nodes, ids and parts of a mesh are whole numbers.")
    return array.astype(np.int64)


@attrs.frozen(eq=False)
class Elements(Storable):
    """The elements of one shape in a `Mesh`.

    Attributes:
        shape: "vertex", "line", "triangle", "quad", "tetra", "pyramid", "wedge" or "hexahedron"; with midside nodes
            "line3", "triangle6", "quad8", "tetra10", "wedge15" or "hexahedron20".
        nodes: A row for each element, with the positions of its nodes in the mesh, which are not their ids. The
            corners come first, in the order of Abaqus.
        ids: The solver's id of each element; by default they count from 1.
        parts: The id of each element's part; by default 1.
    """

    shape: str
    nodes: Array = attrs.field(converter=_integers)
    ids: Array = attrs.field(converter=_integers)
    parts: Array = attrs.field(converter=_integers)

    @ids.default
    def _count_from_one(self) -> Array:
        return np.arange(1, len(self.nodes) + 1)

    @parts.default
    def _one_part(self) -> Array:
        return np.ones(len(self.nodes), int)

    def __attrs_post_init__(self) -> None:
        if self.shape not in NODES_OF_SHAPE:
            raise InputError(f"no element has the shape '{self.shape}'. {suggest(self.shape, NODES_OF_SHAPE)}")
        count = NODES_OF_SHAPE[self.shape]
        if self.nodes.shape[1:] != (count,):
            raise InputError(f"a {self.shape} has {count} nodes, and the elements have the shape {self.nodes.shape}.")
        if not self.ids.shape == self.parts.shape == (len(self),):
            raise InputError(f"{len(self)} elements have {self.ids.size} ids and {self.parts.size} parts.")

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def linear_shape(self) -> str:
        """The shape of the corners alone, such as "quad" for "quad8"."""
        return self.shape.rstrip("0123456789")

    @property
    def corners(self) -> Array:
        """`nodes` without the midside nodes."""
        return self.nodes[:, : NODES_OF_SHAPE[self.linear_shape]]


def _filled(blocks: Iterable[Elements]) -> tuple[Elements, ...]:
    return tuple(block for block in blocks if len(block))


@attrs.frozen(eq=False)
class Mesh(Storable):
    """The undeformed structure that a `Field` lies on.

    Attributes:
        node_ids: The solver's id of each node.
        coordinates: The nodes' positions, of shape (nodes, 3).
        elements: Blocks of elements, each of one shape. There may be none.
        part_names: The names of the parts that have one, by their ids.

    >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    >>> plate = crashuq.Elements("quad", [[0, 1, 2, 3]], parts=[7])
    >>> mesh = crashuq.Mesh([11, 12, 13, 14], corners, [plate], {7: "plate"})
    >>> field = crashuq.Entirety(np.zeros((1, 4, 3, 2)), [0, 1], mesh.node_ids, mesh=mesh)
    >>> field.part_name(7), field.parts[7].tolist()
    ('plate', [11, 12, 13, 14])
    """

    node_ids: Array = attrs.field(converter=np.asarray)
    coordinates: Array = attrs.field(converter=np.asarray)
    elements: tuple[Elements, ...] = attrs.field(default=(), converter=_filled)
    part_names: dict[int, str] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        count = len(self.node_ids)
        if self.coordinates.shape != (count, 3):
            raise InputError(f"a mesh of {count} nodes has coordinates of shape {self.coordinates.shape}.")
        for block in self.elements:
            if block.nodes.min() < 0 or block.nodes.max() >= count:
                raise InputError(f"the nodes of a mesh's elements are positions from 0 to {count - 1}, not ids.")

    @property
    def element_ids(self) -> Array:
        """The ids of all elements, block after block."""
        return np.concatenate([np.zeros(0, int), *(block.ids for block in self.elements)])

    @property
    def element_parts(self) -> Array:
        """The part of each element, in the order of `element_ids`."""
        return np.concatenate([np.zeros(0, int), *(block.parts for block in self.elements)])

    def centres(self) -> Array:
        """The mean of each element's corners, in the order of `element_ids`."""
        by_block = [self.coordinates[block.corners].mean(axis=1, dtype=float) for block in self.elements]
        return np.concatenate([np.zeros((0, 3)), *by_block])

    def at_nodes(self, positions: ArrayLike) -> Mesh:
        """The mesh of the nodes at these `positions`, in their order, with the elements that have no other node."""
        positions = np.asarray(positions)
        ids = self.node_ids[positions]
        new_position = np.full(len(self.node_ids), -1, np.int32)
        new_position[positions] = np.arange(len(ids))
        blocks = []
        for block in self.elements:
            rows = np.flatnonzero(new_position[block.nodes[:, 0]] >= 0)  # a quick first cut, for a few nodes of many
            rows = rows[(new_position[block.nodes[rows]] >= 0).all(axis=1)]
            blocks.append(Elements(block.shape, new_position[block.nodes[rows]], block.ids[rows], block.parts[rows]))
        return Mesh(ids, self.coordinates[positions], blocks, self.part_names)

    def at_elements(self, keep: ArrayLike) -> Mesh:
        """The mesh of the elements for which the mask `keep` over `element_ids` is true, with their nodes alone."""
        starts = np.cumsum([len(block) for block in self.elements])[:-1]
        is_used = np.zeros(len(self.node_ids), bool)
        blocks = []
        for block, kept in zip(self.elements, np.split(np.asarray(keep, bool), starts), strict=False):
            blocks.append(Elements(block.shape, block.nodes[kept], block.ids[kept], block.parts[kept]))
            is_used[block.nodes[kept]] = True
        return attrs.evolve(self, elements=blocks).at_nodes(is_used)


def places_of(wanted: Array, ids: Array) -> Array:
    """Where each wanted id stands among `ids`, or -1."""
    if not len(ids):
        return np.full(wanted.shape, -1)
    order = np.argsort(ids)
    places = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[places] == wanted, places, -1)


def members_among(parts: dict[int, Array], ids: Array) -> dict[int, Array]:
    """Each part's members that are among `ids`, in rising order. One search serves all parts."""
    if not parts:
        return {}
    members = [np.asarray(own) for own in parts.values()]
    is_kept = np.split(np.isin(np.concatenate(members), ids), np.cumsum([len(own) for own in members])[:-1])
    return {part: np.unique(own[kept]) for part, own, kept in zip(parts, members, is_kept, strict=True)}


def members_by_part(mesh: Mesh, *, of_elements: bool) -> dict[int, Array]:
    """The ids of each part's nodes, or of its elements, in rising order."""
    found: dict[int, list[Array]] = {}
    for block in mesh.elements:
        members = block.ids if of_elements else mesh.node_ids[block.nodes]
        order = np.argsort(block.parts, kind="stable")
        parts, starts = np.unique(block.parts[order], return_index=True)
        for part, rows in zip(parts.tolist(), np.split(order, starts[1:]), strict=True):
            found.setdefault(part, []).append(members[rows].ravel())
    return {part: np.unique(np.concatenate(found[part])) for part in sorted(found)}
