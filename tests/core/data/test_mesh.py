import attrs
import numpy as np
import pytest

import crashuq
from meshes import element_set, plate_field, plate_mesh


def test_a_mesh_gives_a_field_its_coordinates_and_parts():
    field = plate_field()
    assert field.coordinates is field.mesh.coordinates
    assert field.parts[10].tolist() == list(range(101, 113))
    assert field.parts[20].tolist() == list(range(109, 125))
    assert [field.part_name(10), field.part_name(20)] == ["front", "part 20"]


@pytest.mark.parametrize("seed", range(5))
def test_some_nodes_keep_just_the_elements_among_them(seed):
    field = plate_field()
    some = field.at_nodes(np.random.default_rng(seed).permutation(24)[:19])
    assert element_set(some.mesh) == {e for e in element_set(field.mesh) if set(e[1:]) <= set(some.node_ids)}
    assert np.array_equal(some.mesh.coordinates, some.coordinates)


def test_a_field_on_elements_lies_at_their_centres_in_its_own_order():
    field = plate_field(on_elements=True)
    assert field.coordinates[0].tolist() == [4.5, 2.5, 0]
    assert field.parts[10].tolist() == list(range(501, 507))
    some = field.at_nodes([14, 0])
    assert len(some.mesh.node_ids) == 8
    assert np.array_equal(some.coordinates[some.element_rows()], some.mesh.centres())


@pytest.mark.parametrize("on_elements", [False, True])
def test_a_mesh_is_stacked_and_stored(tmp_path, on_elements):
    field = plate_field(on_elements=on_elements)
    crashuq.save(crashuq.stack([field, attrs.evolve(field, time=field.time * 1.1)]), tmp_path / "field.npz")
    loaded = crashuq.load(tmp_path / "field.npz")
    assert crashuq.fingerprint(loaded.mesh) == crashuq.fingerprint(field.mesh)
    assert loaded.on_elements == on_elements


def test_a_mesh_that_does_not_fit_is_refused():
    field = plate_field()
    with pytest.raises(crashuq.InputError, match="same order"):
        attrs.evolve(field, node_ids=field.node_ids[::-1])
    with pytest.raises(crashuq.InputError, match="just these elements"):
        attrs.evolve(field, on_elements=True)
    with pytest.raises(crashuq.InputError, match="positions from 0 to 23"):
        attrs.evolve(plate_mesh(), elements=[crashuq.Elements("line", [[101, 102]])])
    with pytest.raises(crashuq.InputError, match="a quad has 4 nodes"):
        crashuq.Elements("quad", [[0, 1, 2]])
