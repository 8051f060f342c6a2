"""HIC against a plain search over all window lengths, and the memory that operators take on large batches."""

import tracemalloc

import numpy as np

import crashuq
from benchmarks.harness import Row, benchmark, timed

TIME = np.arange(1200) * 1e-4


def head_pulses(runs):
    """Made-up resultant accelerations in g: a broad pulse, a sharp one, and noise."""
    rng = np.random.default_rng(0)
    curves = np.abs(rng.normal(0, 2, (runs, len(TIME))))
    for heights, widths in (((20, 80), (0.005, 0.02)), ((0, 150), (0.0005, 0.004))):
        height, width, centre = (rng.uniform(*ends, (runs, 1)) for ends in (heights, widths, (0.03, 0.09)))
        curves += height * np.exp(-(((TIME - centre) / width) ** 2))
    return curves


def plain_hic(curves):
    """One pass for each window length, with the power taken only of each curve's best window."""
    step = TIME[1]
    integral = np.zeros(curves.shape)
    integral[:, 1:] = np.cumsum((curves[:, 1:] + curves[:, :-1]) * step / 2, axis=1)
    best = np.zeros(len(curves))
    for length in range(1, 151):
        area = (integral[:, length:] - integral[:, :-length]).max(axis=1)
        best = np.maximum(best, area**2.5 / (length * step) ** 1.5)
    return best


@benchmark
def hic_against_a_plain_search():
    hic = crashuq.create("operator", "hic", of="head")
    noise = np.abs(np.random.default_rng(1).normal(0, 50, (10_000, len(TIME))))
    for name, curves in (("pulses", head_pulses(10_000)), ("pure noise", noise)):
        batch = crashuq.History(curves, TIME, unit="g", time_unit="s")
        ours, result = timed(lambda batch=batch: hic.apply(batch), repeats=2)
        plain, expected = timed(lambda curves=curves: plain_hic(curves))
        error = np.abs(result.values / expected - 1).max()
        yield Row(
            f"HIC15 of 10,000 curves of 1,200 steps, {name}",
            "exact; at least 4 times as fast as a plain NumPy search",
            f"{plain / ours:.1f} times ({ours:.2f} s against {plain:.2f} s); largest relative difference {error:.0e}",
            error < 1e-10 and plain >= 4 * ours,
        )


@benchmark
def criteria_of_many_curves():
    batch = crashuq.History(np.tile(head_pulses(1000).astype(np.float32), (100, 1)), TIME, unit="g", time_unit="s")
    for label, name, options in (
        ("HIC15", "hic", {}),
        ("The continuous 3 ms value", "clip", {}),
        ("The cumulative 3 ms value", "clip", {"cumulative": True}),
    ):
        operator = crashuq.create("operator", name, of="head", **options)
        tracemalloc.start()
        seconds, _ = timed(lambda operator=operator: operator.apply(batch))
        share = tracemalloc.get_traced_memory()[1] / batch.values.nbytes
        tracemalloc.stop()
        yield Row(
            f"{label} of 100,000 curves of 1,200 steps",
            "working memory under 10 % of the curves' own",
            f"{share:.1%}, in {seconds:.1f} s",
            share < 0.1,
        )
