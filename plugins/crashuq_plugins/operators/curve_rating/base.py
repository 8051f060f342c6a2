"""What `iso-18571` and `cora` share: channels and their weights, repeats of the test, and an even grid."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Literal

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, InputError, KeyResult, Output, Signature, option
from crashuq_plugins.operators.base import shared_unit
from crashuq_plugins.operators.grids import running_integral, times_of
from crashuq_plugins.operators.references import Channel, Reference, ReferenceFile, ReferenceOperator

Test = Callable[[Array], Array]
"""A function that gives the test at any times, in one row or one for each run. Beyond its ends it keeps its value."""

MIN_STEPS = 20
"""With fewer steps, a shift and a slope mean nothing."""
_MIN_OWN_STEPS = 100
"""A test with fewer steps than this is rated on so many, so that the simulation counts between them."""
_WORKING_COPIES = 16
"""About so many arrays of a block's size are held while it is rated."""
_LEAST_OVERLAP = 0.02
"""A test that covers less than this share of a run has its times in another unit."""
_IGNORABLE_SIGNAL = 0.05
"""The runs may leave out this share of the integral of the test's square without a warning."""


@attrs.frozen
class CurveRating(ReferenceOperator):
    """A score from 0 to 1 for how well curves match a test."""

    max_steps: ClassVar[int]

    of: tuple[str, ...] = option("The simulated curve, or several channels.")  # type: ignore[assignment]
    reference: tuple[tuple[str | ReferenceFile, ...], ...] = option(
        'The test: a reader\'s options, such as { file = "test.csv", unit = "g" }, or another output. A list holds '
        "repeats of the test. For several channels, a list with such an entry for each."
    )
    weights: Literal["equal", "amplitude"] | tuple[float, ...] = option(
        'The weight of each channel, in any scale. "amplitude" weights the axes of a sensor by their peaks in the '
        "test, as for Euro NCAP.",
        "equal",
        at_least=0,
    )
    repeats: Literal["mean-curve", "mean-score"] = option(
        "Rate against the mean curve of the repeats, or against each and take the mean of the scores.", "mean-curve"
    )
    step: float | None = option("The step of the even grid on which the curves are compared.", None, above=0)
    result: str = option("The score, or one of its parts.", "overall")

    @abstractmethod
    def rate(self, curves: Array, test: Test, time: Array, wanted: str | None) -> dict[str, Array]:
        """The parts of the score of curves (runs, steps) on the even `time`: all, or at least the one `wanted`."""

    def default_step(self, channel: Channel) -> float | None:
        """The method's own step, or `None` for that of the test."""
        return None

    def validate(self) -> None:
        super().validate()
        channels = len(self.of)
        if not channels or len(set(self.of)) < channels:
            raise InputError("'of' must name each curve once.")
        with crashuq.under_key("reference"):
            if channels > 1 and len(self.reference) != channels:
                raise InputError(
                    f"give a list with one entry for each of the {channels} channels, in their order, such as "
                    '[{ file = "test.csv", column = "ax" }, ...].'
                )
            counts = {len(repeats) for repeats in self.references().values()}
            if len(counts) > 1 or 0 in counts:
                raise InputError("each channel needs the same number of repeats, and at least one.")
        if isinstance(self.weights, tuple) and (len(self.weights) != channels or not any(self.weights)):
            with crashuq.under_key("weights"):
                raise InputError(f"give {channels} numbers, one for each channel, and not all 0.")

    def references(self) -> Mapping[str, Sequence[Reference]]:
        if len(self.of) == 1:
            return {self.of[0]: [item for entry in self.reference for item in entry]}
        return dict(zip(self.of, self.reference, strict=True))

    def signature(self, *inputs: Signature) -> Signature:
        shared = self.shared_signatures(*inputs)
        if self.weights == "amplitude":
            with crashuq.under_key("weights"):
                shared_unit(self.of, [item.unit for item in shared.values()])
        return Signature(KeyResult)

    def compute(self, result: Signature, *inputs: History) -> Output:
        channels = self.channels(*inputs)
        total = np.zeros(len(inputs[0]))
        for channel, weight in zip(channels, self.channel_weights(channels), strict=True):
            if weight.any():
                total += weight * self.parts(channel, self.result)[self.result]
        return KeyResult(total, unit=result.unit)

    def channel_weights(self, channels: Sequence[Channel]) -> Array:
        """Weights that add up to 1, of shape (channels, 1), or (channels, runs) if the references differ by run."""
        if self.weights == "amplitude":
            _, scales = shared_unit(self.of, [channel.curve.unit for channel in channels])
            peaks = [np.abs(_mean_of(channel.references)(channel.time)).max(axis=1) for channel in channels]
            weights = np.array(np.broadcast_arrays(*peaks)) * np.array(scales)[:, None]
        else:
            weights = np.array([1.0] * len(channels) if self.weights == "equal" else self.weights)[:, None]
        weights = np.where(weights.any(axis=0), weights, 1.0)  # a test that is all 0 is refused when it is rated
        return np.asarray(weights / weights.sum(axis=0))

    def parts(self, channel: Channel, wanted: str | None = None) -> dict[str, Array]:
        """One channel's score and its parts for each run: all, or at least the one `wanted`. NaN marks a gap."""
        if self.start is None and self.end is None:
            _check_overlap(channel)
        time = self._grid(channel)
        runs = len(channel.curve)
        is_measured = all(isinstance(item, ReferenceFile) for item in self.references()[channel.name])
        parts = {wanted: np.zeros(runs)} if wanted else {}
        for rows in crashuq.row_blocks(runs, _WORKING_COPIES * len(time)):
            curves = crashuq.interpolate(channel.curve.values[rows], times_of(channel.curve), time).astype(float)
            repeats = [item.with_values(item.values[rows]) if len(item) > 1 else item for item in channel.references]
            groups = [repeats] if self.repeats == "mean-curve" else [[item] for item in repeats]
            for test in map(_mean_of, groups):
                peaks = np.abs(test(time)).max(axis=1)
                if is_measured and not peaks.any():
                    raise InputError(
                        f"the reference of '{channel.name}' is 0 from {time[0]:.6g} to {time[-1]:.6g}, so nothing can "
                        "be rated against it. Check its column and the interval."
                    )
                is_defined = np.isfinite(curves).all(axis=1) & (peaks > 0)
                with np.errstate(all="ignore"):
                    rated = self.rate(np.nan_to_num(curves, posinf=0, neginf=0), test, time, wanted)
                for name, values in rated.items():
                    parts.setdefault(name, np.zeros(runs))[rows] += np.where(is_defined, values, np.nan) / len(groups)
        return parts

    def _grid(self, channel: Channel) -> Array:
        start = channel.time[0]
        duration = channel.time[-1] - start
        step = self.step * self.time_scale(channel.curve.time_unit) if self.step else self.default_step(channel)
        if step is None:
            finest = min(np.median(np.diff(times_of(item))) for item in channel.references)
            step = duration / max(round(duration / finest), _MIN_OWN_STEPS)
        count = math.floor(duration / step + 1e-3) if duration else 0  # rounding must not lose the last step
        if not MIN_STEPS <= count <= self.max_steps:
            raise InputError(
                f"'{channel.name}' would be rated on {count:,} steps from {start:.6g} to {start + duration:.6g}, and "
                f"{MIN_STEPS} to {self.max_steps:,} are allowed. Check the time units, or set start, end or step."
            )
        return np.asarray(start + step * np.arange(count + 1))


