import numpy as np
import pytest

import crashuq
from meshes import element_set, plate_mesh

MESH = plate_mesh()
QUADS = MESH.elements[0].nodes


def field_of(folder, options=None, count=24, **arrays):
    (folder / "runs.csv").write_text("t,y\n1,2\n2,3\n3,5\n")
    np.savez(folder / "body.npz", values=np.ones((3, count, 3, 2)), **{"node_ids": MESH.node_ids} | arrays)
    fields = {"body": {"path": folder / "body.npz", **(options or {})}}
    model = {"method": "table", "path": folder / "runs.csv", "fields": fields}
    study = crashuq.Study(parameters={"t": {"range": [1, 3]}}, model=model, analyses={}, report=[])
    return crashuq.Results.load(study.run(folder / "out").directory).runs.outputs["body"]


def test_elements_and_parts_come_along_from_a_numpy_file(tmp_path):
    parts = np.repeat([4.0, 9.0], 12)
    field = field_of(tmp_path, coordinates=MESH.coordinates, elements=MESH.node_ids[QUADS], parts=parts)
    assert element_set(field.mesh) == element_set(MESH)
    assert {part: ids.tolist() for part, ids in field.parts.items()} == {4: [*range(101, 113)], 9: [*range(113, 125)]}


def test_values_may_belong_to_the_elements(tmp_path):
    field = field_of(tmp_path, count=15, coordinates=MESH.coordinates, elements=QUADS)
    assert field.on_elements
    assert np.array_equal(field.coordinates, MESH.centres())


@pytest.mark.parametrize(("ids", "on_elements"), [([4, 3, 2, 1], False), ([5], True)])
def test_a_deck_gives_the_mesh(tmp_path, write, ids, on_elements):
    deck = write("car.k", "*PART\nRoof\n7\n*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n*ELEMENT_SHELL\n5,7,1,2,3,4\n")
    field = field_of(tmp_path, {"mesh": deck, "on_elements": on_elements}, len(ids), node_ids=ids)
    assert element_set(field.mesh) == {("quad", 1, 2, 3, 4)}
    assert field.nodes_of(["roof"]).tolist() == sorted(ids)


def test_parts_need_no_elements(tmp_path):
    assert list(field_of(tmp_path, parts=np.repeat([4, 9], 12)).parts) == [4, 9]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"parts": np.ones(5)}, "5 parts for 24 nodes"),
        ({"parts": np.full(24, np.nan)}, "fractions or gaps"),
        ({"elements": QUADS + 50}, r"body.npz: elements holds 50"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(tmp_path, arrays, message):
    with pytest.raises(crashuq.InputError, match=message):
        field_of(tmp_path, coordinates=MESH.coordinates, **arrays)
