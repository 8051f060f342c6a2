"""The 2026 step scale against Euro NCAP's own calculator, and the check for virtual testing."""

from importlib import metadata

import numpy as np
import pytest

import crashuq
from crashuq import InputError, KeyResult
from crashuq_plugins.ratings.euro_ncap_limits import DUMMIES, UNITS

# Our name for each of the workbook's criteria, and a load case and dummy of the workbook for each of ours.
CRITERIA = {
    "HIC15": "hic15",
    "Ares-3ms": "head_3ms",
    "Ares": "head_peak",
    "Fx,shear": "neck_shear",
    "Fz,tension": "neck_tension",
    "My,extension": "neck_extension",
    "Dchest compression": "chest_deflection",
    "Viscous Criterion": "viscous_criterion",
    "Dabdomen compression": "abdomen_deflection",
    "Fpubic symphysis": "pubic_force",
    "Facetabulum": "acetabulum_force",
    "Ffemur": "femur_force",
    "Dknee": "knee_displacement",
    "Itibia": "tibia_index",
    "Ftibia": "tibia_force",
}
SEATS = {
    "thor-50-mpdb": ("MPDB-50", "THOR-50"),
    "thor-50-full-width": ("FWDB-35", "THOR-50"),
    "hybrid-iii-05": ("FWDB-35", "HIII-05"),
    "hybrid-iii-05-high-severity": ("Sled-High", "HIII-05"),
    "hybrid-iii-50": ("Sled-Mid", "HIII-50"),
    "hybrid-iii-95": ("Sled-Mid", "HIII-95"),
    "worldsid-50": ("AEMDB-60", "WorldSID-50"),
    "q6-frontal": ("MPDB-50", "Q6"),
    "q10-frontal": ("MPDB-50", "Q10"),
    "q6-side": ("AEMDB-60", "Q6-Side"),
    "q10-side": ("AEMDB-60", "Q10-Side"),
}


def rating(name="euro-ncap-2026", **options):
    return crashuq.create("rating", name, **options)


def test_the_limits_are_those_of_the_official_workbook():
    import openpyxl

    pytest.importorskip("euroncap_rating_2026")
    path = metadata.distribution("euroncap-rating-2026").locate_file("data/cp_template.xlsx")
    official = {}
    for sheet in openpyxl.load_workbook(path):
        if sheet.title.startswith(("CP - Frontal", "CP - Side MDB")):
            place = [None] * 4
            for row in sheet.iter_rows(min_row=2, values_only=True):
                place = [cell or above for cell, above in zip(row, place, strict=False)]
                load_case, _, dummy, region = place
                name, higher, lower = row[4:7]
                if lower is not None:
                    key = "chest_3ms" if (region, name) == ("Chest", "Ares-3ms") else CRITERIA[name.split(", ")[0]]
                    official.setdefault((load_case, dummy), {})[key] = (higher or lower, lower)
    assert {dummy: official[seat] for dummy, seat in SEATS.items()} == DUMMIES


def test_the_steps_are_those_of_the_official_calculator():
    peer = pytest.importorskip("euroncap_rating_2026.crash_protection.criteria")
    cases = {(key, limits) for dummy in DUMMIES.values() for key, limits in dummy.items() if key != "head_peak"}
    for key, (higher, lower) in sorted(cases):
        values = (np.linspace(higher, lower, 4).round(2)[:, None] + [-0.011, -0.0051, -0.005, 0, 0.006]).ravel()
        rows = [{"Criteria": key, "HPL": higher, "LPL": lower, "Value": value} for value in values]
        expected = [peer.Criteria.get_criteria_from_row(row).score for row in rows]
        ours = rating(**{key: "a"}, limits={key: [higher, lower]})
        assert ours.apply(KeyResult(values, unit=UNITS[key])).values.tolist() == expected
        for boundary in ours.input_boundaries("a", UNITS[key]):
            assert (boundary.is_met(values) == (np.array(expected) >= float(boundary.label.split()[0]))).all()


def test_the_worst_criterion_counts_and_a_soft_impact_spares_the_head():
    hic = KeyResult([600, 600, 400])
    neck = KeyResult([2000, 2000, 3200], unit="N")
    options = {"dummy": "hybrid-iii-50", "hic15": "hic", "neck_tension": "neck"}
    assert rating(**options).apply(hic, neck).values.tolist() == [40, 40, 20]
    peak = KeyResult([79, 80, 79], unit="g")
    assert rating(**options, head_peak="peak").apply(hic, peak, neck).values.tolist() == [100, 40, 20]
    assert rating(**options, steps=[4, 2, 0]).apply(hic, neck).values.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dummy": "worldsid-50"}, "at least one criterion"),
        ({"dummy": "worldsid", "hic15": "a"}, "worldsid-50"),
        ({"dummy": "worldsid-50", "tibia_index": "a"}, "tibia_index: the dummy 'worldsid-50' has no limits"),
        ({"hic15": "a", "limits": {"hic15": [700, 500]}}, "rising"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        rating(**options)


def test_virtual_testing_needs_every_sensor_and_every_relevant_criterion():
    options = {
        "sensors": ["head", "belt"],
        "injury_criteria": [
            {"of": "a3ms", "test": 40, "limit": 80, "unit": "g"},
            {"of": "hic", "test": 349, "limit": 700},
        ],
    }
    inputs = [
        KeyResult([0.5, 0.9, 0.9, 0.9]),
        KeyResult([0.8, 0.49, 0.9, 0.9]),
        KeyResult(np.array([40, 40, 68, 20]) * 9.80665, unit="m/s^2"),
        KeyResult([900] * 4),
    ]
    name = "euro-ncap-virtual-testing"
    assert rating(name, **options).apply(*inputs).values.tolist() == [1, 0, 0, 1]
    assert rating(name, **options, result="margin").apply(*inputs).values == pytest.approx([0, -0.01, -0.05, 0.05])
    with pytest.warns(crashuq.CrashuqWarning, match="no score from 0 to 1"):
        rating(name, sensors="hic").apply(inputs[-1])
