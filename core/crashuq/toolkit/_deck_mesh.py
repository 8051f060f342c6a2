"""What reading the mesh of any deck takes: cards as numbers, rotations, and joining what the keywords gave."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path

import attrs
import numpy as np

from crashuq import Array, Elements, InputError, Mesh, list_names, warn
from crashuq.files import detect_encoding
from crashuq.toolkit._mesh_assembly import assemble_mesh
from crashuq.toolkit.fortran import fortran_number

_LARGEST_ID = 2**53


def decoded(text: bytes) -> str:
    return text.decode(detect_encoding(text, whole=True), "replace").strip()


def number_table(
    place: str,
    cards: Sequence[bytes],
    widths: Sequence[int],
    value_of: Callable[[str], float | None] = fortran_number,
    *,
    is_free: bool = False,
) -> Array:
    """The first fields of each card as numbers, with 0 for an empty one.

    Args:
        place: The file and the keyword, for messages.
        cards: Lines with commas between their fields, or else with fixed columns.
        widths: The width of each field.
        value_of: Reads a field that is no plain number, or gives `None`.
        is_free: Whether even a card without a comma has no fixed columns.
    """
    table = np.zeros((len(cards), len(widths)))
    has_commas = np.array([is_free or b"," in card for card in cards], bool)
    empty = [b""] * len(widths)
    split = [(card.split(b",") + empty)[: len(widths)] for card in compress(cards, has_commas)]
    free = np.array(split, bytes).reshape(-1, len(widths))
    fixed = np.array(list(compress(cards, ~has_commas)), f"S{sum(widths)}")
    fixed = fixed.view([(str(column), f"S{width}") for column, width in enumerate(widths)])
    for column in range(len(widths)):
        table[has_commas, column] = _numbers(free[:, column], value_of)
        table[~has_commas, column] = _numbers(fixed[str(column)], value_of)
    if not (is_read := np.isfinite(table).all(axis=1)).all():
        card = decoded(cards[int(is_read.argmin())])[:100]
        raise InputError(f"{place}: the card {card!r} holds what is no number. Check its columns or commas.")
    return table


def _numbers(fields: Array, value_of: Callable[[str], float | None]) -> Array:
    fields = np.char.strip(fields)
    fields = np.where(fields == b"", b"0", fields)
    try:
        return fields.astype(float)
    except ValueError:
        return np.array([value_of(field.decode("latin-1")) for field in fields], float)


def as_ids(place: str, numbers: Array) -> Array:
    if (is_odd := (numbers % 1 != 0) | (np.abs(numbers) >= _LARGEST_ID)).any():
        raise InputError(f"{place}: {numbers[is_odd][0]:g} stands where an id belongs. Check the cards' layout.")
    return numbers.astype(np.int64)


def rotated(points: Array, origin: Array, axis: Array, degrees: float) -> Array:
    """Points turned about an axis through `origin` by the right-hand rule (Rodrigues' formula)."""
    if not degrees or not axis.any():
        return points
    axis = axis / np.linalg.norm(axis)
    angle = math.radians(degrees)
    arms = points - origin
    along = np.outer(arms @ axis, axis)
    return origin + along + (arms - along) * math.cos(angle) + np.cross(axis, arms) * math.sin(angle)


@attrs.define
class MeshCards:
    """The nodes and elements of a deck, or of a piece of it, keyword by keyword. The elements hold node ids."""

    node_ids: list[Array] = attrs.field(factory=list)
    coordinates: list[Array] = attrs.field(factory=list)
    blocks: list[Elements] = attrs.field(factory=list)
    part_names: dict[int, str] = attrs.field(factory=dict)

    def add_nodes(self, place: str, table: Array) -> None:
        """Each row of `table` has an id and three coordinates."""
        self.node_ids.append(as_ids(place, table[:, 0]))
        self.coordinates.append(table[:, 1:])

    def extend(self, other: MeshCards) -> None:
        self.node_ids += other.node_ids
        self.coordinates += other.coordinates
        self.blocks += other.blocks
        self.part_names |= other.part_names

    def mesh(self, deck: Path, missing: Sequence[str]) -> Mesh:
        """The mesh, in which a node's last definition holds. `missing` names the includes that were not found."""
        ids, last = np.unique(np.concatenate([np.zeros(0, np.int64), *self.node_ids])[::-1], return_index=True)
        coordinates = np.concatenate([np.zeros((0, 3)), *self.coordinates])[::-1][last]
        for block in self.blocks:
            if not (is_known := np.isin(block.nodes, ids)).all():
                remedy = f"Provide the include {missing[0]}." if missing else "Name the main deck."
                raise InputError(
                    f"{deck}: the element {block.ids[is_known.all(axis=1).argmin()]} has the node "
                    f"{block.nodes[~is_known][0]}, which is not defined. {remedy}"
                )
        if missing and not self.blocks:
            raise InputError(f"{deck} holds no elements. Provide its includes {list_names(missing)}.")
        if missing:
            warn(f"{deck.name} includes {list_names(missing)}, not found. Its mesh may lack elements.")
        return assemble_mesh(ids, coordinates, self.blocks, self.part_names)
