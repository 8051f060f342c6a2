"""From a field to fewer nodes, or to one curve: `component`, `node`, `node-mean` and `node-distance`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, Component, Field, History, InputError, Output, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, direction_picker

_AXES = ("x", "y", "z")
_DIRECTION = 'One of the field\'s directions, or "resultant". Needed if it has several.'
_Point = tuple[float, float, float]


def positions_of(name: str, field: Field, ids: Sequence[int]) -> Array:
    """Where these node ids stand along the field's node axis."""
    candidates = np.flatnonzero(np.isin(field.node_ids, ids))
    place = dict(zip(field.node_ids[candidates].tolist(), candidates.tolist(), strict=True))
    if missing := [str(node) for node in ids if node not in place]:
        listed = crashuq.list_names(map(str, field.node_ids[:1000].tolist()), most=10)
        first_ids = listed.split(" and ")[0]
        raise InputError(
            f"'{name}' has no node {crashuq.list_names(missing)}. Its {len(field.node_ids):,} node ids start with "
            f"{first_ids}. Check the ids."
        )
    return np.array([place[node] for node in ids], int)


def _curve(values: Array, field: Field) -> History:
    return History(values, field.time, unit=field.unit, time_unit=field.time_unit)


@attrs.frozen
class _OfField(CheckedOperator):
    of: str = option("The field.")

    def signature(self, *inputs: Signature) -> Signature:
        self.require(Field, *inputs)
        return attrs.evolve(inputs[0], level=History)


@attrs.frozen
class _Selection(_OfField):
    nodes: tuple[int, ...] = option("Node ids.", ())
    parts: tuple[int | str, ...] = option("Parts, by id or name.", ())
    box: tuple[_Point, _Point] | None = option(
        "Two opposite corners, [[x, y, z], [x, y, z]], in the coordinates of the undeformed mesh.", None
    )

    def nodes_needed(self, layout: Field) -> Array | None:
        return np.union1d(self._chosen(layout), positions_of(self.of, layout, self.nodes))

    def _chosen(self, field: Field) -> Array:
        """The positions of the nodes that meet every condition."""
        inside = np.ones(len(field.node_ids), bool)
        if self.nodes:
            inside &= np.isin(np.arange(len(inside)), positions_of(self.of, field, self.nodes))
        if self.parts:
            inside &= self._in_parts(field)
        if self.box:
            inside &= self._in_box(field, np.array(self.box))
        if not inside.any():
            raise InputError(f"no node of '{self.of}' meets all of nodes, parts and box. Widen the choice.")
        return np.flatnonzero(inside)

    def _in_parts(self, field: Field) -> Array:
        try:
            return np.isin(field.node_ids, field.nodes_of(self.parts))
        except InputError as error:
            raise InputError(str(error).replace("the field", f"'{self.of}'", 1)) from error

    def _in_box(self, field: Field, corners: Array) -> Array:
        if field.coordinates is None:
            raise InputError(f"'{self.of}' has no coordinates, so a box cannot be used. Choose by nodes.")
        points = field.coordinates
        corners = corners[:, : points.shape[1]]
        slack = 1e-6 * np.abs(points)  # files hold single precision, and a node on a face belongs inside
        low = corners.min(axis=0) - slack
        high = corners.max(axis=0) + slack
        inside = ((points >= low) & (points <= high)).all(axis=1)
        if not inside.any():
            span = " to ".join(str(np.round(end, 3).tolist()) for end in (points.min(axis=0), points.max(axis=0)))
            raise InputError(f"the box holds no node of '{self.of}', whose nodes lie from {span}.")
        return inside


@attrs.frozen
class Concentration(_Selection):
    """Some nodes of a field, chosen by ids, parts or a box. A node must meet every condition that is given."""

    def validate(self) -> None:
        if not (self.nodes or self.parts or self.box):
            raise InputError("choose the component's nodes with nodes, parts or box.")

    def signature(self, *inputs: Signature) -> Signature:
        return attrs.evolve(super().signature(*inputs), level=Component)

    def compute(self, result: Signature, *inputs: Field) -> Output:
        return inputs[0].at_nodes(self._chosen(inputs[0]))


