"""Made-up crashes of a tube of eight parts, in each of which a buckle is planted in part 3 at 8 ms.

Part 1 scatters widely from the start, to no effect. Part 6 follows the buckle from 16 ms on, and far exceeds it.
"""

import attrs
import numpy as np
from scipy.spatial.transform import Rotation

import crashuq

SOURCE, ONSET, FOLLOWER, LATER, HARMLESS = 3, 8.0, 6, 16.0, 1
TIME = np.arange(0.0, 26.0, 2.0)
AROUND, ALONG, PARTS = 6, 40, 8


def _sign(random, runs):
    return random.choice([-1.0, 1.0], runs)


# Each kind gives the buckle's amplitude in each run from the parameters X, and what that adds to the output.
KINDS = {
    "either way": lambda random, X: (a := _sign(random, len(X)), a),
    "sign does not matter": lambda random, X: (
        a := _sign(random, len(X)) * random.uniform(0.4, 1.6, len(X)),
        3 * abs(a),
    ),
    "some runs": lambda random, X: (a := random.permutation(len(X)) < len(X) // 8, 3.0 * a),
    "some runs, either way": lambda random, X: (a := _sign(random, len(X)) * (random.random(len(X)) < 0.4), 2 * abs(a)),
    "gradual": lambda random, X: (a := random.standard_normal(len(X)), a),
    "above a speed": lambda random, X: (a := X[:, 0] > 0.6, 2.0 * a),
    "growing above a speed": lambda random, X: (a := 4 * np.maximum(X[:, 0] - 0.55, 0), 8 * a),
    "beside a speed": lambda random, X: (a := _sign(random, len(X)), a + 8 * X[:, 0]),
    "by the thickness": lambda random, X: (a := 3 * X[:, 1], a),
}


@attrs.frozen
class Crash:
    X: np.ndarray
    amplitude: np.ndarray
    outputs: dict

    def problem(self, **changes):
        body = attrs.evolve(self.outputs["body"], **changes)
        ranges = {name: {"range": [0, 1]} for name in ("speed", "thickness", "friction")}
        return crashuq.Problem.from_runs(self.X, self.outputs | {"body": body}, ranges)


def crash(kind, seed, runs=60, noise=0.01, output_noise=0.3, turn=0.2):
    """The speed moves part 2 too. Each run is shifted, and turned by about `turn` radians, as its output is large."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    X = random.random((runs, 3))
    amplitude, effect = KINDS[kind](random, X)
    intrusion = 50 + effect + output_noise * random.standard_normal(runs)

    x, angle = (grid.ravel() for grid in np.meshgrid(np.arange(ALONG), np.arange(AROUND) * 2 * np.pi / AROUND))
    points = np.column_stack([10.0 * x, 30 * np.cos(angle), 30 * np.sin(angle)])
    part, within = np.divmod(x, ALONG // PARTS)
    part += 1
    values = np.zeros((runs, len(x), 3, len(TIME)))
    values[:, :, 0] = -0.004 * np.outer(points[:, 0], TIME)

    def add(number, by_run, start, size, waves=1):
        bulge = (part == number) * np.sin(waves * np.pi * (within + 0.5) * PARTS / ALONG) * np.cos(2 * angle)
        shape = bulge[:, None] * points * [0, 1 / 30, 1 / 30]
        growth = np.where(start <= TIME, 1 + (TIME - start) / 8, 0)
        values[:] += size * np.einsum("r,nd,s->rnds", by_run.astype(float), shape, growth)

    add(SOURCE, amplitude, ONSET, 0.1)
    add(FOLLOWER, effect - effect.mean(), LATER, 2 / effect.std())
    add(2, X[:, 0], 2, 3)
    for number, size, waves in ((HARMLESS, 4, 1), (HARMLESS, 2, 2), (8, 1, 3), (SOURCE, 0.5, 2)):
        add(number, random.standard_normal(runs), 2, size, waves)

    pose = random.standard_normal((2, runs, 3)) + ((intrusion - intrusion.mean()) / intrusion.std())[:, None]
    for step, share in enumerate(TIME / TIME[-1]):
        turns = Rotation.from_rotvec(turn * share * pose[0]).as_matrix()
        values[..., step] = (points + values[..., step]) @ turns.mT - points + 20 * share * pose[1][:, None]
    values += noise * random.standard_normal(values.shape)

    ids = 1000 + 3 * np.arange(len(x))
    parts = {number: ids[part == number] for number in range(1, PARTS + 1)}
    body = crashuq.Entirety(values.astype("f4"), TIME, ids, unit="mm", time_unit="ms", coordinates=points, parts=parts)
    outputs = {"intrusion": crashuq.KeyResult(intrusion, unit="mm"), "unrelated": random.lognormal(0, 0.5, runs)}
    return Crash(X, amplitude, outputs | {"body": body})
