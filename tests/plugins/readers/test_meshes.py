import shutil
import subprocess

import numpy as np
import pytest
from lasso import dyna
from pyvista.examples import cells

import crashuq
import solver_files as files
from crashuq.toolkit.meshes import read_mesh
from meshes import element_set
from solver_files import read
from support import need_program

PLATE = "*PART\nRoof\n7\n*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n*ELEMENT_SHELL\n5,7,1,2,3,4\n"


def test_the_box_has_one_mesh_in_its_frd_its_deck_and_its_numpy_file(data):
    run = data / "calculix/good-run"
    own = read("calculix-frd", run / "job.frd")
    of_deck = read("calculix-frd", run / "job.frd", mesh="job.inp")
    bricks = {("hexahedron", *row) for row in np.load(data / "calculix/field.npz")["elements"].tolist()}
    assert element_set(own.mesh) == element_set(of_deck.mesh) == bricks | {("line", 9000, 9001)}
    assert [own.part_name(part) for part in own.parts] == ["STEEL", "SPRING"]
    assert [of_deck.part_name(part) for part in of_deck.parts] == ["WALL", "EGAP"]


def test_quadratic_elements_solved_by_the_real_program(write, tmp_path):
    shapes = {
        "C3D20": cells.QuadraticHexahedron().points,
        "C3D10": cells.QuadraticTetrahedron().points,
        "S8": cells.QuadraticQuadrilateral().points,
        "B32": [[0, 0, 0], [0.5, 0, 0], [1, 0, 0]],
    }
    text = ""
    for number, (name, points) in enumerate(shapes.items(), 1):
        ids = 100 * number + np.arange(len(points))
        text += "*NODE,NSET=ALL\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in zip(ids, points, strict=True))
        lines = [",".join(map(str, line)) for line in ([number, *ids[:15]], ids[15:]) if len(line)]
        text += f"*ELEMENT,TYPE={name},ELSET={name}\n" + ",\n".join(lines) + "\n"
    text += "*MATERIAL,NAME=M\n*ELASTIC\n1000.,0.\n*SOLID SECTION,ELSET=C3D20,MATERIAL=M\n"
    text += "*SOLID SECTION,ELSET=C3D10,MATERIAL=M\n*SHELL SECTION,ELSET=S8,MATERIAL=M\n0.1\n"
    text += "*BEAM SECTION,ELSET=B32,MATERIAL=M,SECTION=RECT\n0.1,0.1\n0,0,1\n"
    write("job.inp", text + "*BOUNDARY\nALL,1,3\n*STEP\n*STATIC\n*NODE FILE,OUTPUT=2D\nU\n*END STEP\n")
    subprocess.run([need_program("ccx"), "job"], cwd=tmp_path, check=True, capture_output=True)
    found = element_set(read("calculix-frd", tmp_path / "job.frd").mesh)
    assert found == element_set(read_mesh(tmp_path / "job.inp"))
    assert {("hexahedron20", *range(100, 120)), ("line3", 400, 402, 401)} < found


def test_the_projectile_s_elements_and_parts(data):
    path = data / "lsdyna/ansys-example-data/d3plot_projectile/d3plot"
    arrays = dyna.D3plot(str(path)).arrays
    bricks = arrays["node_ids"][arrays["element_solid_node_indexes"]]
    whole = read("lsdyna-d3plot", path)
    assert {frozenset(element[1:]) for element in element_set(whole.mesh)} == set(map(frozenset, bricks.tolist()))
    strain = read("lsdyna-d3plot", path, quantity="plastic_strain", parts=["plate"])
    assert strain.on_elements and strain.part_name(2) == "Plate"
    assert np.array_equal(strain.node_ids, arrays["element_solid_ids"][arrays["element_solid_part_indexes"] == 1])
    assert np.array_equal(strain.mesh.node_ids, whole.parts[2])
    with pytest.raises(crashuq.RunError, match=r"no part 'roof'. Its parts are 1 \(Projectile\)"):
        read("lsdyna-d3plot", path, parts=["roof"])


