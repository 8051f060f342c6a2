"""The triangles, lines and points on which the page draws a field."""

from __future__ import annotations

import functools

import attrs
import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.reporters.field_maps import FieldMaps
from crashuq_plugins.reporters.html.sections.fields.cells import Cells, beams, equal_rows, particles, surface
from crashuq_plugins.reporters.html.sections.fields.simplification import hot_spots, simplify
from crashuq_plugins.reporters.html.thinning import evenly

_HOT_SHARE = 0.02
"""The share of the page's nodes that is reserved for the peaks of each map."""
_SURVEY_MAPS = 5
"""So many maps come from the pass over the runs that finds the hot spots."""


@attrs.frozen(eq=False)
class Scene:
    """What is drawn of a field.

    Attributes:
        cells: The "triangles", "lines" and "points", on positions among all nodes.
        coordinates: Those of all nodes; `None` if they are not known.
        parts: For each element, the position of its part in `part_names`. Without a mesh, each node is an element.
        element_rows: For a field on elements, each element's position along the field's node axis.
        full_count: The number of nodes that the cells had before they were simplified.
    """

    cells: dict[str, Cells]
    coordinates: Array | None
    parts: Array
    part_names: list[str]
    element_rows: Array | None
    full_count: int

    @functools.cached_property
    def nodes(self) -> Array:
        """The positions of the nodes that the cells use."""
        return _used_nodes(*self.cells.values())

    @functools.cached_property
    def places(self) -> Array:
        """The positions along the field's node axis whose values the cells show."""
        if self.element_rows is None:
            return self.nodes
        return np.unique(self.element_rows[np.concatenate([cells.elements for cells in self.cells.values()])])


def _used_nodes(*all_cells: Cells) -> Array:
    return np.flatnonzero(np.bincount(np.concatenate([cells.corners.ravel() for cells in all_cells])))


class _Survey:
    """What steers the choice of the cells. It takes a pass over the whole field, made when it is first needed."""

    def __init__(self, maps: FieldMaps, element_rows: Array | None) -> None:
        self.maps = maps
        self.element_rows = element_rows

    @functools.cached_property
    def _by_place(self) -> Array:
        """Four rows: the largest scatter and size, and the number of steps eroded in some runs and in all."""
        whole = self.maps
        found = np.zeros((4, len(whole.nodes)))
        for block in crashuq.row_blocks(len(whole.nodes), _SURVEY_MAPS * len(whole.directions) * len(whole.steps)):
            maps = FieldMaps(whole.results, whole.name, whole.nodes[block], whole.steps)
            found[0, block] = np.fmax.reduce(maps.std(), axis=(0, 1))
            found[1, block] = np.fmax.reduce(np.fmax(maps.maximum(), -maps.minimum()), axis=(0, 1))
            if (erosion := maps.erosion()) is not None:
                found[2, block] = (erosion > 0).sum(axis=0)
                found[3, block] = (erosion == 1).sum(axis=0)
        return np.nan_to_num(found, posinf=0)

    def heat(self, cells: Cells, node_count: int) -> Array:
        """Scatter, size and erosion from 0 to 1, of shape (3, nodes). A node is as hot as its hottest element."""
        by_place = self._by_place[:3]
        heat = np.zeros((len(by_place), node_count))
        for at_nodes, at_places in zip(heat, by_place, strict=True):
            if self.element_rows is None:
                at_nodes[:] = at_places
            else:
                np.maximum.at(at_nodes, cells.corners, at_places[self.element_rows[cells.elements], None])
            at_nodes /= at_nodes[cells.corners].max() or 1
        return heat

    def erosion(self, mesh: crashuq.Mesh) -> Array:
        """For each element, the number of steps at which it has eroded in some runs, and in all."""
        by_place = self._by_place[2:].astype(int)
        if self.element_rows is not None:
            return by_place.T[self.element_rows]
        return np.concatenate([by_place[:, block.corners].max(axis=2).T for block in mesh.elements])

    def shapes(self, coordinates: Array) -> list[Array]:
        """The undeformed shape and, if the field moves, the mean one at the last step."""
        moving = FieldMaps(self.maps.results, self.maps.name, steps=self.maps.steps[-1:]).displacement()
        if moving is None:
            return [coordinates]
        moved = coordinates.copy()
        for direction, by in zip(moving.field.directions, moving.mean()[:, 0], strict=False):
            is_known = np.isfinite(by)
            if is_known.any():  # eroded nodes go along with the others
                moved[:, "xyz".index(direction)] += np.where(is_known, by, by[is_known].mean())
        return [coordinates, moved]


