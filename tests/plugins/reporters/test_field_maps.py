import attrs
import numpy as np
import pytest

import crashuq
from crashuq_plugins.reporters.field_maps import FieldMaps
from meshes import plate_study


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return plate_study().run(tmp_path_factory.mktemp("out"))


def as_maps(values):
    """A vector field's values as (runs, directions and resultant, steps, nodes)."""
    return np.concatenate([values, np.linalg.norm(values, axis=2, keepdims=True)], axis=2).transpose(0, 2, 3, 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("nodes", "steps"), [(None, None), ([23, 2, 22, 7], [3, 1])])
def test_maps_are_numpy_s_statistics_of_the_runs_that_have_the_node(results, monkeypatch, nodes, steps):
    monkeypatch.setattr("crashuq._base.blocks._BLOCK_VALUES", 3000)
    maps = FieldMaps(results, "body", nodes, steps)
    runs = as_maps(maps.field.values[:, maps.nodes][..., maps.steps])
    assert maps.mean() == pytest.approx(np.nanmean(runs, axis=0), rel=1e-6, nan_ok=True)
    assert maps.std() == pytest.approx(np.nanstd(runs, axis=0, ddof=1), rel=1e-6, nan_ok=True)
    assert maps.range() == pytest.approx(np.nanmax(runs, axis=0) - np.nanmin(runs, axis=0), abs=1e-6, nan_ok=True)
    levels = [0, 0.3, 1]
    assert maps.quantiles(levels) == pytest.approx(np.nanquantile(runs, levels, axis=0), rel=1e-6, nan_ok=True)
    passing = np.nanmean(np.where(np.isnan(runs), np.nan, runs > 1), axis=0)
    assert maps.chance(crashuq.Boundary(1, "", "above", False)) == pytest.approx(passing, nan_ok=True)
    assert maps.erosion() == pytest.approx(np.isnan(runs[:, 0]).mean(axis=0))
    assert maps.run(4) == pytest.approx(runs[4], rel=1e-6, nan_ok=True)
    assert maps.erosion().max() == 1


def test_modes_are_those_of_an_svd(results):
    maps = FieldMaps(results, "front", nodes=[11, 5])
    deviations = maps.field.values - maps.field.values.mean(axis=0)
    scores, sizes, shapes = np.linalg.svd(deviations.reshape(20, -1), full_matrices=False)
    modes = maps.modes(5)
    assert [mode.share for mode in modes] == pytest.approx(sizes[:2] ** 2 / np.sum(sizes**2))
    expected = as_maps(shapes[:1].reshape(1, 12, 3, 4) * sizes[0] / np.sqrt(19))[0][..., [11, 5]]
    assert np.abs(modes[0].shape) == pytest.approx(np.abs(expected), abs=1e-6)
    assert set(maps.extreme_runs()) == {scores[:, 0].argmin(), scores[:, 0].argmax()}
    rebuilt = maps.mean() + sum(mode.scores[3] * mode.shape for mode in modes)
    assert rebuilt[:3] == pytest.approx(maps.run(3)[:3], abs=1e-6)


def test_shares_and_cop_lie_where_each_parameter_acts(results):
    maps = FieldMaps(results, "front", nodes=[0, 1, 4], steps=[3])
    names, leader, share = maps.leading()
    assert np.isnan(leader[0, 0]) and [names[int(index)] for index in leader[0, 1:]] == ["twist", "bend"]
    assert share[0, 1:] == pytest.approx(1, abs=0.05)
    assert np.isnan(maps.cop()[0, 0]) and maps.cop()[0, 1:] == pytest.approx(1, abs=0.01)
    assert FieldMaps(results, "strain").leading() is None and FieldMaps(results, "strain").cop() is None


def test_a_limit_on_a_field_s_peak_applies_to_its_nodes(results):
    assert FieldMaps(results, "body").limits() == [("z", crashuq.Boundary(-2, "", "below", False))]
    assert FieldMaps(results, "strain").limits() == []


def test_the_displacement_of_other_fields_is_found_on_their_nodes(results):
    body = FieldMaps(results, "body")
    assert body.displacement() is body
    assert np.array_equal(FieldMaps(results, "strain", [0]).displacement().mean(), body.mean(), equal_nan=True)
    assert np.array_equal(FieldMaps(results, "front", [7], [2]).displacement().mean(), body.mean()[:, 2:3, 7:8])
    with pytest.raises(crashuq.InputError, match="'front' is no field .* on all nodes of 'body'"):
        body.displacement("front")


def test_a_derived_field_is_deformed_by_its_source_in_its_own_unit(tmp_path):
    outputs = {
        "twice": {"method": "formula", "expression": "2 * body", "unit": "mm"},
        "metres": {"method": "convert", "of": "body", "unit": "m"},
    }
    results = plate_study(outputs=outputs, metamodels={}, analyses={}).run(tmp_path)
    assert [FieldMaps(results, name).displacement().name for name in outputs] == ["body", "metres"]


def test_positions_deform_the_mesh_and_velocities_do_not(results):
    body = results.runs.outputs["body"]
    outputs = {"v": attrs.evolve(body, unit="m/s"), "x": body.with_values(body.values + body.coordinates[..., None])}
    other = attrs.evolve(results, runs=attrs.evolve(results.runs, outputs=outputs))
    expected = FieldMaps(results, "body").mean()
    assert FieldMaps(other, "v").displacement().mean() == pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_a_python_model_stores_one_mesh_for_all_runs(results):
    assert len(list(results.directory.glob("runs/*/meshes/*"))) == 4  # elements and coordinates, of two fields
    again = plate_study().run(results.directory).runs
    assert crashuq.fingerprint(again.outputs) == crashuq.fingerprint(results.runs.outputs)


def test_imported_runs_that_miss_the_distributions_say_so(results):
    records = tuple(attrs.evolve(run, covers="unknown") for run in results.runs.records)
    for X, is_sample in [(results.runs.X, True), (1 + (results.runs.X - 1) / 3, False)]:
        runs = attrs.evolve(results.runs, records=records, all_X=X)
        assert FieldMaps(attrs.evolve(results, runs=runs), "body").is_sample == is_sample


def test_runs_that_are_no_sample_say_so(results, tmp_path):
    assert FieldMaps(results, "body").is_sample
    study = plate_study(design="full-factorial", analyses={}, metamodels={})
    maps = FieldMaps(study.run(tmp_path), "body")
    assert not maps.is_sample
    assert "do not show the scatter under the parameters' distributions" in maps.basis
