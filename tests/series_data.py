"""Curves, fields and jumps for the tests and benchmarks of their metamodels. All but `calculix` are made up."""

import numpy as np

from support import shared_data


def pulses(X, steps=60):
    """A peak whose height, time and width follow the first three inputs, which lie in [0, 1]."""
    height, when, width = X.T[:3, :, None]
    return (1 + height) * np.exp(-(((np.linspace(0, 1, steps) - 0.35 - 0.2 * when) / (0.1 + 0.05 * width)) ** 2))


def waves(X, nodes=12, time=None):
    """A field (runs, nodes, 3, steps) that the first three inputs move; the third direction moves very little."""
    time = np.linspace(0, 1, 9) if time is None else np.asarray(time)
    a, b, c = X.T[:3, :, None, None]
    place = np.linspace(0, 1, nodes)[:, None]
    along = (1 + a) * np.sin(3 * place + (2 + b) * time)
    return np.stack([along, (a + b**2) * place * time, 1e-4 * np.sin(2 * c) * place**2 * time], axis=2)


def jump(X):
    """A smooth trend, and a step of about its size across a slanted plane."""
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + 0.5 * X[:, 2] + 2 * (X[:, 0] + 0.6 * X[:, 1] > 0.8)


def relative_error(predicted, actual):
    """The mean squared error as a share of the run-to-run variance."""
    return float(np.mean((predicted - actual) ** 2) / np.var(actual, axis=0, dtype=float).mean())


def calculix():
    """The inputs of the 96 crash box runs, and their curves and field as (values, time) by name."""
    folder = shared_data() / "calculix"
    X = np.loadtxt(folder / "runs.csv", delimiter=",", skiprows=1, usecols=range(1, 7))
    curves, field = np.load(folder / "histories.npz"), np.load(folder / "field.npz")
    outputs = {f"{name} curve": (curves[name], curves["time"]) for name in ("displacement", "force")}
    return X, outputs | {"field": (field["displacement"], field["time"])}
