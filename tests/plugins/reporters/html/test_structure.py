"""The surface that the page draws: what can be seen of a mesh, and its simplification."""

import numpy as np
import pytest

import crashuq
from crashuq_plugins.reporters.field_maps import FieldMaps
from crashuq_plugins.reporters.html.sections.fields import cells
from crashuq_plugins.reporters.html.sections.fields.scene import scene_of

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1], [0.5] * 3])
SIDES_OF_CUBE = [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
CUBE_AS = {
    "hexahedron": [range(8)],
    "hexahedron20": [[*range(8), *[8] * 12]],
    "wedge": [(0, 1, 2, 4, 5, 6), (2, 3, 0, 6, 7, 4)],
    "pyramid": [(*side, 8) for side in SIDES_OF_CUBE],
    "tetra": [(0, 1, 3, 4), (2, 3, 1, 6), (5, 4, 6, 1), (7, 6, 4, 3), (1, 3, 4, 6)],
    "quad": SIDES_OF_CUBE,
}


def area(coordinates, triangles):
    return np.linalg.norm(cells.normals(coordinates, triangles), axis=1).sum() / 2


@pytest.mark.parametrize("shape", CUBE_AS)
def test_a_cube_of_any_elements_shows_its_six_faces_and_twelve_edges(shape):
    mesh = crashuq.Mesh(np.arange(9), CUBE, [crashuq.Elements(shape, list(map(list, CUBE_AS[shape])))])
    triangles = cells.surface(mesh, lambda: mesh.element_parts).corners
    assert len(triangles) == 12 and area(CUBE, triangles) == pytest.approx(6)
    triangles[::2] = triangles[::2, ::-1]  # the way round of a triangle must not matter
    outlined = cells.sides(triangles)[cells.outlines(CUBE, triangles, np.zeros(12, int))]
    assert np.linalg.norm(np.diff(CUBE[outlined], axis=1), axis=2).ravel().tolist() == [1] * 24


def maps_of(folder, mesh, values, on_elements=False):
    """The maps of a study in which `values`, of shape (nodes, directions, steps), grow with a parameter."""
    ids = mesh.element_ids if on_elements else mesh.node_ids
    about = {"mesh": mesh, "on_elements": on_elements, "directions": "xyz"[: values.shape[1]], "unit": "mm"}

    def simulate(a):
        return {"u": crashuq.Entirety(np.multiply.outer(a, values), np.arange(values.shape[2]), ids, **about)}

    model = {"method": "python", "function": simulate}
    study = crashuq.Study(
        parameters={"a": {"range": [1, 2]}}, design={"method": "lhs", "runs": 3}, model=model, report=[]
    )
    return FieldMaps(study.run(folder), "u")


def block_of_bricks(parts):
    """Three by three by three unit bricks."""
    number = np.arange(64).reshape(4, 4, 4)
    bricks = np.column_stack([number[x : x + 3, y : y + 3, z : z + 3].ravel() for x, y, z in CUBE[:8].astype(int)])
    coordinates = np.indices((4, 4, 4), float).reshape(3, -1).T
    return crashuq.Mesh(np.arange(64), coordinates, [crashuq.Elements("hexahedron", bricks, parts=parts)])


@pytest.mark.parametrize(("middle_part", "middle_at_end", "expected"), [(1, 1, 54), (2, 1, 66), (1, np.nan, 66)])
def test_inner_faces_are_kept_where_hiding_or_erosion_lays_them_bare(tmp_path, middle_part, middle_at_end, expected):
    mesh = block_of_bricks(np.where(np.arange(27) == 13, middle_part, 1))
    strain = np.ones((27, 1, 2))
    strain[13, 0, 1] = middle_at_end
    scene = scene_of(maps_of(tmp_path, mesh, strain, on_elements=True), 1000)
    assert area(mesh.coordinates, scene.cells["triangles"].corners) == pytest.approx(expected)


def tube(around=60, along=100):
    """A square tube of 1 x 1 x 4 in two halves, with a patch of four elements as a third part."""
    angle = 2 * np.pi * (np.arange(around) / around + 1 / 8)
    ring = np.column_stack([np.cos(angle), np.sin(angle)])
    ring /= 2 * np.abs(ring).max(axis=1, keepdims=True)
    coordinates = np.array([[*point, z] for z in np.linspace(0, 4, along + 1) for point in ring])
    number = np.arange(len(coordinates)).reshape(-1, around)
    beside = np.roll(number, -1, axis=1)
    quads = np.stack([number[:-1], beside[:-1], beside[1:], number[1:]], axis=2)
    parts = np.ones((along, around), int)
    parts[along // 2 :] = 2
    parts[20:22, 5:7] = 3
    elements = crashuq.Elements("quad", quads.reshape(-1, 4), parts=parts.ravel())
    return crashuq.Mesh(np.arange(len(coordinates)) + 1, coordinates, [elements])


@pytest.mark.parametrize("seed", range(3))
def test_a_simplified_tube_keeps_its_shape_its_fold_its_parts_and_its_hot_spots(tmp_path, seed):
    random = np.random.default_rng(seed)
    mesh = tube()
    z = mesh.coordinates[:, 2]
    values = random.normal(0, 1e-4, (len(z), 3, 3))
    values[:, 0, 2] += 0.2 * np.exp(-(((z - 3) / 0.15) ** 2))
    spots = random.choice(len(z), 4, replace=False)
    values[spots, 1, 1] = [0.5, 0.4, 0.3, 0.25]  # single nodes, and gone again by the last step
    maps = maps_of(tmp_path, mesh, values)
    scene = scene_of(maps, 600)
    triangles = scene.cells["triangles"]
    assert 550 < len(scene.nodes) <= 600 and set(spots) <= set(scene.nodes)
    full = cells.surface(mesh, lambda: None)
    folded = mesh.coordinates + maps.mean()[:3, 2].T
    for part in range(3):
        for shape, tolerance in ((mesh.coordinates, 0.002), (folded, 0.02)):
            before, after = (
                area(shape, some.corners[scene.parts[some.elements] == part]) for some in (full, triangles)
            )
            assert after == pytest.approx(before, rel=tolerance)
    uses = np.bincount(cells.edges_of_sides(triangles.corners, np.zeros(len(triangles), int)))
    assert len(scene.nodes) - len(uses) + len(triangles) == 0 and uses.max() == 2  # Euler: still a tube, with no hole


def test_the_hottest_elements_and_beams_outlast_the_simplification(tmp_path):
    shells = tube()
    beams = crashuq.Elements("line", np.arange(2000).reshape(-1, 2), ids=np.arange(1000) + 7000, parts=np.full(1000, 9))
    mesh = crashuq.Mesh(shells.node_ids, shells.coordinates, [*shells.elements, beams])
    strain = np.random.default_rng(0).random((7000, 1, 1))
    strain[[4321, 6543]] = 2
    scene = scene_of(maps_of(tmp_path, mesh, strain, on_elements=True), 500)
    assert len(scene.nodes) <= 500 and {4321, 6543} <= set(scene.places)
    triangles = scene.cells["triangles"]
    assert set(triangles.corners[triangles.elements == 4321].ravel()) == set(shells.elements[0].nodes[4321])
