"""Two published crash problems as formulas, for the tests and benchmarks of `optimize`."""

import zlib

import numpy as np

# Car side impact: Gu et al. 2001, with the bounds of Deb et al. 2009.
SIDE_RANGES = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
SIDE_STDS = [0.03, 0.03, 0.03, 0.03, 0.05, 0.03, 0.03, 0.006, 0.006, 10, 10]
SIDE_MEANS = [0.345, 0.192, 0, 0]
SIDE_LIMITS = {
    "abdomen": 1,
    "vc_upper": 0.32,
    "vc_middle": 0.32,
    "vc_lower": 0.32,
    "rib_upper": 32,
    "rib_middle": 32,
    "rib_lower": 32,
    "pubic_force": 4,
    "b_pillar": 9.9,
    "front_door": 15.7,
}
SIDE_PARAMETERS = {
    f"x{number}": {"design": list(ends), "scatter": {"name": "normal", "std": std}}
    for number, (ends, std) in enumerate(zip(SIDE_RANGES, SIDE_STDS, strict=False), 1)
} | {
    f"x{number}": {"distribution": {"name": "normal", "mean": mean, "std": std}}
    for number, (mean, std) in enumerate(zip(SIDE_MEANS, SIDE_STDS[7:], strict=True), 8)
}


def side_impact(x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11):
    vc_upper = 0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5 + 0.0008757 * x5 * x10
    vc_upper += 0.08045 * x6 * x9 + 0.00139 * x8 * x11 + 0.00001575 * x10 * x11
    vc_middle = 0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6 - 0.018 * x2 * x7
    vc_middle += 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6 + 0.0007715 * x5 * x10 - 0.0005354 * x6 * x10
    vc_middle += 0.00121 * x8 * x11 + 0.00184 * x9 * x10 - 0.018 * x2**2
    rib_upper = 28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.77 * x7 * x8
    rib_middle = 33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8 - 0.0215 * x5 * x10
    front_door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11
    return {
        "mass": 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 0.00001 * x6 + 2.73 * x7,
        "abdomen": 1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10,
        "vc_upper": vc_upper,
        "vc_middle": vc_middle,
        "vc_lower": 0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2,
        "rib_upper": rib_upper + 0.32 * x9 * x10,
        "rib_middle": rib_middle - 9.98 * x7 * x8 + 22 * x8 * x9,
        "rib_lower": 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
        "pubic_force": 4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2,
        "b_pillar": 10.58
        - 0.674 * x1 * x2
        - 1.95 * x2 * x8
        + 0.02054 * x3 * x10
        - 0.0198 * x4 * x10
        + 0.028 * x6 * x10,
        "front_door": front_door - 0.000786 * x11**2,
    }


def noisy_side_impact(**inputs):
    """Each output but the mass scatters by 2 % of its value. As in a solver, one point always gives one result."""
    outputs = side_impact(**inputs)
    points = np.column_stack(list(inputs.values()))
    noise = np.array([np.random.default_rng(zlib.crc32(x.tobytes())).normal(1, 0.02, len(SIDE_LIMITS)) for x in points])
    return outputs | {name: outputs[name] * factors for name, factors in zip(SIDE_LIMITS, noise.T, strict=True)}


def side_impact_truth(design, noise=0.0, count=1_000_000):
    """The mass, each limit's probability, and that of all at once, by plain Monte Carlo."""
    rng = np.random.default_rng(1)
    centre = np.array([*design.values(), *SIDE_MEANS])
    outputs = side_impact(*(centre[:, None] + np.array(SIDE_STDS)[:, None] * rng.standard_normal((11, count))))
    is_met = np.array([outputs[n] * (rng.normal(1, noise, count) if noise else 1) <= v for n, v in SIDE_LIMITS.items()])
    return side_impact(*centre)["mass"], is_met.mean(axis=1), is_met.all(axis=0).mean()


def side_impact_analysis(each=None, together=None):
    asked = {} if each is None else {"probability": each}
    constraints = [{"output": name, "at_most": limit, **asked} for name, limit in SIDE_LIMITS.items()]
    return {"method": "optimize", "minimize": "mass", "constraints": constraints, "probability": together}


# Frontal structure: Liao et al. 2008.
FRONTAL_PARAMETERS = {f"x{number}": {"design": [1.0, 3.0]} for number in range(1, 6)}
FRONTAL_REFERENCE = (1864.72022, 11.81993945, 0.2903999384)
FRONTAL_HYPERVOLUME = 246.816


def frontal(x1, x2, x3, x4, x5):
    pulse = 6.5856 + 1.15 * x1 - 1.0427 * x2 + 0.9738 * x3 + 0.8364 * x4 - 0.3695 * x1 * x4 + 0.0861 * x1 * x5
    intrusion = -0.0551 + 0.0181 * x1 + 0.1024 * x2 + 0.0421 * x3 - 0.0073 * x1 * x2 + 0.024 * x2 * x3
    return {
        "mass": 1640.2823 + 2.3573285 * x1 + 2.3220035 * x2 + 4.5688768 * x3 + 7.7213633 * x4 + 4.4559504 * x5,
        "pulse": pulse + 0.3628 * x2 * x4 - 0.1106 * x1**2 - 0.3437 * x3**2 + 0.1764 * x4**2,
        "intrusion": intrusion
        - 0.0118 * x2 * x4
        - 0.0204 * x3 * x4
        - 0.008 * x3 * x5
        - 0.0241 * x2**2
        + 0.0109 * x4**2,
    }


def frontal_share(X):
    """The share of the true front's hypervolume that these designs dominate, on the true function."""
    import moocore

    return moocore.hypervolume(np.column_stack(list(frontal(*np.transpose(X)).values())), ref=FRONTAL_REFERENCE) / (
        FRONTAL_HYPERVOLUME
    )
