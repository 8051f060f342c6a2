"""`scatter-source`: how often it is right on planted buckles and on a real solver, and what a large field costs."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import crashuq
import planted_buckles
from benchmarks import dented_tube, large_field
from benchmarks.harness import Row, benchmark

SEEDS = range(100, 120)
WHERE = {"method": "scatter-source", "outputs": ["intrusion"], "field": "body"}


@benchmark
def planted_buckles_are_found():
    method = crashuq.create("analysis", "scatter-source")
    found = dict.fromkeys(planted_buckles.KINDS, 0)
    false_alarms = dict.fromkeys(planted_buckles.KINDS, 0)
    for kind in planted_buckles.KINDS:
        for seed in SEEDS:
            result = method.analyze(planted_buckles.crash(kind, seed).problem()).to_dict()
            if (source := result["intrusion"]["source"]) and source["part"] == planted_buckles.SOURCE:
                found[kind] += 0 <= source["time"] - planted_buckles.ONSET <= 4
            false_alarms[kind] += result["unrelated"]["source"] is not None
    work = f"`scatter-source` on {len(found)} kinds of planted buckle, 60 runs"
    for target, counts, worst, met in (
        ("the part, at most two steps late, in 19 of 20 seeds", found, min, min(found.values()) >= 19),
        ("a source for an unrelated output in at most 1 of 20", false_alarms, max, max(false_alarms.values()) <= 1),
    ):
        in_all = f"{sum(counts.values())} of {len(counts) * len(SEEDS)} in all"
        yield Row(work, target, f"{worst(counts.values())} of 20 for the worst kind; {in_all}", met)


def source_in_tube(folder, ring):
    study = dented_tube.study(folder, ring, runs=30) | {"analyses": {"where": WHERE}}
    found = crashuq.Study.from_dict(study).run(folder / "out").analyses["where"].to_dict()["intrusion"]
    source = found["source"]
    measured = f"ring {source['part']}, triggered by {', '.join(found['trigger_parameters'])}" if source else "none"
    work = f"`scatter-source` on 30 CalculiX runs of a tube with a dent in ring {ring} of 6"
    return Row(work, "names that ring", measured, bool(source) and source["part"] == ring)


@benchmark
def dent_is_found_with_calculix():
    for ring in (2, 5):
        with tempfile.TemporaryDirectory() as folder:
            yield source_in_tube(Path(folder), ring)


# The nodes lie at random in a box, so that each patch is spread over the whole file.
_LARGE_STUDY = """
import json, sys, time
from pathlib import Path
import numpy as np
import crashuq

folder, nodes = Path(sys.argv[1]), int(sys.argv[2])
np.save(folder / "points.npy", np.random.default_rng(0).random((nodes, 3)) * [40, 16, 12])
field = {"path": folder / "field.npy", "coordinates": "points.npy"}
model = {"method": "table", "path": folder / "runs.csv", "outputs": ["mass"], "fields": {"body": field}}
study = {"model": model, "analyses": {"where": {"method": "scatter-source"}}, "report": []}
assert crashuq.Study.from_dict(study).run(folder / "out").analyses["where"]["mass"].source
peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
print(json.dumps({"bytes": int(peak.split()[1]) * 1024, "seconds": time.process_time()}))
"""


def measure_field(nodes):
    with tempfile.TemporaryDirectory() as folder:
        large_field.write_field(Path(folder), nodes)
        command = [sys.executable, "-c", _LARGE_STUDY, folder, str(nodes)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@benchmark
def source_in_a_field_larger_than_its_memory():
    quarter, whole = measure_field(25_000), measure_field(100_000)
    work = "a study with `scatter-source` on a field of 100 runs x 100,000 nodes x 3 x 22 steps (2.6 GB)"
    measured = f"{whole['bytes'] / 1e9:.2f} GB; {whole['seconds']:.0f} s"
    yield Row(work, "under 1 GB of memory", measured, whole["bytes"] < 1e9)
    ratio = whole["seconds"] / quarter["seconds"]
    yield Row(work, "time linear in the nodes: at most 5 times that of 25,000", f"{ratio:.1f} times", ratio <= 5)
