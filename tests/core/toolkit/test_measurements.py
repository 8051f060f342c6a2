import shutil

import pytest

import crashuq
from crashuq import History, InputError, Signature
from crashuq.toolkit.measurements import Measurement

IN_G = Signature(History, "g", "ms")


def test_a_curve_comes_in_the_units_of_the_output_and_an_edit_counts(write):
    path = write("test.csv", "time [s];a [m/s^2]\n0;0\n0,01;98,0665\n")
    measurement = Measurement.from_value({"path": path})
    before = crashuq.fingerprint(measurement)
    curve = measurement.curve(IN_G)
    assert curve.time == pytest.approx([0, 10])
    assert curve.values[0] == pytest.approx([0, 10])
    write("test.csv", "time [ms],a [g]\n0,0\n10,20\n")
    assert measurement.curve(IN_G).values[0] == pytest.approx([0, 20])
    assert crashuq.fingerprint(measurement) != before


def test_a_missing_unit_is_assumed_aloud_and_a_wrong_one_refused(write):
    path = write("test.csv", "time [ms],a\n0,0\n10,20\n")
    with crashuq.collect_warnings() as warnings:
        assert Measurement.from_value({"file": path}).curve(IN_G).values[0] == pytest.approx([0, 20])
    assert "has no unit, and is taken to be in g" in warnings[0]
    with pytest.raises(InputError, match=r"test\.csv is in 'kN', which cannot be converted to 'g'"):
        Measurement.from_value({"file": path, "unit": "kN"}).curve(IN_G)


def test_an_edited_channel_file_of_a_lab_counts(data, tmp_path):
    header = next((data / "iso-mme").rglob("*.mme"))
    folder = shutil.copytree(header.parent, tmp_path / "lab", copy_function=shutil.copyfile)
    measurement = Measurement.from_value({"method": "iso-mme", "file": folder / header.name, "channel": 1})
    assert len(measurement.curve()) == 1
    before = crashuq.fingerprint(measurement)
    with next(folder.rglob("*.001")).open("a") as stream:
        stream.write("\n")
    assert crashuq.fingerprint(measurement) != before


def test_values_at_one_time_are_averaged(tmp_path):
    (tmp_path / "test.csv").write_text("time,speed\n0,0\n1,10\n1,20\n1,60\n2,70\n")
    curve = Measurement.from_value({"file": tmp_path / "test.csv"}).curve()
    assert (curve.time.tolist(), curve.values.tolist()) == ([0, 1, 2], [[0, 30, 70]])
