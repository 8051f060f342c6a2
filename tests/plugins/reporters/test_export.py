import attrs
import numpy as np
import pytest
import pyvista
from pyvista.examples import cells

import crashuq
from crashuq_plugins.reporters.export import export_fields
from crashuq_plugins.reporters.field_maps import FieldMaps
from meshes import plate_study

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return plate_study().run(tmp_path_factory.mktemp("out"))


def step(path, index):
    reader = pyvista.get_reader(path)
    reader.set_active_time_point(index)
    return reader.read()[0]


def with_outputs(results, **outputs):
    return attrs.evolve(results, runs=attrs.evolve(results.runs, outputs=outputs))


def same(expected):
    return pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_pyvista_reads_the_runs_statistics_on_the_deformed_mesh(results, cli):
    cli("export", results.directory, "--above", "body=0.1")
    path = results.directory / "export/body.pvd"
    body = results.runs.outputs["body"]
    assert pyvista.get_reader(path).time_values == body.time.tolist()
    for index in range(4):
        grid = step(path, index)
        runs = body.values[..., index]
        assert grid["mean"] == same(np.nanmean(runs, axis=0))
        assert grid["std"] == same(np.nanstd(runs, axis=0, ddof=1))
        assert grid["std_resultant"] == same(np.nanstd(np.linalg.norm(runs, axis=2), axis=0, ddof=1))
        assert grid["range"] == same(np.nanmax(runs, axis=0) - np.nanmin(runs, axis=0))
        assert grid["erosion"] == same(np.isnan(runs[:, :, 0]).mean(axis=0))
        assert grid["chance_above_0.1"][:22] == same((runs[:, :22] > 0.1).mean(axis=0))
        assert grid["chance_below_-2"][:22] == same((runs[:, :22] < -2).mean(axis=0))
        assert grid.points[:23] == same((body.coordinates + np.nanmean(runs, axis=0))[:23])
    assert np.array_equal(grid["node_id"][grid.cells.reshape(-1, 5)[:, 1:]], body.node_ids[body.mesh.elements[0].nodes])
    assert grid["part"].tolist() == [10] * 6 + [20] * 9
    assert np.array_equal(grid.points[23], step(path, 2).points[23])
    assert grid.extract_surface(algorithm="dataset_surface").n_cells == 14  # one has a node that is gone in all runs
    for number, row in enumerate(FieldMaps(results, "body").extreme_runs(), 1):
        assert grid[f"extreme_run_{number}"] == same(runs[row])
        assert (grid.points + grid[f"to_extreme_run_{number}"])[:22] == same((body.coordinates + runs[row])[:22])
        assert f"extreme_run_{number}: the run {results.runs.names[row]}," in path.with_suffix(".txt").read_text()


def test_pyvista_reads_shares_cop_and_modes(results, tmp_path):
    path = export_fields(results, tmp_path, fields=["front"])["front"]
    grid = step(path, 3)
    maps = FieldMaps(results, "front", steps=[3])
    assert grid["share_twist"] == same(results.analyses["drivers"]["front"].total_by_node[1, :, 3])
    assert grid["leading_parameter"][[1, 4]].tolist() == [1, 0]
    assert grid["cop"] == same(maps.cop()[0])
    assert grid["mode_2"] == same(maps.modes()[1].shape[:3, 0].T)
    assert "0 bend, 1 twist" in path.with_suffix(".txt").read_text()
    assert "10: front" in path.with_suffix(".txt").read_text()


def test_a_field_on_elements_colours_cells_that_another_field_moves(results, tmp_path):
    paths = export_fields(results, tmp_path)
    grid = step(paths["strain"], 1)
    strain = results.runs.outputs["strain"]
    by_id = dict(zip(strain.node_ids, strain.values[:, :, 0, 1].mean(axis=0), strict=True))
    assert grid.cell_data["mean"] == same([by_id[element] for element in grid["element_id"]])
    assert np.array_equal(grid.points, step(paths["body"], 1).points)


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        ("line3", "QuadraticEdge"),
        ("triangle6", "QuadraticTriangle"),
        ("quad8", "QuadraticQuadrilateral"),
        ("tetra10", "QuadraticTetrahedron"),
        ("pyramid", "Pyramid"),
        ("wedge15", "QuadraticWedge"),
        ("hexahedron20", "QuadraticHexahedron"),
    ],
)
def test_each_shape_keeps_its_size(results, tmp_path, shape, name):
    cell = getattr(cells, name)()
    ids = np.arange(cell.n_points)
    mesh = crashuq.Mesh(ids, cell.points, [crashuq.Elements(shape, [ids])])
    field = crashuq.Entirety(np.zeros((20, len(ids), 3, 1)), [0], ids, mesh=mesh)
    grid = step(export_fields(with_outputs(results, cell=field), tmp_path)["cell"], 0)
    for size in ("Length", "Area", "Volume"):
        assert abs(grid.compute_cell_sizes()[size]) == pytest.approx(abs(cell.compute_cell_sizes()[size]))


def test_odd_names_stay_text_and_points_need_no_elements(results, tmp_path):
    body = attrs.evolve(results.runs.outputs["body"], mesh=None, directions=['a"<&', "ü", "z"])
    paths = export_fields(with_outputs(results, **{"../A": body, "../a": body}), tmp_path)
    assert [path.relative_to(tmp_path).name for path in paths.values()] == ["___A.pvd", "___a_.pvd"]
    grid = step(paths["../a"], 1)
    assert {'mean_a"<&', "mean_ü"} <= set(grid.point_data)
    assert grid["part"][[0, 23]].tolist() == [10, 20]


def test_what_cannot_be_exported_is_named(results, tmp_path):
    bare = attrs.evolve(results.runs.outputs["body"], mesh=None, coordinates=None)
    for given, options, message in [
        (results, {"fields": ["bdy"]}, "Did you mean 'body'"),
        (results, {"above": {"sag": 1}}, "no field to export"),
        (results, {"displacement": "strain"}, "no field with the directions"),
        (with_outputs(results), {}, "has no field"),
        (with_outputs(results, body=bare), {}, "without coordinates, 'body'"),
    ]:
        with pytest.raises(crashuq.InputError, match=message):
            export_fields(given, tmp_path, **options)
