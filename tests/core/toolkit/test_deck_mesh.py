"""The decks here are made up, but for the car."""

import numpy as np
import pytest
from pyvista.examples import cells

import crashuq
from crashuq.toolkit.meshes import mesh_files, read_mesh, with_mesh
from meshes import element_set

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
NODES = "*NODE\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(CUBE, 1))


def deck(folder, text, name="main.k"):
    (folder / name).write_text(text)
    return folder / name


def point(mesh, node):
    return mesh.coordinates[mesh.node_ids == node][0]


def test_the_car_agrees_with_its_older_deck_in_another_format(data):
    new = read_mesh(data / "car-pole/deck/lsopt_car6_v3/main_v223.k")
    old = read_mesh(data / "car-pole/deck/lsopt_car6/car6_crash.k")
    for mesh, file in [(new, "lsopt_car6_v3/car6_crash_v223.k"), (old, "lsopt_car6/car6_crash.k")]:
        block = (data / "car-pole/deck" / file).read_text().split("*ELEMENT_SHELL_THICKNESS\n")[1].split("*")[0]
        assert len(mesh.element_ids) == sum(not line.startswith("$") for line in block.splitlines()) / 2
    assert point(new, 2) == pytest.approx(point(old, 2))
    assert new.part_names[5] == "Longeron (front)"
    assert ("quad", 1, 1769, 1773, 1772) in element_set(new)


@pytest.mark.parametrize(("option", "width", "real"), [("", 8, 16), ("I10=Y", 10, 16), ("LONG=Y", 20, 20), ("", 0, 0)])
def test_every_layout_of_cards_gives_one_mesh(tmp_path, option, width, real):
    def card(*ids, reals=()):
        fields = [str(i).rjust(width) for i in ids] + [f"{value:.4E}".rjust(real) for value in reals]
        return ("" if width else ",").join(fields) + "\n"

    text = f"*keyword {option}\n*node\n$ a comment\n" + "".join(card(n, reals=xyz) for n, xyz in enumerate(CUBE, 1))
    text += "*ELEMENT_SHELL_THICKNESS\n" + card(1, 1, 1, 2, 3, 4) + card(1, 1, 1, 1) + card(2, 1, 5, 6, 7, 7) + "\n"
    text += "*ELEMENT_SHELL_COMPOSITE\n" + card(3, 1, 1, 2, 6, 5) + card(1, reals=[1, 0]) * 3 + card(4, 1, 2, 3, 7)
    text += "*ELEMENT_BEAM_ORIENTATION\n" + card(1, 2, 1, 7, 3) + card(0, 0, 1)
    text += "*ELEMENT_SOLID\n" + card(1, 3, *range(1, 9)) + card(2, 3) + card(1, 2, 4, 5, 5, 5, 5, 5, 0, 0)
    text += "*ELEMENT_SOLID_ORTHO\n" + card(3, 3, 1, 2, 3, 4, 5, 5, 8, 8) + card(1, 0, 0) + card(0, 1, 0)
    text += "*ELEMENT_MASS\n" + card(9, 1) + "*PART\nSchweller, außen\n1,1,1\n\n2,1,1\n*END\n*NODE\n1,9,9,9\n"
    mesh = read_mesh(deck(tmp_path, text.replace("\n", "\r\n")))
    assert element_set(mesh) == {
        ("quad", 1, 2, 3, 4),
        ("quad", 1, 2, 6, 5),
        ("triangle", 5, 6, 7),
        ("triangle", 2, 3, 7),
        ("line", 1, 7),
        ("hexahedron", *range(1, 9)),
        ("tetra", 1, 2, 4, 5),
        ("wedge", 1, 5, 2, 4, 8, 3),
    }
    assert np.array_equal(mesh.coordinates, CUBE)
    assert mesh.part_names == {1: "Schweller, außen"}


@pytest.mark.parametrize("seed", range(3))
def test_midside_nodes_come_in_vtk_s_order_whatever_the_deck_s(tmp_path, seed):
    points = (cells.QuadraticHexahedron if seed else cells.QuadraticTetrahedron)().points
    corners = 8 if seed else 4
    order = [*range(1, corners + 1), *np.random.default_rng(seed).permutation(range(corners + 1, len(points) + 1))]
    text = "*NODE\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))
    text += f"*ELEMENT_SOLID{'_H20' if seed else ''}\n1,1\n"
    text += "\n".join(",".join(map(str, row)) for row in np.reshape(order, (-1, 10)))
    assert read_mesh(deck(tmp_path, text)).elements[0].nodes.tolist() == [list(range(len(points)))]


def test_a_transformed_include_is_renumbered_and_moved(tmp_path):
    deck(
        tmp_path, "*PART\nbox\n1\n" + NODES.replace("7,1,1,1", "7,1,1,&top") + "*ELEMENT_SHELL\n1,1,1,2,3,4\n", "box.k"
    )
    text = (
        "*KEYWORD\n*PARAMETER\nRtop,3\n*INCLUDE\nbox.k\n*INCLUDE_TRANSFORM\nbox.k\n100,200,300\n\n1,1,2\n7\n"
        "*DEFINE_TRANSFORMATION_TITLE\nturn\n7\nROTATE,0,0,1,0,0,0,90\nTRANSL          10.0\nMIRROR,0,0,0,0,0,1\n"
    )
    mesh = read_mesh(deck(tmp_path, text))
    assert point(mesh, 7).tolist() == [1, 1, 3]
    assert point(mesh, 107) == pytest.approx([8, 2, -6])
    assert (mesh.element_ids.tolist(), mesh.part_names) == ([1, 201], {1: "box", 301: "box"})
    assert [path.name for path in mesh_files(tmp_path / "main.k")] == ["main.k", "box.k"]
    with pytest.raises(crashuq.InputError, match="the step 'POS6N.*not applied"):
        read_mesh(deck(tmp_path, text + "POS6N,1,2,3,4,5,6\n", "other.k"))


