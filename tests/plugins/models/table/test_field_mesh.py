import numpy as np
import pytest

import crashuq
from meshes import element_set, plate_mesh

MESH = plate_mesh()
QUADS = MESH.elements[0].nodes


def field_of(folder, options=None, **arrays):
    (folder / "runs.csv").write_text("t,y\n1,2\n2,3\n3,5\n")
    np.savez(folder / "body.npz", values=np.ones((3, 24, 3, 2)), node_ids=MESH.node_ids, **arrays)
    fields = {"body": {"path": folder / "body.npz", **(options or {})}}
    model = {"method": "table", "path": folder / "runs.csv", "fields": fields}
    study = crashuq.Study(parameters={"t": {"range": [1, 3]}}, model=model, analyses={}, report=[])
    return crashuq.Results.load(study.run(folder / "out").directory).runs.outputs["body"]


def test_elements_and_parts_come_along_from_a_numpy_file(tmp_path):
    parts = np.repeat([4.0, 9.0], 12)
    field = field_of(tmp_path, coordinates=MESH.coordinates, elements=MESH.node_ids[QUADS], parts=parts)
    assert element_set(field.mesh) == element_set(MESH)
    assert {part: ids.tolist() for part, ids in field.parts.items()} == {4: [*range(101, 113)], 9: [*range(113, 125)]}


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
