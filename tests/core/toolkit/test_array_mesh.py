import itertools

import numpy as np
import pytest
from scipy.spatial import Delaunay

import crashuq
from crashuq.toolkit.meshes import mesh_from_arrays
from meshes import element_set, plate

POINTS, QUADS = plate()
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)
IDS = {
    "from 1": np.arange(1, 25),
    "from 0": np.arange(24),
    "of a solver": np.random.default_rng(0).permutation(24) * 3 + 1000,
}


def shapes(points, elements, **options):
    return [block.shape for block in mesh_from_arrays(np.arange(len(points)), points, elements, **options).elements]


@pytest.mark.parametrize(
    ("numbering", "holds", "pad"), list(itertools.product(IDS, ["ids", "positions"], [-1, np.nan, "last", "first", 0]))
)
def test_every_way_to_save_triangles_among_quads_gives_one_mesh(numbering, holds, pad):
    ids = IDS[numbering]
    if pad == 0 and (holds == "positions" or numbering == "from 0"):
        pad = -99
    table = (ids[QUADS] if holds == "ids" else QUADS).astype(float)
    table[4:7, 3] = {"last": table[4:7, 2], "first": table[4:7, 0]}.get(pad, pad)
    expected = {("triangle", *r[:3]) if 4 <= i < 7 else ("quad", *r) for i, r in enumerate(ids[QUADS].tolist())}
    assert element_set(mesh_from_arrays(ids, POINTS, table)) == expected


def test_positions_from_1_and_a_leading_count_are_understood():
    ids = IDS["of a solver"]
    expected = element_set(mesh_from_arrays(ids, POINTS, QUADS))
    assert element_set(mesh_from_arrays(ids, POINTS, QUADS + 1)) == expected
    assert element_set(mesh_from_arrays(ids, POINTS, np.insert(QUADS, 0, 4, axis=1))) == expected


def test_what_fits_as_ids_and_as_positions_is_refused_until_it_is_stated():
    with pytest.raises(crashuq.InputError, match="element_nodes"):
        mesh_from_arrays(IDS["from 1"], POINTS, QUADS[1:-1])
    mesh = mesh_from_arrays(IDS["from 1"], POINTS, QUADS[1:-1], element_nodes="positions")
    assert np.array_equal(mesh.elements[0].nodes, QUADS[1:-1])


def test_the_form_tells_shells_from_solids():
    cloud = np.random.default_rng(0).random((40, 3)) * [1, 1, 0.01]
    assert shapes(cloud, Delaunay(cloud).simplices) == ["tetra"]
    assert shapes(CUBE, [[0, 1, 3, 4]]) == ["tetra"]
    assert shapes(CUBE, [range(8)]) == ["hexahedron"]
    assert shapes(CUBE, [[0, 1, 3, 4, 5, 7]]) == ["wedge"]
    assert shapes(CUBE, [[0, 1, 3, 4, 4, 4, 4, 4], [0, 1, 2, 3, 4, 4, 7, 7]]) == ["tetra", "wedge"]
    assert shapes(POINTS, [[0, 8, 10, 2, 4, 9, 6, 1]]) == ["quad8"]
    assert shapes(POINTS, [[0, 8, 2, 4, 5, 1]]) == ["triangle6"]
    warped = CUBE[:4] + np.outer([0, 0, 0, 1], [0, 0, 0.45])
    with pytest.raises(crashuq.InputError, match="element_kind"):
        shapes(warped, [range(4)])
    assert shapes(warped, [range(4)], element_kind="shell") == ["quad"]


def test_an_element_takes_the_part_of_most_of_its_nodes():
    parts = np.where(np.arange(24) < 9, 3, 8)
    assert mesh_from_arrays(IDS["from 1"], POINTS, QUADS, parts).element_parts.tolist() == [3] * 6 + [8] * 9
    assert mesh_from_arrays(IDS["from 1"], POINTS, QUADS, range(15)).element_parts.tolist() == list(range(15))


def test_tables_that_hold_more_than_nodes_are_refused():
    points, quads = plate(30, 30)
    shuffled = np.random.default_rng(0).permutation(quads)
    with pytest.raises(crashuq.InputError, match="their own ids"):
        shapes(points, np.column_stack([np.arange(len(quads)), shuffled]))
    with pytest.raises(crashuq.InputError, match="neither a node id nor a position"):
        shapes(POINTS, QUADS + 50)
    with pytest.raises(crashuq.InputError, match="no element has 7 nodes"):
        shapes(POINTS, [range(7)])