def test_an_inp_deck_with_includes_and_sets(tmp_path):
    deck(tmp_path, NODES.removeprefix("*NODE\n"), "nodes.txt")
    deck(tmp_path, "** beams\n4, 1, 2, 3\n*Elset, elset=Lid, generate\n2, 3\n", "beams.inp")
    text = (
        "*Heading\n*Node\n*Include, input=nodes.txt\n*Element, type=C3D8R, elset=Core\n1, 1, 2, 3, 4,\n 5, 6, 7, 8\n"
        "*ELEMENT,\n TYPE=S3R, ELSET=all\n2, 5, 6, 7,\n3, 5, 7, 8\n*Element, type=MASS\n9, 1\n"
        "*Element, type=B32, input=beams.inp\n*Elset, elset=Skin\nLID\n*Shell Section, elset=Skin\n1.0\n"
    )
    mesh = read_mesh(deck(tmp_path, text, "job.inp"))
    assert element_set(mesh) == {
        ("hexahedron", *range(1, 9)),
        ("triangle", 5, 6, 7),
        ("triangle", 5, 7, 8),
        ("line3", 1, 3, 2),
    }
    assert [mesh.part_names.get(part) for part in mesh.element_parts] == ["Core", "Skin", "Skin", None]


def test_an_instance_is_moved_and_then_turned(tmp_path):
    text = (
        f"*Part, name=Box\n{NODES}*Element, type=S4R\n1,1,2,3,4\n*End Part\n*Assembly, name=A\n"
        "*Instance, name=Box-1, part=Box\n*End Instance\n"
        "*Instance, name=Box-2, part=BOX\n1, 0, 0\n0, 0, 0, 0, 0, 5, 90\n*End Instance\n*Node\n1,9,9,9\n*End Assembly\n"
    )
    path = deck(tmp_path, text, "job.inp")
    with pytest.raises(crashuq.InputError, match="share node ids"):
        read_mesh(path)
    mesh = read_mesh(path, instance="BOX-2")
    assert point(mesh, 2) == pytest.approx([0, 2, 0])
    assert mesh.part_names == {1: "Box-2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "*KEYWORD\n*INCLUDE\nnodes.k\n*ELEMENT_BEAM\n1,1,1,2\n",
            "node 1, which is not defined. Provide the include nodes.k",
        ),
        ("*KEYWORD\n*NODE\n1,{{x}},0,0\n", r"main.k, \*NODE: the card '1,{{x}},0,0' holds what is no number"),
        (NODES + "*ELEMENT_SHELL\n1,1,1.5,2,3,4\n", "1.5 stands where an id belongs"),
        (NODES + "*ELEMENT_SOLID\n1,1\n", "lacks its nodes"),
        (NODES + "*NGEN\n1,8\n*ELEMENT,TYPE=B31\n1,1,2\n", "only nodes and elements that are listed"),
        ("*INCLUDE,INPUT=main.k\n", "includes itself"),
        ("*KEYWORD\n" + NODES, "holds no elements"),
        ("time,force\n", "holds no elements"),
    ],
)
def test_a_faulty_deck_is_refused(tmp_path, text, message):
    with pytest.raises(crashuq.InputError, match=message):
        read_mesh(deck(tmp_path, text))


def test_a_field_takes_its_piece_of_a_mesh(tmp_path):
    mesh = read_mesh(deck(tmp_path, NODES + "*ELEMENT_SHELL\n1,1,1,2,3,4\n2,2,5,6,7,8\n*ELEMENT_BEAM\n2,3,1,7\n"))

    def field(ids, **options):
        return crashuq.Entirety(np.zeros((1, len(ids), 3, 1)), [0], ids, **options)

    bottom = with_mesh(field([4, 3, 2, 1, 5]), mesh)
    assert element_set(bottom.mesh) == {("quad", 1, 2, 3, 4)}
    assert (bottom.coordinates[0].tolist(), bottom.parts[2].tolist()) == ([0, 1, 0], [5])
    with_wall = with_mesh(field([99, 4, 3, 2, 1], coordinates=np.ones((5, 3))), mesh)
    assert element_set(with_wall.mesh) == {("quad", 1, 2, 3, 4)}
    assert with_mesh(field([1], on_elements=True), mesh).coordinates.tolist() == [[0.5, 0.5, 0]]
    with pytest.raises(crashuq.InputError, match="lacks 1 of the field's 2 nodes, such as 99"):
        with_mesh(field([1, 99]), mesh)
    with pytest.raises(crashuq.InputError, match="different kinds"):
        with_mesh(field([2], on_elements=True), mesh)
