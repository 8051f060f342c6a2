"""The export of a large field. Run as a child process with a folder, it exports the field there."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import large_field
import numpy as np
from harness import Row, benchmark

ACROSS = 100


def measure(nodes):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large_field.write_field(folder, nodes)
        grid = np.arange(nodes).reshape(-1, ACROSS)
        quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
        np.save(folder / "elements.npy", quads.reshape(-1, 4))
        np.save(folder / "points.npy", np.column_stack([*np.divmod(grid.ravel(), ACROSS), np.zeros(nodes)]))
        return json.loads(subprocess.run([sys.executable, __file__, name], check=True, stdout=subprocess.PIPE).stdout)


@benchmark
def export_of_a_large_field():
    quarter = measure(25_000)
    whole = measure(100_000)
    work = "`export` of a field of 100 runs x 100,000 nodes x 3 x 22 steps (2.6 GB), with one limit"
    measured = f"{whole['bytes'] / 1e9:.2f} GB; {whole['seconds']:.0f} s; {whole['written'] / 1e6:.0f} MB of files"
    yield Row(work, "under 1 GB of memory", measured, whole["bytes"] < 1e9)
    ratio = whole["seconds"] / quarter["seconds"]
    yield Row(work, "time linear in the nodes: at most 5 times that of 25,000", f"{ratio:.1f} times", ratio <= 5)


def export_in(folder):
    import crashuq
    from crashuq_plugins.reporters.export import export_fields

    field = {"path": folder / "field.npy", "coordinates": "points.npy", "elements": "elements.npy", "unit": "mm"}
    model = {"method": "table", "path": folder / "runs.csv", "outputs": ["mass"], "fields": {"shape": field}}
    results = crashuq.Study(model=model, analyses={}, report=[]).run(folder / "out")
    start = time.process_time()
    export_fields(results, above={"shape": 1})
    seconds = time.process_time() - start
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    written = sum(path.stat().st_size for path in folder.glob("out/export/*/*"))
    return {"bytes": int(peak.split()[1]) * 1024, "seconds": seconds, "written": written}


if __name__ == "__main__":
    print(json.dumps(export_in(Path(sys.argv[1]))))
