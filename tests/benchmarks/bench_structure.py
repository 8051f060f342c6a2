"""A large field on its mesh, from the table to the source of its scatter, the report and the export."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import large_structure
from benchmarks.harness import Row, benchmark


def measure(nodes):
    with tempfile.TemporaryDirectory() as folder:
        large_structure.write_study(Path(folder), nodes)
        child = subprocess.run([sys.executable, large_structure.__file__, folder], check=True, stdout=subprocess.PIPE)
        return json.loads(child.stdout.splitlines()[-1])


@benchmark
def structure_larger_than_its_memory():
    quarter = measure(25_000)
    whole = measure(100_000)
    work = "A field of 100 runs x 100,000 nodes x 3 x 22 steps (2.6 GB) on its mesh"
    peaks = ", ".join(f"{stage} {peak / 1e9:.2f} GB" for stage, peak in whole["bytes"].items())
    yield Row(f"{work}: memory", "under 1 GB", peaks, max(whole["bytes"].values()) < 1e9)
    for stage, seconds in whole["seconds"].items():
        ratio = seconds / quarter["seconds"][stage]
        target = "time linear in the nodes: at most 5 times that of 25,000"
        yield Row(f"{work}: {stage}", target, f"{ratio:.1f} times ({seconds:.0f} s)", ratio <= 5)
    yield Row(f"{work}: the report's size", "under 25 MB", f"{whole['size'] / 1e6:.1f} MB", whole["size"] < 25e6)
    yield Row(f"{work}: the source", "the planted fold, in part 3", f"part {whole['part']}", whole["part"] == 3)
