"""`scatter-source`: how often it is right on planted buckles and on a real solver."""

import tempfile
from pathlib import Path

import crashuq
import planted_buckles
from benchmarks import dented_tube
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