@pytest.mark.parametrize(
    ("folder", "shapes", "names"),
    [
        ("d3plot_beamip", {"line"}, ["SECTION_BEAM"]),
        ("d3plot_solid_int", {"quad", "hexahedron"}, ["solid_mat_1", "solid_mat_2", "shell_mat_1", "shell_mat_2"]),
        ("sph_models/R12_2_1", {"quad", "vertex"}, ["null shells for visualization", "part 101"]),
    ],
)
def test_each_kind_of_element_in_a_d3plot(data, folder, shapes, names):
    field = read("lsdyna-d3plot", data / "lsdyna/lasso-python" / folder / "d3plot")
    assert {block.shape for block in field.mesh.elements} == shapes
    assert list(map(field.part_name, field.parts)) == names


def test_a_d3plot_with_midside_nodes(tmp_path, monkeypatch):
    """lasso cannot write such a file, so its arrays stand in."""
    points = np.array(cells.QuadraticHexahedron().points, float)
    arrays = {
        "node_coordinates": points,
        "element_solid_node_indexes": np.array([range(8), [0, 1, 3, 4, 4, 4, 4, 4]]),
        "element_solid_part_indexes": np.array([0, 0]),
        "element_solid_node20_element_index": np.array([0]),
        "element_solid_node20_extra_node_indexes": np.array([range(8, 20)]),
        "timesteps": np.array([0.0]),
        "node_displacement": points[None].copy(),
    }
    (tmp_path / "d3plot").write_text("stand-in")
    monkeypatch.setattr("crashuq_plugins.readers.lsdyna.d3plot._load", lambda *_: arrays)
    mesh = read("lsdyna-d3plot", tmp_path / "d3plot").mesh
    assert element_set(mesh) == {("hexahedron20", *range(1, 21)), ("tetra", 1, 2, 4, 5)}


def test_a_deck_beside_a_field_gives_its_mesh(write):
    nodout = write("run/nodout", files.nodout([4, 3, 2, 1], [0, 1]))
    field = read("lsdyna-nodout", nodout, mesh_path=write("car.k", PLATE))
    assert element_set(field.mesh) == {("quad", 1, 2, 3, 4)}
    assert field.nodes_of(["ROOF"]).tolist() == field.nodes_of([7]).tolist() == [1, 2, 3, 4]
    with pytest.raises(crashuq.RunError, match="car.k is missing.*mesh_path"):
        read("lsdyna-nodout", nodout, mesh="car.k")


def test_a_study_keeps_one_mesh_for_all_runs_through_its_operators(data, tmp_path):
    for number in range(3):
        shutil.copytree(data / "calculix/good-run", tmp_path / f"run{number}", copy_function=shutil.copyfile)
    (tmp_path / "runs.csv").write_text("run,t\nrun0,1\nrun1,2\nrun2,3\n")
    outputs = {
        "body": {"method": "calculix-frd", "unit": "mm", "time_unit": "s", "mesh": "job.inp"},
        "wall": {"method": "component", "of": "body", "parts": ["wall"]},
        "metres": {"method": "convert", "of": "wall", "unit": "m"},
        "speed": {"method": "derivative", "of": "metres"},
        "early": {"method": "window", "of": "speed", "end": 0.005},
        "length": {"method": "resultant", "of": "early"},
        "last": {"method": "formula", "expression": "t * length"},
    }
    model = {"method": "folders", "pattern": str(tmp_path / "run?"), "parameters": tmp_path / "runs.csv"}
    study = crashuq.Study(model=model, outputs=outputs, analyses={}, report=[])
    study.run(tmp_path / "out")
    meshes = list((tmp_path / "out/cache/meshes").iterdir())
    assert len(meshes) == 2  # the elements, and the coordinates
    meshes[0].write_bytes(b"damaged")
    for _ in range(2):
        study.run(tmp_path / "out")
        stored = crashuq.Results.load(tmp_path / "out").runs.outputs
        assert len(stored["last"].mesh.element_ids) == 72
        assert stored["last"].mesh.coordinates == pytest.approx(stored["wall"].coordinates / 1000)
