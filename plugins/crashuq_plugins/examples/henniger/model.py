"""A made-up model of a seat pull test, for illustration. It is no real seat.

The pull bends three plastic hinges in a row. Each is as strong as the sheets around it, and gives way quickly once
the load nears its strength. Most parts carry next to nothing.
"""

from __future__ import annotations

import numpy as np

# Each part's nominal thickness in mm and yield stress in MPa.
NOMINAL = {
    "backrest_tube": (2.5, 420),
    "recliner_plate": (3.0, 500),
    "seat_side": (2.0, 380),
    "front_leg": (2.5, 380),
    "rear_leg": (3.0, 420),
    "leg_bracket": (3.0, 350),
    "cross_tube": (2.0, 350),
    "seat_rail": (2.0, 500),
    "rail_clamp": (2.5, 500),
    "belt_bracket": (3.0, 420),
    "buckle_bracket": (3.0, 420),
    "floor_panel": (0.9, 220),
    "floor_doubler": (1.5, 300),
    "front_member": (1.5, 300),
    "rear_member": (1.8, 340),
    "side_member": (2.0, 340),
    "sill": (1.2, 300),
    "tunnel": (1.0, 220),
    "wheel_house": (0.9, 200),
    "backing_plate": (3.0, 280),
}
# Each hinge: its nominal strength in kN, the anchorage's travel in mm at that load, and the parts' shares in it.
HINGES = (
    (14.4, 100.0, {"recliner_plate": 0.6, "backrest_tube": 0.3, "seat_side": 0.1}),
    (15.0, 70.0, {"rear_leg": 0.5, "leg_bracket": 0.25, "seat_rail": 0.15, "rail_clamp": 0.1}),
    (14.7, 80.0, {"rear_member": 0.55, "floor_doubler": 0.25, "floor_panel": 0.1, "backing_plate": 0.1}),
)
ALLOWED_TRAVEL = 290.0


def simulate(
    pull_force: np.ndarray, youngs_modulus: np.ndarray, friction: np.ndarray, **sheets: np.ndarray
) -> dict[str, np.ndarray]:
    """The anchorage's distance to the limit, and its velocity at the end. Each argument holds a value for each run."""
    # A sheet's plastic moment grows with its yield stress and the square of its thickness.
    strength = {
        part: (sheets[f"t_{part}"] / thickness) ** 2 * sheets[f"ys_{part}"] / stress
        for part, (thickness, stress) in NOMINAL.items()
    }
    load = pull_force * (1.05 - 0.05 * friction)
    travel = 3.5 * load / youngs_modulus / np.mean(list(strength.values()), axis=0)
    velocity = np.zeros_like(travel)
    for nominal, reach, shares in HINGES:
        usage = load / (nominal * sum(share * strength[part] for part, share in shares.items()))
        travel = travel + reach * usage**3
        velocity = velocity + 0.12 * usage**10
    return {"distance": ALLOWED_TRAVEL - travel, "final_velocity": velocity}
