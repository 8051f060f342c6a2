"""A surface with fewer nodes that keeps its shape, its parts and its hot spots.

Nodes are merged into a neighbour, the cheapest first. The cost is the quadric error of Garland and Heckbert (Surface
simplification using quadric error metrics, 1997): the squared distance from the planes of the triangles that a node
stands for. No node is moved or made up, so each one that is left has the solver's id and values.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crashuq import Array
from crashuq_plugins.reporters.html.sections.fields.cells import (
    Cells,
    edges_of_sides,
    equal_rows,
    has_area,
    normals,
    sides,
    unit,
)

# What else a merge costs, each as the distance from the surface that costs the same, in sizes of the model.
_LENGTH_COST = 0.03
"""Of an edge as long as the model. It keeps the triangles of flat regions even."""
_HEAT_COST = 0.03
"""Of a step from the coldest to the hottest value. It keeps the mesh fine where the colours change."""
_BORDER_WEIGHT = 4
"""How much more a part's border resists than its surface."""
_LEAST_TRIANGLES = 24
"""A part with so few triangles is left as it is."""
_CHEAPEST = 0.5
"""The share of the nodes that are considered in one pass."""
_LEAST_COSINE = 0.3
"""A merge may not turn a triangle further than this, or it would fold the surface over."""
_MOST_IDLE_PASSES = 5
"""The work ends after so many passes that have each removed less than 1 % of the nodes."""
_PAIRS = list(zip(*np.triu_indices(4), strict=True))
"""The ten different entries of a symmetric 4 x 4 quadric."""


