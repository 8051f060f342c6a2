"""Cutting a field's nodes into places, which the answer names, and these into patches, which are examined."""

from __future__ import annotations

import attrs
import numpy as np

import crashuq
from crashuq import Array

MAX_PATCH_NODES = 500  # a larger part is cut up, so that a local buckle does not drown in it
_REGIONS = 32  # a field without parts is cut into about so many regions, or more if it is large
_MIN_REGION_NODES = 8  # with fewer, little is left of a region once its rigid motion is out


@attrs.frozen
class Place(crashuq.Storable):
    """A part, a region of nodes that belong to no part, or a region of a field's only part."""

    name: str
    part: int | None = None
    region: int | None = None


@attrs.frozen(eq=False)
class Patch:
    """Neighbouring nodes of one place, as rising positions along the field's node axis."""

    place: Place
    nodes: Array


def patches_of(field: crashuq.Field) -> list[Patch]:
    """Patches that cover the field. A node on the border of two parts is in both."""
    order = np.argsort(field.node_ids)
    parts = {}
    for part, ids in field.parts.items():
        found = order[np.searchsorted(field.node_ids, ids, sorter=order) % len(order)]
        if (nodes := found[field.node_ids[found] == ids]).size:
            parts[int(part)] = np.unique(nodes)
    loose = np.setdiff1d(np.arange(len(order)), np.concatenate([np.zeros(0, int), *parts.values()]))
    if len(parts) == 1 and not loose.size:  # to name the only part would tell nothing
        return _regions(field, *parts.popitem())
    patches = [
        Patch(Place(field.part_name(part), part), piece)
        for part, nodes in parts.items()
        for piece in _halved(field, nodes, MAX_PATCH_NODES)
    ]
    return patches + _regions(field, None, loose)


def _regions(field: crashuq.Field, part: int | None, nodes: Array) -> list[Patch]:
    most = int(np.clip(np.ceil(len(field.node_ids) / _REGIONS), 2 * _MIN_REGION_NODES, MAX_PATCH_NODES))
    within = "" if part is None else f" of {field.part_name(part)}"
    pieces = _halved(field, nodes, most) if nodes.size else []
    return [Patch(Place(f"region {number}{within}", part, number), piece) for number, piece in enumerate(pieces, 1)]


def _halved(field: crashuq.Field, nodes: Array, most: int) -> list[Array]:
    """Halve across the longest side until no piece has over `most` nodes. Without coordinates, go by the ids."""
    if len(nodes) <= most:
        return [np.sort(nodes)]
    points = field.node_ids[nodes, None] if field.coordinates is None else field.coordinates[nodes]
    along = points[:, np.ptp(points, axis=0).argmax()]
    halves = np.array_split(nodes[np.argsort(along, kind="stable")], 2)
    return [piece for half in halves for piece in _halved(field, half, most)]