def _mean_of(repeats: Sequence[History]) -> Test:
    def test(time: Array) -> Array:
        each = [crashuq.interpolate(item.values, times_of(item), time).astype(float) for item in repeats]
        return np.asarray(sum(each) / len(each))

    return test


def _check_overlap(channel: Channel) -> None:
    """Tests are recorded for longer than runs last, which matters only if something happens in that time."""
    start = channel.time[0]
    end = channel.time[-1]
    share_of_run = (end - start) / (np.ptp(channel.curve.time) or np.inf)
    if share_of_run < _LEAST_OVERLAP:
        raise InputError(
            f"'{channel.name}' and its reference share only the times {start:.6g} to {end:.6g}. State the reference's "
            "time_unit, or choose that interval with start and end."
        )
    test = channel.references[0]
    signal = running_integral(np.square(test.values[:1], dtype=float), times_of(test))
    rated_signal = np.diff(crashuq.interpolate(signal, times_of(test), np.array([start, end])))
    misses_the_test = (rated_signal < (1 - _IGNORABLE_SIGNAL) * signal[:, -1]).any()
    if misses_the_test or share_of_run < 0.5:
        crashuq.warn(
            f"'{channel.name}' and its reference cover different times, and only the time that they share is rated. "
            "Check their time units and zero points; start and end choose the time on purpose."
        )


def corridor_score(curves: Array, test: Array, inner: float, outer: float) -> Array:
    """The mean over time of 1 inside the inner corridor, 0 outside the outer, and a parabola between.

    `inner` and `outer` are the corridors' half widths, as shares of the test's peak.
    """
    deviation = np.abs(curves - test) / np.abs(test).max(axis=1, keepdims=True)
    return np.asarray(np.square(np.clip((outer - deviation) / (outer - inner), 0, 1)).mean(axis=1))


def window_products(short: Array, long: Array) -> Array:
    """The dot product of each row of `short` with every window of that length in `long`, from the first to the last."""
    from scipy import fft

    size = fft.next_fast_len(long.shape[1], real=True)
    products = fft.irfft(fft.rfft(short, size).conj() * fft.rfft(long, size), size)
    return np.asarray(products[:, : long.shape[1] - short.shape[1] + 1])


def window_sums(values: Array, length: int) -> Array:
    """The sum over every window of this length in each row, from the first window to the last."""
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running[:, length:] - running[:, :-length]


def best_shift(correlations: Array) -> Array:
    """The shift of each row's highest correlation, whose columns stand for the shifts -m to m.

    Of those that are equal but for rounding, it is the shortest, and then the negative one. NaN never wins.
    """
    reach = correlations.shape[1] // 2
    shifts = np.array(sorted(range(-reach, reach + 1), key=abs))
    ordered = np.nan_to_num(correlations[:, shifts + reach], nan=-2, posinf=-2, neginf=-2)
    is_best = ordered >= ordered.max(axis=1, keepdims=True) - 1e-12
    return np.asarray(shifts[is_best.argmax(axis=1)])
