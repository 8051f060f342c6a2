"""The four output levels. Each holds a batch of runs along its first axis; a reader gives a batch of one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.blocks import Array as Array
from crashuq._base.blocks import row_blocks as row_blocks
from crashuq._base.blocks import take_rows as take_rows
from crashuq._base.errors import InputError
from crashuq._base.feedback import list_names
from crashuq._data.mesh import Mesh, members_among, members_by_part, places_of
from crashuq._plugin_system.storage import Storable


def floats(values: ArrayLike) -> Array:
    """A floating-point array; single precision and mapped files stay as they are."""
    array = values if isinstance(values, np.ndarray) else np.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(names)


@attrs.frozen(eq=False)
class Output(Storable):
    """One output of a batch of runs: the base of `KeyResult`, `History`, `Component` and `Entirety`.

    Attributes:
        values: Floating-point numbers, with the runs along the first axis.
        unit: Their unit; `None` if it is not stated.
        level: The level's name in messages.
        axes: What the axes of `values` stand for.
    """

    level: ClassVar[str]
    axes: ClassVar[tuple[str, ...]]

    values: Array = attrs.field(converter=floats)
    unit: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.values.ndim != len(self.axes):
            raise InputError(f"a {self.level} has the shape ({', '.join(self.axes)}), got {self.values.shape}.")

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: ArrayLike) -> Self:
        """The same output for some of the runs. `rows` holds their indices, or is a mask."""
        return attrs.evolve(self, values=take_rows(self.values, rows))

    def with_values(self, values: ArrayLike) -> Self:
        """Other values with the same units, times and nodes."""
        return attrs.evolve(self, values=values)

    def is_defined(self) -> Array:
        """Which runs have a usable value: one without NaN, or for a field, in which not all nodes have eroded."""
        defined = np.empty(len(self), bool)
        for block in row_blocks(len(self), self.values[:1].size, self.values):
            finite = np.isfinite(self.values[block]).reshape(block.stop - block.start, -1)
            defined[block] = finite.any(axis=1) if isinstance(self, Field) else finite.all(axis=1)
        return defined

    @property
    def signature(self) -> Signature:
        """Its level and units."""
        return Signature(type(self), self.unit, getattr(self, "time_unit", None))


@attrs.frozen(eq=False)
class KeyResult(Output):
    """One number a run, such as a peak force: `values` has the shape (runs,).

    >>> force = crashuq.KeyResult([3.1, 3.4, 2.9], unit="kN")
    >>> force.take([0, 2]).values.tolist()
    [3.1, 2.9]
    """

    level = "key result"
    axes = ("runs",)


@attrs.frozen(eq=False)
class Series(Output):
    """An output whose last axis runs over time, or over frequency or strain.

    Attributes:
        time: The abscissa that all runs share, of shape (steps,). It must rise strictly.
        time_unit: Its unit; `None` if it is not stated.
    """

    time: Array = attrs.field(converter=floats)
    time_unit: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        Output.__attrs_post_init__(self)
        if self.time.shape != self.values.shape[-1:] or not self.time.size:
            raise InputError(f"a {self.level} with {self.values.shape[-1]} steps has {self.time.size} times.")
        if not (np.isfinite(self.time).all() and (np.diff(self.time) > 0).all()):
            raise InputError(f"the times of a {self.level} must be finite and rise from step to step.")


@attrs.frozen(eq=False)
class History(Series):
    """One curve a run: `values` has the shape (runs, steps).

    >>> pulse = crashuq.History([[0, 40, 5], [0, 44, 3]], [0, 50, 100], unit="g", time_unit="ms")
    >>> len(pulse), pulse.values.max(axis=1).tolist()
    (2, [40.0, 44.0])
    """

    level = "history"
    axes = ("runs", "steps")


@attrs.frozen(eq=False)
class Field(Series):
    """Values on nodes over time: the base of `Entirety` and `Component`.

    Attributes:
        values: Of shape (runs, nodes, directions, steps). NaN marks an eroded node.
        node_ids: The solver's id of each node.
        directions: The name of each direction.
        coordinates: The nodes' positions in the undeformed mesh, of shape (nodes, 3), if they are known.
        parts: The node ids of each part, by its id.
        mesh: The elements, if they are known. Its nodes are the field's, in the same order. It gives `coordinates`
            and `parts` where those are left out, and else takes the field's coordinates.
        on_elements: Whether the values belong to elements, as a plastic strain does. These then take the place of the
            nodes in all of the above, each at its centre, and `mesh` holds just these elements.
    """

    level = "field"
    axes = ("runs", "nodes", "directions", "steps")

    node_ids: Array = attrs.field(converter=np.asarray)
    directions: tuple[str, ...] = attrs.field(default=("x", "y", "z"), converter=_names, kw_only=True)
    coordinates: Array | None = attrs.field(default=None, kw_only=True)
    parts: dict[int, Array] = attrs.field(factory=dict, kw_only=True)
    mesh: Mesh | None = attrs.field(default=None, kw_only=True, repr=False)
    on_elements: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        Series.__attrs_post_init__(self)
        if self.values.shape[1:3] != (len(self.node_ids), len(self.directions)):
            raise InputError(
                f"a {self.level} of shape {self.values.shape} has {len(self.node_ids)} node ids and the "
                f"directions {', '.join(self.directions)}."
            )
        if self.mesh is not None:
            self._take_from(self.mesh)

    def _take_from(self, mesh: Mesh) -> None:
        """Check that the mesh is this field's, and fill in the coordinates and parts."""
        if self.on_elements and not np.array_equal(np.sort(mesh.element_ids), np.sort(self.node_ids)):
            raise InputError(f"the mesh of a {self.level} on elements must hold just these elements.")
        if not self.on_elements and not np.array_equal(mesh.node_ids, self.node_ids):
            raise InputError(f"the mesh of a {self.level} must have its nodes, in the same order. See Mesh.at_nodes.")
        if self.coordinates is None:
            places = (
                mesh.centres()[places_of(self.node_ids, mesh.element_ids)] if self.on_elements else mesh.coordinates
            )
            object.__setattr__(self, "coordinates", places)
        elif not self.on_elements and self.coordinates is not mesh.coordinates:
            object.__setattr__(self, "mesh", attrs.evolve(mesh, coordinates=self.coordinates))
        if not self.parts:
            object.__setattr__(self, "parts", members_by_part(mesh, of_elements=self.on_elements))

    def part_name(self, part: int) -> str:
        """The name of the part with this id, or "part 3" if it has none."""
        names = {} if self.mesh is None else self.mesh.part_names
        return names.get(part) or f"part {part}"

    def nodes_of(self, parts: Iterable[int | str]) -> Array:
        """The ids of the nodes in any of these `parts`, each given by its id or its name in any letter case.

        Raises:
            InputError: The field has no such part.
        """
        chosen = []
        for wanted in parts:
            name = str(wanted).strip().casefold()
            named = [part for part in self.parts if isinstance(wanted, str) and self.part_name(part).casefold() == name]
            if not (found := named or [part for part in self.parts if str(part) == name]):
                raise InputError(f"the field has no part {wanted!r}. {self._known_parts()}")
            chosen += [self.parts[part] for part in found]
        return np.unique(np.concatenate([self.node_ids[:0], *chosen]))

    def _known_parts(self) -> str:
        names = {} if self.mesh is None else self.mesh.part_names
        known = list_names(f"{part} ({names[part]})" if part in names else str(part) for part in self.parts)
        return f"Its parts are {known}." if known else "Its source names no parts: choose by nodes or box."

    def element_rows(self) -> Array:
        """For a field on elements: where each of `mesh.element_ids` stands along the node axis."""
        if self.mesh is None or not self.on_elements:
            raise InputError(f"this {self.level} does not lie on the elements of a mesh.")
        return places_of(self.mesh.element_ids, self.node_ids)

    def at_nodes(self, positions: ArrayLike) -> Component:
        """The component of the nodes at these `positions` along the node axis, which are not their ids."""
        positions = np.asarray(positions)
        ids = self.node_ids[positions]
        mesh = self.mesh
        if mesh is not None:
            mesh = mesh.at_elements(np.isin(mesh.element_ids, ids)) if self.on_elements else mesh.at_nodes(positions)
        return Component(
            self.values[:, positions],
            self.time,
            ids,
            unit=self.unit,
            time_unit=self.time_unit,
            directions=self.directions,
            coordinates=None if self.coordinates is None else self.coordinates[positions],
            parts=members_among(self.parts, ids),
            mesh=mesh,
            on_elements=self.on_elements,
        )