@attrs.frozen
class NodeMean(_Selection):
    """The mean over a field's nodes, or over those chosen by ids, parts or a box, as one curve.

    An eroded node counts until it is gone. With "resultant" it is the mean of the nodes' magnitudes.
    """

    direction: str | None = option(_DIRECTION, None)

    def compute(self, result: Signature, *inputs: Field) -> Output:
        (field,) = inputs
        pick = direction_picker(self.of, field, self.direction)
        chosen = self._chosen(field)

        def mean(values: Array) -> Array:
            nodes = pick(values[:, chosen])
            present = (~np.isnan(nodes)).sum(axis=1)
            return np.nansum(nodes, axis=1) / np.where(present, present, np.nan)

        return _curve(by_blocks(mean, field.values), field)


@attrs.frozen
class NodePick(_OfField):
    """The curve of one node of a field."""

    node: int = option("The node's id.")
    direction: str | None = option(_DIRECTION, None)

    def nodes_needed(self, layout: Field) -> Array:
        return positions_of(self.of, layout, [self.node])

    def compute(self, result: Signature, *inputs: Field) -> Output:
        (field,) = inputs
        pick = direction_picker(self.of, field, self.direction)
        of_node = field.values[:, self.nodes_needed(field)]
        return _curve(by_blocks(lambda values: pick(values)[:, 0], of_node), field)


@attrs.frozen
class NodeDistance(_OfField):
    """The distance between two nodes over time, such as a survival space or an intrusion.

    Along one axis it is the second node's position less the first one's, and so has a sign.
    """

    of: str = option("A field of displacements or of coordinates.")
    nodes: tuple[int, int] = option("The two node ids.")
    direction: Literal["resultant", "x", "y", "z"] = option("The straight line, or one axis.", "resultant")
    change: bool = option("Give the change since the first step: negative where the nodes close in.", False)
    quantity: Literal["displacement", "coordinates"] = option("What the field holds.", "displacement")

    def validate(self) -> None:
        if self.nodes[0] == self.nodes[1]:
            raise InputError("nodes must name two different nodes.")

    def signature(self, *inputs: Signature) -> Signature:
        result = super().signature(*inputs)
        if units.is_known(result.unit):
            units.factor(result.unit, "mm", what=f"'{self.of}'")
        return result

    def nodes_needed(self, layout: Field) -> Array:
        return positions_of(self.of, layout, self.nodes)

    def compute(self, result: Signature, *inputs: Field) -> Output:
        pair = inputs[0].at_nodes(self.nodes_needed(inputs[0]))
        dimensions = max(2, len(pair.directions)) if pair.coordinates is None else pair.coordinates.shape[1]
        axes = _AXES[:dimensions] if self.direction == "resultant" else (self.direction,)
        if not set(axes) <= set(pair.directions):
            raise InputError(
                f"this distance needs the directions {', '.join(axes)}, and '{self.of}' has "
                f"{', '.join(pair.directions)}. Read all of them, or choose one axis with direction."
            )
        columns = [pair.directions.index(axis) for axis in axes]
        offset = self._initial_offset(pair, axes, columns)

        def distance(values: Array) -> Array:
            apart = (values[:, 1] - values[:, 0])[:, columns] + offset[:, None]
            length = np.sqrt(np.square(apart).sum(axis=1)) if self.direction == "resultant" else apart[:, 0]
            return length - length[:, :1] if self.change else length

        return _curve(by_blocks(distance, pair.values), pair)

    def _initial_offset(self, pair: Field, axes: Sequence[str], columns: list[int]) -> Array:
        """The vector from the first node to the second in the undeformed mesh, which displacements lack."""
        if self.quantity == "coordinates" or (self.change and self.direction != "resultant"):
            return np.zeros(len(axes))
        if pair.coordinates is None:
            raise InputError(
                f"'{self.of}' has no coordinates, so only a change along one axis is known. Set change = true and "
                'a direction, or quantity = "coordinates" if that is what it holds.'
            )
        start = np.asarray(pair.coordinates, float)[:, [_AXES.index(axis) for axis in axes]]
        if len(pair) and start.any() and np.allclose(pair.values[0][:, columns, 0], start, rtol=1e-4, atol=0):
            raise InputError(f"'{self.of}' starts at its nodes' coordinates. Set quantity = \"coordinates\".")
        return start[1] - start[0]
