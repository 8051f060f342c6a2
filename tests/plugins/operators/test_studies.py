"""Operators and ratings as a study file and the command line reach them."""

import csv

import numpy as np
import pytest

import crashuq


def first_run(folder):
    with (folder / "out" / "runs.csv").open(encoding="utf-8-sig") as stream:
        return next(csv.DictReader(stream))


def test_nhtsa_10146_from_the_channels_to_the_stars(cli, write, data, tmp_path):
    def channel(name, number, unit, cfc):
        return (
            f'{name}_raw = {{ method = "curve", file = "v10146.{number:03}", time_unit = "s", unit = "{unit}" }}\n'
            f'{name} = {{ method = "cfc", of = "{name}_raw", cfc = {cfc} }}\n'
        )

    text = f'report = []\nmodel = {{ method = "folders", pattern = "{data.as_posix()}/nhtsa-10146" }}\n[outputs]\n'
    for name, first, cfc in (("driver", 1, 1000), ("passenger", 47, 1000), ("chest", 13, 180)):
        text += "".join(channel(f"{name}_{axis}", first + place, "g", cfc) for place, axis in enumerate("xyz"))
        text += f'{name} = {{ method = "resultant", of = ["{name}_x", "{name}_y", "{name}_z"] }}\n'
    for number in (23, 24, 69, 70):
        text += channel(f"f{number}", number, "N", 600) + f'femur{number} = {{ method = "min", of = "f{number}" }}\n'
    text += channel("fx", 7, "N", 600) + channel("fz", 9, "N", 600) + channel("my", 11, "Nm", 600)
    text += channel("sternum", 19, "mm", 600)
    text += """
        hic_driver = { method = "hic", of = "driver" }
        hic_passenger = { method = "hic", of = "passenger", window_ms = 15 }
        continuous = { method = "clip", of = "chest", duration_ms = 3, cumulative = false }
        cumulative = { method = "clip", of = "chest", cumulative = true }
        deflection = { method = "min", of = "sternum" }
        tension = { method = "max", of = "fz" }
        compression = { method = "min", of = "fz" }
        nij = { method = "nij", force = "fz", moment = "my", shear = "fx" }

        [outputs.stars]
        method = "us-ncap-frontal"
        result = "stars"
        hic15 = "hic_driver"
        chest_deflection = "deflection"
        femur_force = ["femur23", "femur24"]
        neck_compression = "compression"
        neck_tension = "tension"
        nij = "nij"
    """
    outcome = cli("run", write("study.toml", text))
    assert outcome.code == 0, outcome.err
    run = {name: float(cell) for name, cell in first_run(tmp_path).items() if name not in ("run", "status", "reason")}
    assert [run["hic_driver"], run["hic_passenger"]] == pytest.approx([139.8, 334.9], abs=0.05)
    assert [run["continuous"], run["cumulative"]] == pytest.approx([40.92, 41.02], abs=0.005)
    assert [run[f"femur{n}"] for n in (23, 24, 69, 70)] == pytest.approx([-1923, -2345, -1182, -1378], abs=0.5)
    assert run["stars"] == 5


@pytest.mark.parametrize(
    ("units", "output", "message"),
    [
        ('time_unit = "ms", unit = "kN"', 'method = "hic", of = "x"', "cannot be converted to 'g'"),
        ('time_unit = "kg", unit = "g"', 'method = "cfc", of = "x", cfc = 60', "cannot be converted to 's'"),
        ('time_unit = "ms", unit = "g"', 'method = "node", of = "x", node = 1', "needs a field"),
        ('time_unit = "ms", unit = "g"', 'method = "sliding-scale", of = "x", limits = [1, 2]', "takes key results"),
    ],
)
def test_check_refuses_a_criterion_before_any_file_is_read(cli, write, units, output, message):
    write("runs/1/x.csv", "not read")
    study = write(
        "study.toml",
        f"""
        model = {{ method = "folders", pattern = "runs/*" }}
        outputs.x = {{ method = "curve", file = "x.csv", {units} }}
        outputs.y = {{ {output} }}
        """,
    )
    outcome = cli("check", study)
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())
    assert "outputs.y" in outcome.err


def test_a_table_column_is_rated_once_it_has_a_unit(cli, write, tmp_path):
    write("runs.csv", "t,rib\n1,0.039\n2,0.045\n3,0.020\n")
    start = 'report = []\nmodel = { method = "table", path = "runs.csv", outputs = ["rib"] }\n'
    rating = 'outputs.points = {{ method = "euro-ncap-side-pole", result = "chest", chest_deflection = {} }}\n'
    refused = cli("check", write("study.toml", start + rating.format('"rib"')))
    assert refused.code == 2
    assert "'rib' has no known unit" in " ".join(refused.err.split())
    for remedy in (
        rating.format('"rib", units = { rib = "m" }'),
        rating.format('"metres"') + 'outputs.metres = { method = "convert", of = "rib", from_unit = "m" }',
    ):
        assert cli("run", write("study.toml", start + remedy)).code == 0
        assert float(first_run(tmp_path)["points"]) == pytest.approx(2)


def test_runs_on_different_grids_keep_their_peaks_and_a_short_one_fails_alone(write):
    for run, steps in enumerate((101, 137, 211)):
        time = np.union1d(np.linspace(0, 50 - 0.2 * (run == 2), steps), [20.123 + run])
        rows = zip(time, np.where(time == 20.123 + run, 80 + run, 1), strict=True)
        write(f"runs/{run}/a.csv", "time [ms],a [g]\n" + "".join(f"{t},{a}\n" for t, a in rows))
    study = write(
        "study.toml",
        """
        report = []
        model = { method = "folders", pattern = "runs/*" }
        outputs.a = { method = "curve", file = "a.csv" }
        outputs.peak = { method = "max", of = "a" }
        outputs.late = { method = "value-at", of = "a", time = 50 }
        """,
    )
    runs = crashuq.Study.from_file(study).run().runs
    assert runs.outputs["peak"].values.tolist() == runs.outputs["a"].values.max(axis=1).tolist() == [80, 81]
    assert "covers 0 to 49.8 ms, and 50 ms is needed" in runs.records[2].reason
