"""A field's maps as files for ParaView: a .vtu for each step, a .pvd that lists them, and a legend."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import meshio
import numpy as np

import crashuq
from crashuq import Array, Boundary, Elements, Field, Mesh
from crashuq.files import write_text
from crashuq_plugins.reporters.field_maps import FieldMaps

_HIDDEN_CELL = 32  # in VTK's array vtkGhostType
_XYZ = ("x", "y", "z")


@attrs.frozen(eq=False)
class _Layer:
    """A map, its name and its meaning. `values` has the shape (directions, steps, nodes), or else (steps, nodes)."""

    name: str
    meaning: str
    values: Array
    directions: tuple[str, ...] = ()

    def arrays(self, step: int) -> dict[str, Array]:
        """One step's arrays: x, y and z as a vector, and any other direction on its own."""
        at_step = np.array(self.values[..., step, :])
        crashuq.release(self.values)
        if len(self.directions) < 2:
            return {self.name: at_step.ravel()}
        by_direction = dict(zip(self.directions, at_step, strict=True))
        arrays = {}
        if set(_XYZ) <= set(by_direction):
            arrays[self.name] = np.column_stack([by_direction.pop(axis) for axis in _XYZ])
        return arrays | {f"{self.name}_{direction}": values for direction, values in by_direction.items()}


def write_series(maps: FieldMaps, motion: FieldMaps | None, limits: Sequence[Boundary], modes: int, stem: Path) -> Path:
    """Write `stem`.pvd, `stem`.txt, and the steps into the folder `stem`. Returns the first."""
    field = maps.field
    mesh = _mesh_to_draw(field)
    with crashuq.progress(f"Exporting {maps.name}", len(field.time)) as advance:
        layers = [*_statistics(maps, limits), *_causes(maps), *_shapes(maps, modes)]
        warps = [] if motion is None else list(_warps(maps, motion))
        stem.mkdir(parents=True, exist_ok=True)
        files = [stem / f"step_{step:04}.vtu" for step in range(len(field.time))]
        points = mesh.coordinates
        for step, file in enumerate(files):
            vectors = {name: values for layer in warps for name, values in layer.arrays(step).items()}
            moved = mesh.coordinates + vectors.get("mean_displacement", 0)
            points = np.where(np.isnan(moved), points, moved)  # a node that has eroded stays where it last was
            arrays = {name: values for layer in layers for name, values in layer.arrays(step).items()}
            meshio.vtu.write(file, _grid(field, mesh, points, arrays, vectors), compression=None)
            advance(1)
    for stale in set(stem.glob("step_*.vtu")) - set(files):
        if re.fullmatch(r"step_\d+", stale.stem):
            stale.unlink()
    write_text(stem.with_suffix(".txt"), _legend(maps, motion, [*layers, *warps]))
    write_text(stem.with_suffix(".pvd"), _collection(field.time, files))
    return stem.with_suffix(".pvd")


def _statistics(maps: FieldMaps, limits: Sequence[Boundary]) -> Iterator[_Layer]:
    yield _Layer("mean", "the mean of the runs", maps.mean(), maps.directions)
    yield _Layer("std", "their standard deviation", maps.std(), maps.directions)
    yield _Layer("range", "the highest run less the lowest", maps.range(), maps.directions)
    for limit in dict.fromkeys([*limits, *(limit for _, limit in maps.limits())]):
        name = f"chance_{limit.meets}_{limit.value:.12g}"
        meaning = f"the share of the runs {limit.meets} {limit.value:.12g}"
        yield _Layer(name, meaning, maps.chance(limit), maps.directions)
    if (erosion := maps.erosion()) is not None:
        meaning = "the share of the runs in which it has eroded. The other maps leave these out; at 1 it is hidden"
        yield _Layer("erosion", meaning, erosion)


def _causes(maps: FieldMaps) -> Iterator[_Layer]:
    if leading := maps.leading():
        names, leader, share = leading
        numbered = ", ".join(f"{index} {name}" for index, name in enumerate(names))
        yield _Layer("leading_parameter", f"the parameter with the largest share: {numbered}", leader)
        yield _Layer("leading_share", "that share", share)
    for name, share in maps.shares().items():
        yield _Layer(f"share_{name}", f"the total Sobol index of {name}", share)
    if (cop := maps.cop()) is not None:
        yield _Layer("cop", "the share of the variance that the metamodel predicts here on unseen runs", cop)


