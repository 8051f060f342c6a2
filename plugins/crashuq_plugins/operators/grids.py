"""Time grids: bringing inputs onto one, cutting them, and integrating over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, Field, InputError, RunError, Series, option, units
from crashuq_plugins.operators.base import CheckedOperator, shared_time_unit

Mover = Callable[[Array], Array]
"""A function that interpolates values, along their last axis, from one time grid to another."""

_SAME_TIME = 1e-3
"""Times closer than this share of a step count as one."""
_END_SLACK = 0.05
"""A solver may stop short of its end time by this share of a step."""
_MAX_REFINEMENT = 8
"""An uneven curve is moved to at most this many times as many steps as it has."""
_STEPS_IN_SPAN = 5
"""A criterion warns if fewer steps than this fall into the time that it looks at."""
_LONGEST_STEP_MS = 1.0
"""It also warns of steps that are longer than this, as an impact on a dummy may be over in a few of them."""


def times_of(series: Series) -> Array:
    return np.asarray(series.time, float)


def merged(time: Array, further: Array) -> Array:
    """`time` with those of `further` that it does not hold, apart from rounding."""
    if len(time) < 2:
        return np.union1d(time, further)
    right = np.clip(np.searchsorted(time, further), 1, len(time) - 1)
    gap = np.minimum(np.abs(further - time[right - 1]), np.abs(further - time[right]))
    return np.union1d(time, further[gap > _SAME_TIME * (time[right] - time[right - 1])])


def mover(time: Array, new_time: Array) -> Mover:
    """A function that takes values on `time` to `new_time`."""
    if np.array_equal(time, new_time):
        return lambda values: values
    return lambda values: crashuq.interpolate(values, time, new_time)


def even_grid(time: Array) -> Array:
    """Evenly spaced times for a filter or a difference formula, from the first of `time` to the last or just beyond.

    Where the steps only jitter, the grid has their mean length and so stays close to the curve's own times;
    interpolating halfway between those would damp the curve. Otherwise it has the shortest step.
    """
    steps = np.diff(time)
    duration = time[-1] - time[0]
    if np.ptp(steps) <= 1e-6 * steps.min():
        return time
    regular = steps[:-1] if len(steps) > 1 else steps  # a solver's last step is often short
    drift = np.abs(np.cumsum(regular - regular.mean())).max()
    only_jitters = regular.max() < 1.5 * regular.min() and drift < regular.min()
    shortest = max(steps.min(), duration / len(steps) / _MAX_REFINEMENT)
    step = regular.mean() if only_jitters else shortest
    count = math.ceil(duration / step - 0.01)  # rounding must not add a step
    return time[0] + step * np.arange(count + 1)


def common_grid(names: Sequence[str], inputs: Sequence[Series], *, warn: bool = True) -> tuple[Array, list[Mover]]:
    """One time grid for several curves or fields.

    Args:
        names: The inputs' names, for messages.
        inputs: The curves or fields.
        warn: Whether to warn if a part of an input lies outside the time that all share.

    Returns:
        All inputs' times within the span that they share, in the first one's unit, and each input's mover to them.
    """
    _require_same_nodes({name: item for name, item in zip(names, inputs, strict=True) if isinstance(item, Field)})
    _, scales = shared_time_unit(names, inputs)
    grids = [times_of(item) * scale for item, scale in zip(inputs, scales, strict=True)]
    time = grids[0]
    for grid in grids[1:]:
        time = time if np.array_equal(time, grid) else merged(time, grid)
    start = max(grid[0] - _SAME_TIME * _longest_step(grid[:2]) for grid in grids)
    end = min(grid[-1] + _SAME_TIME * _longest_step(grid[-2:]) for grid in grids)
    time = time[(time >= start) & (time <= end)]
    if not len(time):
        raise InputError(f"{_listed(names)} have no time in common. Check their time units and offsets.")
    slack = 1.5 * max(_longest_step(grid) for grid in grids)
    if warn and any(grid[0] < start - slack or grid[-1] > end + slack for grid in grids):
        crashuq.warn(
            f"{_listed(names)} cover different times, and only the time that they share is used. Check that none is "
            "cut off; the operator 'window' chooses the time on purpose."
        )
    return time, [mover(grid, time) for grid in grids]


def _require_same_nodes(fields: Mapping[str, Field]) -> None:
    names = list(fields)
    for name in names[1:]:
        first = fields[names[0]]
        if fields[name].directions != first.directions or not np.array_equal(fields[name].node_ids, first.node_ids):
            raise InputError(f"the fields '{names[0]}' and '{name}' need the same nodes and directions.")


def _longest_step(time: Array) -> float:
    return float(np.diff(time).max(initial=0))


def _listed(names: Sequence[str]) -> str:
    return crashuq.list_names(f"'{name}'" for name in dict.fromkeys(names))


def within(name: str, time: Array, moment: float, unit: str | None) -> float:
    """`moment` if the curve covers it. A curve is never extended, so the run fails otherwise."""
    slack = _END_SLACK * np.ptp(time) / max(1, len(time) - 1)
    if not time[0] - slack <= moment <= time[-1] + slack:
        label = f" {unit}" if unit else ""
        raise RunError(f"'{name}' covers {time[0]:.6g} to {time[-1]:.6g}{label}, and {moment:.6g}{label} is needed")
    return float(np.clip(moment, time[0], time[-1]))


def check_resolution(name: str, time: Array, span_ms: float) -> None:
    """Refuse a curve, over seconds, that cannot show what happens within `span_ms`. Its time unit is often wrong.

    A curve that only just can gets a warning.
    """
    step_ms = 1000 * np.median(np.diff(time)) if len(time) > 1 else 0.0
    if step_ms > span_ms * (1 + _SAME_TIME):
        raise InputError(
            f"the steps of '{name}' are {step_ms:.4g} ms long, too coarse for a criterion over {span_ms:g} ms. "
            "Check its time unit, or let the solver write it more often."
        )
    if 1000 * (time[-1] - time[0]) < span_ms / 30:
        raise InputError(
            f"'{name}' lasts {1000 * (time[-1] - time[0]):.4g} ms, too short for a criterion over {span_ms:g} ms. "
            "Check its time unit."
        )
    advised_ms = min(span_ms / _STEPS_IN_SPAN, _LONGEST_STEP_MS)
    if step_ms > 1.02 * advised_ms:  # a solver's steps are slightly longer than it was asked for
        crashuq.warn(
            f"The steps of '{name}' are {step_ms:.2g} ms long, so an injury criterion may miss a peak or take noise "
            f"for one. Let the solver write it at least every {advised_ms:.2g} ms."
        )


def cut(time: Array, start: float, end: float) -> Array:
    """The times from `start` to `end`, both included."""
    margin = _SAME_TIME * min(end - start, np.diff(time).min(initial=np.inf))
    return np.unique([start, *time[(time > start + margin) & (time < end - margin)], end])


def running_integral(values: Array, time: Array) -> Array:
    """The trapezoidal integral along the last axis, from 0 at the first time. Each curve may have its own `time`."""
    integral = np.zeros(values.shape)
    trapezoids = (values[..., 1:] + values[..., :-1]) * (np.diff(time) / 2)
    np.cumsum(trapezoids, axis=-1, out=integral[..., 1:])
    return integral


@attrs.frozen
class TimedOperator(CheckedOperator):
    """An operator with options that are times."""

    of: str = option("The output to work on.")
    time_unit: str | None = option("The unit of the times in these options; by default the curve's own.", None)

    def time_scale(self, own_unit: str | None) -> float:
        """The factor from the options' times to the curve's unit. It refuses units that do not fit."""
        if self.time_unit is None:
            return 1.0
        return 1 / units.factor(own_unit, self.time_unit, what=f"the time of '{self.inputs()[0]}'")


@attrs.frozen
class IntervalOperator(TimedOperator):
    """An operator on a stretch of a curve."""

    start: float | None = option("Where the interval starts; by default with the curve.", None)
    end: float | None = option("Where the interval ends; by default with the curve.", None)

    def validate(self) -> None:
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError(f"the interval from {self.start:g} to {self.end:g} is empty. Put start before end.")

    def interval(self, time: Array, unit: str | None, name: str | None = None) -> tuple[float, float]:
        """The start and the end, in the unit of the curve's `time`. `name` is the curve's, if `of` names several."""
        scale = self.time_scale(unit)
        name = name or self.of
        start = time[0] if self.start is None else within(name, time, self.start * scale, unit)
        end = time[-1] if self.end is None else within(name, time, self.end * scale, unit)
        return float(start), float(end)
