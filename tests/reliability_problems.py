"""Reliability problems with known probabilities of y < 0, as otbenchmark 0.2.1 lists them, and a study of each."""

import tempfile
from collections import namedtuple

import numpy as np

import crashuq

Problem = namedtuple("Problem", "function parameters probability")


def distributed(*laws):
    """x1, x2, ... from (name, mean, std)."""
    keys = ("name", "mean", "std")
    return {f"x{number}": {"distribution": dict(zip(keys, law, strict=True))} for number, law in enumerate(laws, 1)}


def standard_normal(count):
    return distributed(*[("normal", 0, 1)] * count)


def four_branches(x1, x2):
    along = (x1 + x2) / 2**0.5
    return {"y": np.minimum(3 + 0.1 * (x1 - x2) ** 2 - abs(along), 7 / 2**0.5 - abs(x1 - x2))}


def rp8(x1, x2, x3, x4, x5, x6):
    return {"y": x1 + 2 * x2 + 2 * x3 + x4 - 5 * x5 - 5 * x6}


def rp14(x1, x2, x3, x4, x5):
    return {"y": x1 - 32 / (np.pi * x2**3) * np.sqrt(x3**2 * x4**2 / 16 + x5**2)}


def rp33(x1, x2, x3):
    return {"y": np.minimum(3 * 3**0.5 - x1 - x2 - x3, 3 - x3)}


def rp38(x1, x2, x3, x4, x5, x6, x7):
    above = x4**2 - 4 * x5 * x6 * x7**2 + x4 * (x6 + 4 * x5 + 2 * x6 * x7)
    return {"y": 15.59e4 - x1 * x2**3 / (2 * x3**3) * above / (x4 * x5 * (x4 + x6 + 2 * x6 * x7))}


def rp53(x1, x2):
    return {"y": np.sin(2.5 * x1) + 2 - (x1**2 + 4) * (x2 - 1) / 20}


PROBLEMS = {
    "four branches": Problem(four_branches, standard_normal(2), 2.2228e-3),
    "RP8": Problem(
        rp8, distributed(*[("lognormal", 120, 12)] * 4, ("lognormal", 50, 10), ("lognormal", 40, 8)), 7.8979e-4
    ),
    "RP14": Problem(
        rp14,
        distributed(
            ("uniform", 75, 10 / 12**0.5),
            ("normal", 39, 0.1),
            ("gumbel", 1500, 350),
            ("normal", 400, 0.1),
            ("normal", 250_000, 35_000),
        ),
        7.7285e-4,
    ),
    "RP33": Problem(rp33, standard_normal(3), 2.57e-3),
    "RP38": Problem(
        rp38, distributed(*(("normal", mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036))), 8.1e-3
    ),
    "RP53": Problem(rp53, distributed(("normal", 1.5, 1), ("normal", 2.5, 1)), 3.13e-2),
}
GOAL = {"analysis": "limit", "estimate": "probability", "relative_width": 0.4, "batch": 10, "max_runs": 120}


def study_of(problem, *, runs=20, seed=0, **tables):
    return crashuq.Study(
        **{
            "seed": seed,
            "parameters": problem.parameters,
            "design": {"method": "lhs", "runs": runs},
            "model": {"method": "python", "function": problem.function, "expensive": True},
            "analyses": {"limit": {"method": "importance-sampling", "below": 0}},
            "report": [],
        }
        | tables
    )


def answer(study, folder=None):
    """The number of runs, the probability and its interval."""
    with tempfile.TemporaryDirectory() as scratch:
        results = study.run(folder or scratch)
    result = results.analyses["limit"]["y"]
    return len(results.runs.records), result.probability, result.probability_interval
