"""Made-up meshes and fields for tests."""

import numpy as np

import crashuq


def plate(across=4, along=6):
    """The coordinates of a flat grid of nodes, and its quads as positions."""
    x, y = np.meshgrid(np.arange(along, dtype=float), np.arange(across, dtype=float), indexing="ij")
    grid = np.arange(along * across).reshape(along, across)
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1).reshape(-1, 4)
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), quads


def plate_mesh(across=4, along=6):
    """A plate with node ids from 101, whose quads before x = 2 are the part "front"."""
    points, quads = plate(across, along)
    parts = np.where(points[quads, 0].mean(axis=1) < 2, 10, 20)
    elements = crashuq.Elements("quad", quads, np.arange(len(quads)) + 501, parts)
    return crashuq.Mesh(np.arange(len(points)) + 101, points, [elements], {10: "front"})


def plate_field(runs=3, steps=4, *, on_elements=False):
    mesh = plate_mesh()
    ids = mesh.element_ids[::-1] if on_elements else mesh.node_ids
    directions = ("value",) if on_elements else ("x", "y", "z")
    values = np.random.default_rng(0).normal(size=(runs, len(ids), len(directions), steps))
    return crashuq.Entirety(values, np.arange(steps), ids, directions=directions, mesh=mesh, on_elements=on_elements)


def element_set(mesh):
    """Each element as its shape and the ids of its nodes."""
    return {(block.shape, *ids) for block in mesh.elements for ids in mesh.node_ids[block.nodes].tolist()}


def bent_plate(bend, twist):
    """A model: the plate bends along x and twists along y. Node 124 always erodes, and node 123 if it bends much."""
    mesh = plate_mesh()
    time = np.arange(4.0)
    x, y, _ = mesh.coordinates.T
    body = np.zeros((len(bend), 24, 3, 4))
    body[:, :, 2] = -np.einsum("r,n,t->rnt", bend, x, time) / 10
    body[:, :, 0] = np.einsum("r,n,t->rnt", twist, y, time) / 30
    body[:, 23, :, 3:] = np.nan
    body[bend > 1.5, 22, :, 2:] = np.nan
    strain = np.abs(body[:, mesh.elements[0].nodes[::-1], 2:]).mean(axis=2)
    on_elements = {"directions": ["value"], "on_elements": True}
    return {
        "body": crashuq.Entirety(body, time, mesh.node_ids, unit="mm", time_unit="ms", mesh=mesh),
        "strain": crashuq.Entirety(strain, time, mesh.element_ids[::-1], time_unit="ms", mesh=mesh, **on_elements),
    }


def plate_study(**changes):
    keys = {
        "parameters": {"bend": {"range": [1, 2]}, "twist": {"range": [1, 2]}},
        "design": {"method": "lhs", "runs": 20},
        "model": {"method": "python", "function": bent_plate, "expensive": True},
        "outputs": {
            "front": {"method": "component", "of": "body", "parts": [10]},
            "sag": {"method": "peak", "of": "body", "direction": "z"},
        },
        "metamodels": {"front": "linear"},
        "analyses": {
            "drivers": {"method": "sobol", "outputs": ["front"], "samples": 256},
            "scatter": {"method": "statistics", "outputs": ["sag"], "above": 2},
        },
        "report": [],
    }
    return crashuq.Study(**keys | changes)
