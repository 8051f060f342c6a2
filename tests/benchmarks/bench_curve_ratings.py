"""The ISO/TS 18571 score against objective-rating-metrics."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import crashuq
from benchmarks.harness import Row, benchmark, timed
from curve_pairs import peer_scores, pulses

CURVES = 1000


@benchmark
def iso_18571_against_its_peer():
    # The peer needs 0.2 s for one long curve, so it rates only some of those, and its time is scaled up.
    for steps, compared in ((501, CURVES), (1901, 100)):
        test, *curves = pulses(np.random.default_rng(steps), CURVES + 1, steps)
        time = np.arange(steps) * 1e-4
        batch = crashuq.History(curves, time, unit="g", time_unit="s")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "test.csv")
            np.savetxt(path, np.column_stack([time, test]), delimiter=",", header="time [s],a [g]", comments="")
            rating = crashuq.create("operator", "iso-18571", of="a", reference={"file": path})
            ours, scores = timed(lambda rating=rating, batch=batch: rating.apply(batch).values)
            tracemalloc.start()
            rating.apply(batch.take(np.arange(300)))
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        peer_scores(curves[0], test)  # its compilation does not count
        sample = curves[:compared]
        peer, expected = timed(lambda s=sample, test=test: [peer_scores(curve, test, ["overall"])[0] for curve in s])
        peer *= CURVES / compared
        error = np.abs(scores[:compared] - expected).max()
        yield Row(
            f"ISO/TS 18571 score of 1,000 curves of {steps:,} steps",
            "within 0.002 of objective-rating-metrics, and 10 times as fast",
            f"{peer / ours:.0f} times ({ours:.2f} s against {peer:.0f} s, timed on {compared:,} curves); largest "
            f"difference {error:.0e}; {memory / 2**20:.0f} MB",
            error < 0.002 and peer >= 10 * ours,
        )