def _quadrics(coordinates: Array, triangles: Array, border: Array) -> Array:
    """Each node's quadric, of shape (10, nodes), from its triangles and from those of their sides in `border`."""
    face_normals = normals(coordinates, triangles)
    ends = sides(triangles)[border]
    along = coordinates[ends[:, 1]] - coordinates[ends[:, 0]]
    upright = np.cross(along, face_normals[border // 3])  # of the plane that stands on the side
    quadrics = np.zeros((len(_PAIRS), len(coordinates)))
    for nodes, normal, weight in (
        (triangles, unit(face_normals), np.linalg.norm(face_normals, axis=1) / 6),
        (ends, unit(upright), _BORDER_WEIGHT * (along**2).sum(axis=1)),
    ):
        plane = [*normal.T, -(normal * coordinates[nodes[:, 0]]).sum(axis=1)]
        for entry, (i, j) in zip(quadrics, _PAIRS, strict=True):
            entry += np.bincount(nodes.ravel(), np.repeat(weight * plane[i] * plane[j], nodes.shape[1]), len(entry))
    return quadrics


def _monomials(coordinates: Array) -> Array:
    """What a quadric's entries are multiplied by to give its error at each node, of shape (10, nodes)."""
    point = [*coordinates.T, np.ones(len(coordinates))]
    return np.array([point[i] * point[j] * (1 if i == j else 2) for i, j in _PAIRS])


def _edges(triangles: Array, count: int) -> tuple[Array, Array]:
    """The start and the end of each edge among `count` nodes, once in either direction."""
    first, second = sides(triangles).astype(np.int64).T
    keys = np.sort(np.minimum(first, second) * count + np.maximum(first, second))
    low, high = np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
    return np.concatenate([low, high]), np.concatenate([high, low])


def _apart(candidates: Array, start: Array, end: Array, random: np.random.Generator) -> Array:
    """A mask of many of the `candidates`, of which no two are neighbours (three rounds of Luby's algorithm)."""
    chosen = np.zeros(len(candidates), bool)
    undecided = candidates.copy()
    priority = random.permutation(len(candidates))
    for _ in range(3):
        contested = undecided[start] & undecided[end]
        start = start[contested]
        end = end[contested]
        winners = undecided.copy()
        winners[start[priority[start] < priority[end]]] = False
        chosen |= winners
        undecided &= ~winners
        undecided[end[winners[start]]] = False
    return chosen


class _Merging:
    """The state of a simplification. Each `merge` is one pass over the whole surface."""

    def __init__(self, triangles: Cells, parts: Array, shapes: Sequence[Array], heat: Array) -> None:
        corners = triangles.corners
        size = float(np.linalg.norm(np.ptp(shapes[0][corners[:, 0]], axis=0))) or 1.0
        shapes = [(shape - shape[corners[0, 0]]) / size for shape in shapes]
        edges = edges_of_sides(corners, parts[triangles.elements])
        border = np.flatnonzero(np.bincount(edges)[edges] != 2)
        areas = np.linalg.norm(normals(shapes[0], corners), axis=1) / 2
        self.triangles = triangles
        self.parts = parts
        self.coordinates = shapes[0]
        self.count = len(self.coordinates)
        self.quadrics = np.concatenate([_quadrics(shape, corners, border) for shape in shapes])
        self.monomials = np.concatenate([_monomials(shape) for shape in shapes])
        self.areas = np.bincount(corners.ravel(), np.repeat(areas / 3, 3), self.count)
        self.traits = np.concatenate([_LENGTH_COST * self.coordinates.T, _HEAT_COST * heat])
        self.refused = np.full(self.count, -1)  # the neighbour that each node last could not merge into
        self.random = np.random.default_rng(0)

    def nodes_left(self) -> int:
        return int(np.count_nonzero(np.bincount(self.triangles.corners.ravel())))

    def _cheapest_merges(self, start: Array, end: Array) -> tuple[Array, Array]:
        """For each node, the neighbour that it best merges into, and what that costs."""
        costs = self.areas[start] * sum((trait[start] - trait[end]) ** 2 for trait in self.traits)
        for entry, monomial in zip(self.quadrics, self.monomials, strict=True):
            costs += entry[start] * monomial[end]
        costs[self.refused[start] == end] = np.inf
        least = np.full(self.count, np.inf)
        np.minimum.at(least, start, costs)
        is_best = costs == least[start]
        targets = np.arange(self.count)
        targets[start[is_best]] = end[is_best]
        return targets, least

    def _folding(self, moving: Array, targets: Array) -> Array:
        """The `moving` nodes whose merge would turn one of their triangles too far."""
        before = self.triangles.corners[moving[self.triangles.corners].any(axis=1)]
        after = np.where(moving[before], targets[before], before)
        old_normals = normals(self.coordinates, before)
        cosines = (unit(old_normals) * unit(normals(self.coordinates, after))).sum(axis=1)
        folded = before[has_area(after) & old_normals.any(axis=1) & (cosines < _LEAST_COSINE)]
        return folded[moving[folded]]

    def merge(self, most: int, pinned: Array, least_triangles: int) -> None:
        """Merge up to `most` nodes, other than the `pinned` ones and those of parts with `least_triangles`."""
        corners = self.triangles.corners
        parts = self.parts[self.triangles.elements]
        start, end = _edges(corners, self.count)
        targets, costs = self._cheapest_merges(start, end)
        costs[pinned] = np.inf
        costs[corners[np.bincount(parts)[parts] <= least_triangles]] = np.inf
        free = np.isfinite(costs)
        if not free.any():
            return
        moving = _apart(costs <= np.quantile(costs[free], _CHEAPEST), start, end, self.random)
        folding = self._folding(moving, targets)
        self.refused[folding] = targets[folding]
        moving[folding] = False
        merged = np.flatnonzero(moving)
        merged = merged[np.argsort(costs[merged], kind="stable")[:most]]
        for sums in (*self.quadrics, self.areas):
            np.add.at(sums, targets[merged], sums[merged])
        successors = np.arange(self.count)
        successors[merged] = targets[merged]
        corners = successors[corners]
        self.triangles = Cells(corners, self.triangles.elements).take(has_area(corners))


def simplify(triangles: Cells, parts: Array, shapes: Sequence[Array], heat: Array, pinned: Array, most: int) -> Cells:
    """The surface on about `most` of its nodes.

    Args:
        triangles: The surface.
        parts: For each element of the mesh its part, counting from 0.
        shapes: The nodes' coordinates in each state whose shape is to be kept, the undeformed one first.
        heat: Maps from 0 to 1 whose pattern is to be kept, of shape (maps, nodes).
        pinned: The positions of the nodes that must stay.
        most: The number of nodes to aim at. More are left only if no further node can be merged.
    """
    merging = _Merging(triangles, parts, shapes, heat)
    least_triangles = min(_LEAST_TRIANGLES, most // len(np.unique(parts)))
    left = merging.nodes_left()
    idle_passes = 0
    while left > most and idle_passes < _MOST_IDLE_PASSES:
        merging.merge(left - most, pinned, least_triangles)
        before = left
        left = merging.nodes_left()
        idle_passes += left > 0.99 * before
    # The two faces of a thin wall may have come to lie on the same nodes.
    kept = merging.triangles
    same_triangle = equal_rows(np.column_stack([np.sort(kept.corners, axis=1), parts[kept.elements]]))
    return kept.take(np.sort(np.unique(same_triangle, return_index=True)[1]))


def hot_spots(triangles: Array, heat: Array, most: int) -> Array:
    """The nodes that no neighbour exceeds in `heat`; at most `most`, the hottest first."""
    hottest_corner = heat[triangles].max(axis=1)
    hottest_near = np.full(len(heat), -np.inf)
    np.maximum.at(hottest_near, triangles.ravel(), np.repeat(hottest_corner, 3))
    # Of a plateau, only the rim counts, or it would take the place of all lower peaks.
    stands_out = np.zeros(len(heat), bool)
    stands_out[triangles[heat[triangles].min(axis=1) < hottest_corner]] = True
    peaks = np.flatnonzero((heat == hottest_near) & stands_out)
    return peaks[np.argsort(-heat[peaks], kind="stable")[:most]]