def _shapes(maps: FieldMaps, modes: int) -> Iterator[_Layer]:
    for number, mode in enumerate(maps.modes(modes), 1):
        meaning = f"one standard deviation of a mode that holds {mode.share:.1%} of the variance"
        yield _Layer(f"mode_{number}", meaning, mode.shape, maps.directions)
    for number, row in enumerate(maps.extreme_runs() or (), 1):
        meaning = f"the run {maps.results.runs.names[row]}, at one end of the first mode"
        yield _Layer(f"extreme_run_{number}", meaning, maps.run(row), maps.directions)


def _warps(maps: FieldMaps, motion: FieldMaps) -> Iterator[_Layer]:
    """The vectors on the nodes for ParaView's filter Warp By Vector."""

    def vectors(values: Array) -> Array:
        """Without the resultant, and with z for a plane model."""
        own = values[:-1]
        return own if len(own) == 3 else np.concatenate([own, np.zeros_like(own[:1])])

    mean = vectors(motion.mean())
    yield _Layer("mean_displacement", "warp by -1 times this to get the undeformed mesh", mean, _XYZ)
    for number, row in enumerate(maps.extreme_runs() or (), 1):
        offset = vectors(motion.run(row))
        offset -= mean
        crashuq.release(offset, mean)
        yield _Layer(f"to_extreme_run_{number}", "warp by this to get the shape of that run", offset, _XYZ)


def _mesh_to_draw(field: Field) -> Mesh:
    """The field's mesh; or without elements, a vertex at each of its points."""
    if field.mesh is not None and field.mesh.elements:
        return field.mesh
    assert field.coordinates is not None
    coordinates = np.pad(field.coordinates, [(0, 0), (0, 3 - field.coordinates.shape[1])])
    parts = np.zeros(len(coordinates), int)
    for part, members in field.parts.items():
        parts[np.isin(field.node_ids, members)] = part
    vertices = Elements("vertex", np.arange(len(coordinates))[:, None], field.node_ids, parts)
    return Mesh(field.node_ids, coordinates, [vertices])


def _grid(field: Field, mesh: Mesh, points: Array, arrays: dict[str, Array], vectors: dict[str, Array]) -> meshio.Mesh:
    """One step. `arrays` run along the field's node axis, and `vectors` along the mesh's nodes."""
    on_points = {"node_id": mesh.node_ids, **vectors}
    on_cells = {"element_id": mesh.element_ids, "part": mesh.element_parts}
    is_gone = arrays["erosion"] == 1 if "erosion" in arrays else np.zeros(len(field.node_ids), bool)
    if field.on_elements and field.mesh is not None:
        rows = field.element_rows()
        on_cells |= {name: values[rows] for name, values in arrays.items()}
        is_hidden = is_gone[rows]
    else:
        on_points |= arrays
        is_hidden = np.concatenate([is_gone[block.nodes].any(axis=1) for block in mesh.elements])
    if "erosion" in arrays:
        on_cells["vtkGhostType"] = np.where(is_hidden, _HIDDEN_CELL, 0).astype(np.uint8)
    # meshio cannot write a wedge with midside nodes.
    cells = [
        ("wedge", block.corners) if block.shape == "wedge15" else (block.shape, block.nodes) for block in mesh.elements
    ]
    starts = np.cumsum([len(block) for block in mesh.elements])[:-1]
    return meshio.Mesh(
        points,
        cells,
        point_data={_as_xml(name): values for name, values in on_points.items()},
        cell_data={_as_xml(name): np.split(values, starts) for name, values in on_cells.items()},
    )


def _as_xml(text: str) -> str:
    """For an attribute. meshio escapes nothing, and writes in the locale's encoding."""
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _collection(time: Array, files: Sequence[Path]) -> str:
    steps = [
        f'    <DataSet timestep="{moment!r}" part="0" file="{_as_xml(file.parent.name)}/{file.name}"/>'
        for moment, file in zip(time.tolist(), files, strict=True)
    ]
    head = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "  <Collection>"]
    return "\n".join([*head, *steps, "  </Collection>", "</VTKFile>", ""])


def _legend(maps: FieldMaps, motion: FieldMaps | None, layers: Sequence[_Layer]) -> str:
    field = maps.field
    lines = [
        f"{maps.name} (unit: {field.unit or 'not stated'}; time: {field.time_unit or 'not stated'})",
        maps.basis,
        f"The shape is the mean of '{motion.name}'."
        if motion
        else "The shape is undeformed: no field holds its motion.",
    ]
    if len(maps.directions) > len(field.directions):
        lines.append("Arrays that end in _resultant are taken from the length of each run's vector.")
    lines += ["", "Arrays", *(f"  {layer.name}: {layer.meaning}" for layer in layers)]
    if field.parts:
        lines += ["", "Parts, in the array part", *(f"  {part}: {field.part_name(part)}" for part in field.parts)]
    return "\n".join([*lines, ""])