def _thinned(cells: Cells, heat: Array, most: int) -> Cells:
    """Lines or points on about `most` nodes: evenly spaced ones, and the hottest."""
    count = max(1, most // cells.corners.shape[1])
    by_cell = heat[:, cells.corners].max(axis=2)
    hottest = np.argsort(-by_cell, axis=1, kind="stable")[:, : 1 + int(_HOT_SHARE * count)]
    hottest = hottest[np.take_along_axis(by_cell, hottest, axis=1) > 0]
    return cells.take(np.union1d(hottest, evenly(len(cells), max(1, count - len(hottest)))))


def _simplified(scene: Scene, survey: _Survey, most: int) -> Scene:
    """The scene on about `most` nodes, of which each kind of cell keeps its share."""
    node_count = len(survey.maps.nodes if scene.coordinates is None else scene.coordinates)
    kept = dict(scene.cells)
    counts = {kind: len(_used_nodes(cells)) for kind, cells in scene.cells.items()}
    for kind, cells in scene.cells.items():
        allowed = max(most * counts[kind] // sum(counts.values()), most // 50)
        if counts[kind] <= allowed:
            continue
        heat = survey.heat(cells, node_count)
        if kind == "triangles":
            assert scene.coordinates is not None
            peaks = [hot_spots(cells.corners, one_map, 3 + int(_HOT_SHARE * allowed)) for one_map in heat]
            shapes = survey.shapes(scene.coordinates)
            kept[kind] = simplify(cells, scene.parts, shapes, heat, np.concatenate(peaks), allowed)
        else:
            kept[kind] = _thinned(cells, heat, allowed)
    return attrs.evolve(scene, cells=kept)


def _mesh_scene(field: crashuq.Field, mesh: crashuq.Mesh, survey: _Survey) -> Scene:
    part_ids, parts = np.unique(mesh.element_parts, return_inverse=True)

    def bodies() -> Array:
        return equal_rows(np.column_stack([parts, survey.erosion(mesh)]))

    cells = {"triangles": surface(mesh, bodies), "lines": beams(mesh), "points": particles(mesh)}
    names = [field.part_name(part) for part in part_ids.tolist()]
    coordinates = np.asarray(mesh.coordinates, float)
    return Scene(cells, coordinates, parts, names, survey.element_rows, len(_used_nodes(*cells.values())))


def _dot_scene(field: crashuq.Field) -> Scene:
    """A point for each node."""
    nodes = np.arange(len(field.node_ids))
    names = [*map(field.part_name, field.parts), "no part"]
    parts = np.full(len(nodes), len(field.parts))
    for part, ids in enumerate(field.parts.values()):
        parts[np.isin(field.node_ids, ids)] = part
    used, parts = np.unique(parts, return_inverse=True)
    cells = {
        "triangles": Cells(np.zeros((0, 3), int), nodes[:0]),
        "lines": Cells(np.zeros((0, 2), int), nodes[:0]),
        "points": Cells(nodes[:, None], nodes),
    }
    coordinates = field.coordinates
    if coordinates is not None:
        coordinates = np.pad(np.asarray(coordinates, float), [(0, 0), (0, 3 - coordinates.shape[1])])
    return Scene(cells, coordinates, parts, [names[part] for part in used], None, len(nodes))


def scene_of(maps: FieldMaps, most: int) -> Scene:
    """What is drawn of the field, on at most about `most` nodes. The `maps` cover all its nodes."""
    field = maps.field
    mesh = field.mesh if field.mesh is not None and field.mesh.elements else None
    survey = _Survey(maps, field.element_rows() if mesh is not None and field.on_elements else None)
    scene = _dot_scene(field) if mesh is None else _mesh_scene(field, mesh, survey)
    return scene if scene.full_count <= most else _simplified(scene, survey, most)
