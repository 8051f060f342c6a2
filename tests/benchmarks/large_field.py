"""Run as a child process: `FOLDER METHOD` fits the field there, and prints its peak memory and processor time."""

import json
import sys
import time
from pathlib import Path

import numpy as np

RUNS, STEPS = 100, 22


def write_field(folder, nodes):
    """A made-up fold that travels along a tube, with a little noise, in single precision."""
    random = np.random.default_rng(0)
    X = random.random((RUNS, 5))
    place, times = np.linspace(0, 1, nodes, dtype="f4")[:, None], np.linspace(0, 1, STEPS, dtype="f4")
    noise = 1e-3 * random.standard_normal((nodes + RUNS, 3, STEPS), dtype="f4")
    with (folder / "field.npy").open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": (RUNS, nodes, 3, STEPS)}
        np.lib.format.write_array_header_1_0(stream, header)
        for run, (a, b, c, d, e) in enumerate(X.astype("f4")):
            fold = np.exp(-(((place - (0.5 + 0.3 * b) * times) / (0.15 + 0.1 * c)) ** 2))
            field = np.stack([(1 + a) * fold, d * np.sin(9 * place) * times, -(1 + a * e) * place * times], axis=1)
            (field + noise[run : run + nodes]).astype("<f4").tofile(stream)
    np.save(folder / "time.npy", times)
    table = np.column_stack([X, X[:, 0] + X[:, 1]])
    np.savetxt(folder / "runs.csv", table, delimiter=",", header="a,b,c,d,e,mass", comments="")


def on_arrays(folder, method):
    import crashuq

    X = np.loadtxt(folder / "runs.csv", delimiter=",", skiprows=1)[:, :5]
    surrogate = crashuq.create("metamodel", method).fit(X, np.load(folder / "field.npy", mmap_mode="r"))
    crashuq.save(surrogate, folder / "metamodel.npz")
    cop = surrogate.cop
    del surrogate
    crashuq.load(folder / "metamodel.npz").predict(X[:1])
    return cop


def in_a_study(folder):
    import crashuq

    field = {"path": folder / "field.npy", "time": str(folder / "time.npy"), "unit": "mm", "time_unit": "ms"}
    study = {
        "model": {"method": "table", "path": folder / "runs.csv", "outputs": ["mass"], "fields": {"shape": field}},
        "outputs": {
            "tip": {"method": "node", "of": "shape", "node": 9000, "direction": "x"},
            "peak": {"method": "max", "of": "tip"},
        },
        "metamodels": {"shape": "mop"},
        "analyses": {"scatter": {"method": "monte-carlo", "outputs": ["peak"]}},
        "report": [],
    }
    return crashuq.Study.from_dict(study).run(folder / "out").quality["shape"].cop


if __name__ == "__main__":
    folder, method = Path(sys.argv[1]), sys.argv[2]
    cop = in_a_study(folder) if method == "study" else on_arrays(folder, method)
    # Unlike ru_maxrss, this peak does not start from the parent's.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    print(json.dumps({"bytes": int(peak.split()[1]) * 1024, "seconds": time.process_time(), "cop": cop}))
