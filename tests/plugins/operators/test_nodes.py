"""Operators on fields."""

import attrs
import numpy as np
import pytest

import crashuq
from crashuq import InputError


@pytest.fixture
def field():
    """Four nodes on the x axis. Node 30 moves by (-4, 8, 0), node 7 by (0, 0, 5); the second run moves twice as far."""
    final = np.array([[0, 0, 0], [-4, 8, 0], [0, 0, 5], [1, 0, 0.0]])
    return crashuq.Entirety(
        np.array([1, 2])[:, None, None, None] * final[:, :, None] * [0, 0.5, 1],
        [0, 1, 2],
        [10, 30, 7, 99],
        unit="mm",
        time_unit="ms",
        coordinates=np.array([[0, 0, 0], [10, 0, 0], [20.1, 0, 0], [30, 0, 0]], np.float32),
        parts={1: np.array([10, 30]), 2: np.array([30, 7, 99])},
    )


BOX = [[20.1, 1, 1], [-1, -1, 0]]


@pytest.mark.parametrize(
    ("options", "ids"),
    [
        ({"nodes": [7, 10]}, [10, 7]),
        ({"parts": 2}, [30, 7, 99]),
        ({"parts": [1, 2]}, [10, 30, 7, 99]),
        ({"box": BOX}, [10, 30, 7]),
        ({"box": BOX, "parts": 2, "nodes": [7, 99]}, [7]),
    ],
)
def test_component_keeps_values_with_their_ids(apply, field, options, ids):
    component = apply("component", field, **options)
    assert (type(component), component.node_ids.tolist()) == (crashuq.Component, ids)
    assert np.array_equal(component.values, field.values[:, [field.node_ids.tolist().index(node) for node in ids]])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("node", {"node": 30, "direction": "Y"}, [0, 4, 8]),
        ("node", {"node": 30, "direction": "resultant"}, [0, 20**0.5, 80**0.5]),
        ("node-mean", {"direction": "x"}, [0, -0.375, -0.75]),
        ("node-mean", {"direction": "resultant", "nodes": [7, 99]}, [0, 1.5, 3]),
        ("node-mean", {"direction": "z", "box": BOX, "nodes": [7, 99]}, [0, 2.5, 5]),
        ("node-distance", {"nodes": [10, 30]}, [10, 80**0.5, 10]),
        ("node-distance", {"nodes": [30, 10], "direction": "x"}, [-10, -8, -6]),
        ("node-distance", {"nodes": [10, 30], "change": True}, [0, 80**0.5 - 10, 0]),
    ],
)
def test_a_curve_from_a_field_needs_only_the_nodes_that_it_names(field, name, options, expected):
    operator = crashuq.create("operator", name, of="a", **options)
    history = operator.apply(field)
    assert (type(history), history.unit, history.time_unit) == (crashuq.History, "mm", "ms")
    assert history.values[0] == pytest.approx(expected)
    needed = operator.nodes_needed(field.take([]))
    assert len(needed) == (1 if "node" in options else len(options.get("nodes", field.node_ids)))
    assert np.array_equal(operator.apply(field.at_nodes(np.sort(needed))).values, history.values)


def test_extremes_and_resultant_of_a_field(apply, field):
    assert apply("min", field, direction="x").values.tolist() == [-4, -8]
    assert apply("max", field, direction="resultant").values == pytest.approx([80**0.5, 320**0.5])
    assert apply("max", apply("resultant", field)).values == pytest.approx([80**0.5, 320**0.5])
    assert apply("time-of-peak", field, direction="x").values.tolist() == [2, 2]


def test_an_eroded_node_is_a_gap_and_not_zero(apply, field):
    field.values[0, 1, :, 2] = np.nan
    assert apply("node-mean", field, direction="x").values[0] == pytest.approx([0, -0.375, 1 / 3])
    assert apply("min", field, direction="x").values.tolist() == [-2, -8]
    assert np.isnan(apply("node", field, node=30, direction="x").values[0, 2])


def test_distance_from_coordinates_and_after_a_change_of_unit(apply, field):
    expected = apply("node-distance", field, nodes=[30, 7]).values
    positions = field.with_values(field.values + field.coordinates[:, :, None])
    assert apply("node-distance", positions, nodes=[30, 7], quantity="coordinates").values == pytest.approx(expected)
    with pytest.raises(InputError, match='Set quantity = "coordinates"'):
        apply("node-distance", positions, nodes=[30, 7])
    in_metres = apply("node-distance", apply("convert", field, unit="m"), nodes=[30, 7])
    assert in_metres.values == pytest.approx(expected / 1000)
    bare = attrs.evolve(field, coordinates=None)
    assert apply("node-distance", bare, nodes=[10, 30], direction="x", change=True).values[0].tolist() == [0, -2, -4]


@pytest.mark.parametrize(
    ("name", "options", "changes", "message"),
    [
        ("node", {"node": 8, "direction": "x"}, {}, "no node 8.* 10, 30, 7, 99"),
        ("node", {"node": 7}, {}, "has the directions x, y, z. Choose one"),
        ("max", {}, {}, "has the directions x, y, z. Choose one"),
        ("node", {"node": 7, "direction": "w"}, {}, "no direction 'w'"),
        ("component", {"parts": 3}, {}, "no part 3. Its parts are 1, 2"),
        ("component", {"parts": 1, "nodes": 99}, {}, "meets all of"),
        ("component", {"box": [[50, 0, 0], [60, 1, 1]]}, {}, "holds no node"),
        ("component", {"box": BOX}, {"coordinates": None}, "no coordinates"),
        ("component", {}, {}, "nodes, parts or box"),
        ("node-distance", {"nodes": [10, 30]}, {"coordinates": None}, "no coordinates"),
        ("node-distance", {"nodes": [10, 30]}, {"unit": "mm/ms"}, "cannot be converted"),
        ("hic", {}, {}, "needs a curve.*'node'"),
    ],
)
def test_refusals_name_the_remedy(apply, field, name, options, changes, message):
    with pytest.raises(InputError, match=message):
        apply(name, attrs.evolve(field, **changes), **options)


def test_a_chain_from_a_predicted_field_gives_the_runs_own_values(field, tmp_path):
    def simulate(k):
        return {"u": field.with_values(k[:, None, None, None] * field.values[:1])}

    study = crashuq.Study(
        parameters={"k": {"range": [1, 2]}},
        design={"runs": 12},
        model={"method": "python", "function": simulate, "expensive": True},
        outputs={
            "part": {"method": "component", "of": "u", "parts": 1},
            "gap": {"method": "node-distance", "of": "part", "nodes": [10, 30], "direction": "x"},
            "least": {"method": "min", "of": "gap"},
        },
        metamodels={"u": {"method": "reduced-basis", "metamodel": "linear"}},
        analyses={"scatter": {"method": "monte-carlo", "samples": 1024}},
        report=[],
    )
    scatter = study.run(tmp_path).analyses["scatter"]["least"].to_dict()
    assert [scatter["mean"], scatter["std"]] == pytest.approx([10 - 4 * 1.5, 4 / 12**0.5], rel=0.01)
