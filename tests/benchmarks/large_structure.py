"""Run as a child process: `FOLDER` runs, reports and exports the study there, and prints what each stage took."""

import json
import sys
import time
from pathlib import Path

import numpy as np

RUNS, STEPS, AROUND, PARTS = 100, 22, 200, 10
STUDY = """
report = []
analyses.where = { method = "scatter-source", outputs = ["intrusion"], field = "body" }

[model]
method = "table"
path = "runs.csv"
outputs = ["intrusion"]

[model.fields.body]
path = "body.npy"
unit = "mm"
time = "time.npy"
coordinates = "coordinates.npy"
elements = "elements.npy"
parts = "parts.npy"
"""


def write_tube(folder, nodes):
    """A rounded square tube of shells, in rings of parts. Returns each node's angle, and its height from 0 to 1."""
    rings = nodes // AROUND
    angle = np.tile(np.linspace(0, 2 * np.pi, AROUND, endpoint=False), rings)
    height = np.repeat(np.linspace(0, 1, rings), AROUND)
    radius = 50 / (np.cos(angle) ** 8 + np.sin(angle) ** 8) ** (1 / 8)
    number = np.arange(nodes).reshape(rings, AROUND)
    beside = np.roll(number, -1, axis=1)
    np.save(folder / "coordinates.npy", np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 400 * height]))
    np.save(
        folder / "elements.npy", np.stack([number[:-1], beside[:-1], beside[1:], number[1:]], axis=2).reshape(-1, 4)
    )
    np.save(folder / "parts.npy", 1 + np.arange(nodes) * PARTS // nodes)
    return angle, height


def write_study(folder, nodes):
    """Made-up folds: a small, early one in part 3 decides the intrusion, and larger, later ones higher up do not."""
    random = np.random.default_rng(0)
    angle, height = write_tube(folder, nodes)
    times = np.linspace(0, 1, STEPS)
    outward = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * np.cos(2 * angle)[:, None]

    def fold(at, width, start):
        along = np.exp(-(((height - at) / width) ** 2)) * np.sin(60 * height)
        return np.multiply.outer(outward * along[:, None], np.maximum(times - start, 0))

    crush = np.multiply.outer(np.outer(height, [0, 0, -30]), times)
    shapes = np.array([3 * fold(0.25, 0.02, 0.1), 20 * fold(0.6, 0.1, 0.4), 20 * fold(0.85, 0.08, 0.5), crush], "f4")
    X = 0.5 + random.random((RUNS, len(shapes)))
    noise = 0.01 * random.standard_normal((nodes + RUNS, 3, STEPS), dtype="f4")
    with (folder / "body.npy").open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": (RUNS, nodes, 3, STEPS)}
        np.lib.format.write_array_header_1_0(stream, header)
        for run, factors in enumerate(X.astype("f4")):
            (np.tensordot(factors, shapes, 1) + noise[run : run + nodes]).astype("<f4").tofile(stream)
    np.save(folder / "time.npy", times)
    table = np.column_stack([X, 40 * X[:, 0] + random.normal(0, 2, RUNS)])
    np.savetxt(folder / "runs.csv", table, delimiter=",", header="a,b,c,d,intrusion", comments="")
    (folder / "study.toml").write_text(STUDY)


def peak_bytes():
    """The peak memory since the last call."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    Path("/proc/self/clear_refs").write_text("5")
    return int(peak.split()[1]) * 1024


def main(folder):
    import crashuq
    from crashuq_plugins.reporters.export import export_fields

    taken = {"bytes": {}, "seconds": {}}

    def stage(name, work):
        start = time.process_time()
        result = work()
        taken["seconds"][name] = time.process_time() - start
        taken["bytes"][name] = peak_bytes()
        return result

    results = stage("reading and `scatter-source`", lambda: crashuq.Study.from_file(folder / "study.toml").run())
    source = results.analyses["where"]["intrusion"].to_dict()["source"] or {}
    report = stage("report", lambda: crashuq.create("reporter", "html").write(results, results.directory))
    assert "The report leaves out" not in report.read_text(encoding="utf-8")
    stage("export", lambda: export_fields(results))
    print(json.dumps(taken | {"size": report.stat().st_size, "part": source.get("part")}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
