"""The limits of Euro NCAP's 2026 crash protection rating, from the workbook of euroncap-rating-2026 5.4.9.

Each pair is the higher and the lower performance limit. Where they are equal, the criterion is passed or failed.
"""

from __future__ import annotations

from crashuq_plugins.ratings.criteria import UNITLESS

Limits = dict[str, tuple[float, float]]

UNITS = {
    "hic15": UNITLESS,
    "head_3ms": "g",
    "head_peak": "g",
    "neck_shear": "kN",
    "neck_tension": "kN",
    "neck_extension": "Nm",
    "chest_deflection": "mm",
    "chest_3ms": "g",
    "viscous_criterion": "m/s",
    "abdomen_deflection": "mm",
    "pubic_force": "kN",
    "acetabulum_force": "kN",
    "femur_force": "kN",
    "knee_displacement": "mm",
    "tibia_index": UNITLESS,
    "tibia_force": "kN",
}

_ADULT_HEAD: Limits = {"hic15": (500, 700), "head_3ms": (72, 80), "head_peak": (80, 80)}
_CHILD_HEAD: Limits = _ADULT_HEAD | {"head_3ms": (60, 80)}
_MALE_50: Limits = _ADULT_HEAD | {
    "neck_shear": (1.9, 3.1),
    "neck_tension": (2.7, 3.3),
    "neck_extension": (42, 57),
    "femur_force": (3.8, 9.1),
    "knee_displacement": (6, 15),
    "tibia_index": (0.4, 1.3),
    "tibia_force": (2, 8),
}
_THOR_50: Limits = _MALE_50 | {"abdomen_deflection": (88, 88), "acetabulum_force": (3.3, 4.1)}
_HYBRID_III_05: Limits = _ADULT_HEAD | {
    "neck_shear": (1.2, 2),
    "neck_tension": (1.7, 2.6),
    "neck_extension": (36, 49),
    "viscous_criterion": (0.5, 1),
    "femur_force": (2.6, 6.2),
    "knee_displacement": (6, 15),
    "tibia_index": (1.3, 1.3),
    "tibia_force": (8, 8),
}

DUMMIES: dict[str, Limits] = {
    "thor-50-mpdb": _THOR_50 | {"chest_deflection": (35, 60)},
    "thor-50-full-width": _THOR_50 | {"chest_deflection": (29, 54)},
    "hybrid-iii-05": _HYBRID_III_05 | {"chest_deflection": (18, 34)},
    "hybrid-iii-05-high-severity": _HYBRID_III_05 | {"chest_deflection": (22, 42)},
    "hybrid-iii-50": _MALE_50 | {"chest_deflection": (20, 42), "viscous_criterion": (0.5, 1)},
    "hybrid-iii-95": _ADULT_HEAD
    | {
        "neck_shear": (2.3, 3.8),
        "neck_tension": (3.3, 4),
        "neck_extension": (56, 76),
        "chest_deflection": (28, 55),
        "viscous_criterion": (0.5, 1),
        "femur_force": (4.8, 11.5),
        "knee_displacement": (6, 17),
        "tibia_index": (1.3, 1.3),
        "tibia_force": (10, 10),
    },
    "worldsid-50": {
        "hic15": (500, 700),
        "head_3ms": (72, 80),
        "chest_deflection": (28, 50),
        "abdomen_deflection": (47, 65),
        "pubic_force": (1.7, 2.8),
    },
    "q6-frontal": _CHILD_HEAD | {"neck_tension": (1.7, 2.62), "neck_extension": (36, 36), "chest_deflection": (30, 42)},
    "q10-frontal": _CHILD_HEAD
    | {"neck_tension": (1.7, 2.62), "neck_extension": (49, 49), "chest_deflection": (56, 56), "chest_3ms": (41, 55)},
    "q6-side": _CHILD_HEAD | {"neck_tension": (2.4, 2.4), "chest_3ms": (67, 67)},
    "q10-side": _CHILD_HEAD | {"neck_tension": (2.2, 2.2), "chest_3ms": (67, 67)},
}
