"""Probability distributions, stated as engineers state them."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from crashuq._base.errors import InputError, suggest
from crashuq._data.levels import Array
from crashuq._plugin_system.options import Options, option

# The sets of keys that state each named distribution.
NAMED: dict[str, tuple[tuple[str, ...], ...]] = {
    "uniform": (("lower", "upper"), ("mean", "std")),
    "normal": (("mean", "std"),),
    "lognormal": (("mean", "std"),),
    "truncated-normal": (("mean", "std", "lower", "upper"),),
    "triangular": (("lower", "mode", "upper"), ("mean", "std")),
    "weibull": (("mean", "std"), ("shape", "scale")),
    "gumbel": (("mean", "std"),),
    "gamma": (("mean", "std"), ("shape", "scale")),
    "beta": (("mean", "std", "lower", "upper"), ("a", "b", "lower", "upper")),
}
_OFFSETS = ("mean", "lower", "mode", "upper", "loc")  # in a scatter, these count from the chosen value
_ALIASES = {"log-normal": "lognormal", "gaussian": "normal", "truncated": "truncated-normal"}


@attrs.frozen
class Distribution(Options):
    """A named distribution, or any continuous one of `scipy.stats` with SciPy's own arguments.

    Where a `Parameter` expects one, a dict or a frozen SciPy distribution will do.

    >>> crashuq.Distribution.from_value({"name": "normal", "mean": 1.5, "std": 0.05})
    Distribution(name='normal', arguments={'mean': 1.5, 'std': 0.05})
    """

    written_as: ClassVar[str] = "a table"

    name: str = option("The distribution's name.")
    arguments: dict[str, float] = option("Its arguments, such as mean and std.", factory=dict)

    @classmethod
    def from_value(cls, value: Any) -> Self:
        """The distribution for a name, a table of `name` and the arguments, or a frozen SciPy distribution."""
        if isinstance(value, str):
            return cls(name=value)
        if hasattr(value, "dist"):  # a frozen SciPy distribution
            keys = [*(value.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            arguments = dict(zip(keys, value.args, strict=False)) | value.kwds
            return cls(name=f"scipy.{value.dist.name}", arguments=arguments)
        if not isinstance(value, Mapping) or "name" not in value:
            raise InputError('expected a table such as { name = "normal", mean = 1.5, std = 0.05 }.')
        return cls(name=value["name"], arguments={key: item for key, item in value.items() if key != "name"})

    def to_value(self) -> Any:
        return {"name": self.name, **self.arguments}

    def _about(self, value: float) -> Distribution:
        """Taken as a scatter: the distribution about a chosen `value`. `cov` may stand for `std`, as a share of it."""
        given = dict(self.arguments)
        if "cov" in given:
            if "std" in given or not given["cov"] * abs(value) > 0:
                raise InputError("cov stands in place of std, and must be above 0, as must the design values' size.")
            given["std"] = given.pop("cov") * abs(value)
        if given.get("mean", 0) != 0:
            raise InputError("the mean of a scatter is the chosen value. Remove mean; nominal sets the present design.")
        if not given.get("lower", 0) <= 0 <= given.get("upper", 0):
            raise InputError("lower and upper count from the chosen value, as in lower = -0.1 and upper = 0.1.")
        if "std" in given:
            given["mean"] = 0.0
        if not given.keys() & set(_OFFSETS):
            raise InputError('a scatter needs std, cov, or lower and upper, as in { name = "normal", std = 0.05 }.')
        moved = {key: number + value if key in _OFFSETS else number for key, number in given.items()}
        return Distribution(name=self.name, arguments=moved)

    def marginal(self, limits: tuple[float, float] | None) -> Marginal:
        """The distribution, truncated to `limits`, which also stand in for `lower` and `upper`."""
        return _marginal(self.name, tuple(self.arguments.items()), limits)


class Marginal:
    """A continuous distribution between two limits, accurate in both tails. Its methods are named as in SciPy.

    Attributes:
        frozen: The SciPy distribution before truncation.
        lower, upper: The ends of the support after truncation.
        below, above: The probabilities that are cut off at these ends.
        mass: The probability that is left.
    """

    def __init__(self, frozen: Any, limits: tuple[float, float] | None) -> None:
        support = frozen.support()
        if np.isnan(support).any():
            raise InputError("these arguments give no distribution. Check their signs and their order.")
        self.frozen = frozen
        self.lower = float(max(support[0], limits[0]) if limits else support[0])
        self.upper = float(min(support[1], limits[1]) if limits else support[1])
        self.below = float(frozen.cdf(self.lower))
        self.above = float(frozen.sf(self.upper))
        if self.below > 0.5:  # in the upper tail, the survival function keeps the digits that the CDF loses
            self.mass = float(frozen.sf(self.lower) - self.above)
        else:
            self.mass = float(frozen.cdf(self.upper) - self.below)
        if not self.mass > 1e-9:
            raise InputError(f"the distribution has next to no probability in the range {limits}. Check the units.")

    def ppf(self, probability: Array) -> Array:
        return np.clip(self.frozen.ppf(self.below + probability * self.mass), self.lower, self.upper)

    def isf(self, probability: Array) -> Array:
        return np.clip(self.frozen.isf(self.above + probability * self.mass), self.lower, self.upper)

    def cdf(self, values: Array) -> Array:
        return np.clip((self.frozen.cdf(values) - self.below) / self.mass, 0, 1)

    def sf(self, values: Array) -> Array:
        return np.clip((self.frozen.sf(values) - self.above) / self.mass, 0, 1)

    def pdf(self, values: Array) -> Array:
        return np.where((values >= self.lower) & (values <= self.upper), self.frozen.pdf(values) / self.mass, 0)


@functools.lru_cache(maxsize=1024)
def _marginal(name: str, items: tuple[tuple[str, float], ...], limits: tuple[float, float] | None) -> Marginal:
    arguments = dict(items)
    name = name.strip().lower()
    own_name = _ALIASES.get(name.replace("_", "-"), name.replace("_", "-"))
    if own_name not in NAMED or "loc" in arguments:
        return Marginal(_from_scipy(name.removeprefix("scipy."), arguments), limits)
    given = _complete_arguments(name, own_name, arguments, limits)
    _check_arguments(name, own_name, given)
    frozen = _from_moments(own_name, given) if "mean" in given else _from_shape(own_name, given)
    return Marginal(frozen, limits)


def _complete_arguments(
    name: str, own_name: str, arguments: dict[str, float], limits: tuple[float, float] | None
) -> dict[str, float]:
    """The first set of keys in `NAMED` that the arguments fill, with `limits` standing in for lower and upper."""
    forms = NAMED[own_name]
    valid = {key for form in forms for key in form}
    for key in arguments:
        if key not in valid:
            raise InputError(f"unknown key '{key}' for the distribution '{name}'. {suggest(key, valid)}")
    ends = dict(zip(("lower", "upper"), limits or (), strict=False))
    if own_name != "truncated-normal":  # the others cannot reach to infinity
        ends = {key: end for key, end in ends.items() if math.isfinite(end)}
    available = ends | arguments
    for form in forms:
        if arguments.keys() <= set(form) <= available.keys():
            return {key: available[key] for key in form}
    ways = "; or ".join(", ".join(form) for form in forms)
    hint = " The parameter's range can stand for lower and upper." if "lower" in valid else ""
    raise InputError(f"the distribution '{name}' takes {ways}.{hint}")


def _check_arguments(name: str, own_name: str, given: dict[str, float]) -> None:
    for key in ("std", "shape", "scale", "a", "b"):
        if given.get(key, 1) <= 0:
            raise InputError(f"{key} must be above 0, got {given[key]}.")
    if given.get("lower", -math.inf) >= given.get("upper", math.inf):
        raise InputError(f"lower ({given['lower']}) must be below upper ({given['upper']}).")
    if own_name in ("lognormal", "weibull", "gamma") and given.get("mean", 1) <= 0:
        raise InputError(f"the mean of the distribution '{name}' must be above 0, got {given['mean']}.")


def _from_moments(name: str, given: dict[str, float]) -> Any:
    """The SciPy distribution with this mean and std, by the method of moments. A triangular one is symmetric."""
    from scipy import optimize, special, stats

    mean = given["mean"]
    std = given["std"]
    if name == "normal":
        return stats.norm(mean, std)
    if name == "truncated-normal":
        return stats.truncnorm((given["lower"] - mean) / std, (given["upper"] - mean) / std, mean, std)
    if name == "uniform":
        return stats.uniform(mean - 3**0.5 * std, 12**0.5 * std)
    if name == "triangular":
        return stats.triang(0.5, mean - 6**0.5 * std, 24**0.5 * std)
    if name == "gumbel":
        scale = std * 6**0.5 / math.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if name == "gamma":
        return stats.gamma((mean / std) ** 2, scale=std**2 / mean)
    if name == "beta":
        width = given["upper"] - given["lower"]
        unit_mean = (mean - given["lower"]) / width
        concentration = unit_mean * (1 - unit_mean) / (std / width) ** 2 - 1  # a + b
        if concentration <= 0:
            raise InputError("no beta distribution has this mean and std between its ends. Lower std, or widen them.")
        return stats.beta(unit_mean * concentration, (1 - unit_mean) * concentration, given["lower"], width)
    log_ratio = math.log1p((std / mean) ** 2)  # ln(E[X^2] / E[X]^2); for a log-normal, the variance of ln X
    if name == "lognormal":
        return stats.lognorm(log_ratio**0.5, scale=mean * math.exp(-log_ratio / 2))
    if not 1e-11 < log_ratio < 50:
        raise InputError("no Weibull distribution has this ratio of std to mean. Check both.")

    def mismatch(shape: float) -> float:
        """A Weibull's moments are E[X^n] = scale^n Gamma(1 + n / shape)."""
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - log_ratio

    shape = optimize.brentq(mismatch, 0.02, 1e6)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def _from_shape(name: str, given: dict[str, float]) -> Any:
    from scipy import stats

    if "shape" in given:
        return (stats.weibull_min if name == "weibull" else stats.gamma)(given["shape"], scale=given["scale"])
    lower = given["lower"]
    width = given["upper"] - given["lower"]
    if name == "beta":
        return stats.beta(given["a"], given["b"], lower, width)
    if name == "uniform":
        return stats.uniform(lower, width)
    if not lower <= given["mode"] <= given["upper"]:
        raise InputError(f"the mode ({given['mode']}) must lie between {lower} and {given['upper']}.")
    return stats.triang((given["mode"] - lower) / width, lower, width)


def _from_scipy(name: str, arguments: dict[str, float]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if isinstance(family, stats.rv_discrete):
        raise InputError(f"'{name}' is discrete. State such a parameter with the keys values and probabilities.")
    if not isinstance(family, stats.rv_continuous):
        raise InputError(f"unknown distribution '{name}'. {suggest(name, NAMED)} The names in scipy.stats work too.")
    shapes = (family.shapes or "").replace(",", " ").split()
    if {"mean", "std"} <= arguments.keys() and arguments.keys() - {"mean", "std"} == set(shapes):
        shape = {key: arguments[key] for key in shapes}
        mean, variance = family.stats(**shape)
        scale = arguments["std"] / np.sqrt(variance)
        return family(**shape, loc=arguments["mean"] - scale * mean, scale=scale)
    if not set(shapes) <= arguments.keys() <= {*shapes, "loc", "scale"}:
        raise InputError(
            f"the distribution '{name}' takes {', '.join([*shapes, 'loc', 'scale'])} (or mean and std in place "
            f"of the last two), got {', '.join(arguments) or 'nothing'}."
        )
    return family(**arguments)
