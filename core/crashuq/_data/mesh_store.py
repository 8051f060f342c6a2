"""Keeping the meshes of many runs once."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import attrs

from crashuq._base.errors import InputError
from crashuq._data.levels import Field, Output
from crashuq._data.mesh import Mesh
from crashuq._plugin_system.storage import Storable, fingerprint, load, save


@attrs.frozen(eq=False)
class FieldWithoutMesh(Storable):
    """A field whose elements and coordinates lie in a `MeshStore`, under these keys."""

    field: Field
    elements_key: str
    coordinates_key: str


class MeshStore:
    """A folder that holds each distinct mesh once, for outputs that are stored run by run.

    Elements and coordinates are kept apart, so that runs whose shape varies still share their elements.

    Args:
        directory: The folder. It is made when the first mesh comes.
        durable: As for `crashuq.save`.
    """

    def __init__(self, directory: Path, *, durable: bool = True) -> None:
        self._directory = directory
        self._durable = durable
        self._loaded: dict[str, Any] = {}

    def detach(self, output: Output) -> Storable:
        """What to store in place of `output`. Its mesh, if it has one, is then in the folder."""
        if not isinstance(output, Field) or output.mesh is None:
            return output
        mesh = output.mesh
        elements_key = self._put((mesh.node_ids, mesh.elements, mesh.part_names, output.parts))
        coordinates_key = self._put((mesh.coordinates, output.coordinates))
        bare = attrs.evolve(output, mesh=None, coordinates=None, parts={})
        return FieldWithoutMesh(bare, elements_key, coordinates_key)

    def attach(self, stored: Any) -> Any:
        """The output that `detach` gave `stored` for. Outputs of one mesh share its arrays in memory.

        Raises:
            InputError: The mesh's file is missing or damaged.
        """
        if not isinstance(stored, FieldWithoutMesh):
            return stored
        node_ids, elements, part_names, parts = self._get(stored.elements_key)
        of_mesh, of_field = self._get(stored.coordinates_key)
        mesh = Mesh(node_ids, of_mesh, elements, part_names)
        return attrs.evolve(stored.field, mesh=mesh, coordinates=of_field, parts=parts)

    def _put(self, value: Any) -> str:
        key = fingerprint(value)
        try:
            load(self._directory / f"{key}.npz")
        except InputError:  # it is new, or damaged
            save(value, self._directory / f"{key}.npz", durable=self._durable)
        return key

    def _get(self, key: str) -> Any:
        if key not in self._loaded:
            self._loaded[key] = load(self._directory / f"{key}.npz")
        return self._loaded[key]