@attrs.frozen(eq=False)
class Entirety(Field):
    """The `Field` of all nodes of the model, as a reader gives it."""

    level = "entirety"


@attrs.frozen(eq=False)
class Component(Field):
    """The `Field` of some nodes, such as those of one part."""

    level = "component"


@attrs.frozen
class Signature:
    """What is known of an output before any run exists.

    Attributes:
        level: Its class, such as `KeyResult`.
        unit, time_unit: The units of its values and of its times; `None` where one is not stated.
    """

    level: type[Output]
    unit: str | None = None
    time_unit: str | None = None


def as_output(value: Any) -> Output:
    """An array as an output of the level that its shape implies. An `Output` is returned as it is.

    The shape (runs,) gives a key result, (runs, steps) a history, and (runs, nodes, steps) or
    (runs, nodes, directions, steps) an entirety. The times count from 0, and the node ids from 1.

    >>> crashuq.as_output([[0, 2, 1], [0, 3, 1]]).level
    'history'
    """
    if isinstance(value, Output):
        return value
    values = floats(value)
    if values.ndim == 1:
        return KeyResult(values)
    steps = np.arange(values.shape[-1]) if values.ndim else np.zeros(0)
    if values.ndim == 2:
        return History(values, steps)
    if values.ndim in (3, 4):
        values = values[:, :, None] if values.ndim == 3 else values
        count = values.shape[2]
        directions = ("x", "y", "z")[:count] if count in (2, 3) else tuple(str(i + 1) for i in range(count))
        return Entirety(values, steps, np.arange(1, values.shape[1] + 1), directions=directions)
    raise InputError(f"an output has 1 to 4 axes, with the runs first; got the shape {values.shape}.")
