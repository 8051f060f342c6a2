"""A made-up model of a sled that crushes a box, for illustration. It is no real part.

The box resists with a force that grows with its crush, by hardening, and with the speed, by the strain rate.
"""

from __future__ import annotations

import numpy as np

import crashuq

TIME = np.linspace(0, 60, 121)  # ms
MASS = 250.0  # kg


def simulate(
    strength: np.ndarray,
    hardening: np.ndarray,
    rate_effect: np.ndarray,
    friction: np.ndarray,
    thickness: np.ndarray,
    speed: np.ndarray,
) -> dict[str, crashuq.History | crashuq.KeyResult]:
    """The box's force and its final crush. Each argument holds a value for each run."""
    step = TIME[1] - TIME[0]
    velocity = np.array(speed, float)  # mm/ms
    crush = np.zeros_like(velocity)
    forces = []
    for _ in TIME:
        plateau = 0.16 * strength * (thickness / 1.5) ** 1.5 * (1 + hardening * crush / 200)
        contact = np.tanh(crush / 15) * np.tanh(velocity / 0.8)  # the force builds up, and fades as the sled stops
        force = contact * (plateau * (1 + rate_effect * velocity / 10) + 0.5 * friction)
        forces.append(force)
        crush = crush + step * velocity
        velocity = np.maximum(velocity - step * force / MASS, 0)
    return {
        "force": crashuq.History(np.transpose(forces), TIME, unit="kN", time_unit="ms"),
        "crush": crashuq.KeyResult(crush, unit="mm"),
    }
