"""Physical tests: as a study states them, and as the few numbers that the model is compared with."""

from __future__ import annotations

from pathlib import Path

import attrs
import numpy as np

import crashuq
from crashuq import Array, History, InputError, KeyResult, option, units
from crashuq.toolkit.charts import quantity
from crashuq.toolkit.measurements import Measurement

MAX_WINDOWS = 40  # a curve is compared by its means over so many windows; 200 runs still give their covariance
_DRIFT_TIME = 0.2  # the correlation time of a curve's slow error, as a share of its duration
_REPEATS_SIGNIFICANCE = 0.01  # the chance that repeats are wrongly said to scatter more than stated
_NOTABLE_SHARE = 0.05  # if less of a test lies outside the simulated time, there is no warning


@attrs.frozen
class PhysicalTest(crashuq.Options):
    """What a physical test has measured of one output."""

    output: str = option("The key result or curve that was measured.")
    value: tuple[float, ...] = option("A key result's measured value, or a list of repeats.", ())
    path: tuple[Path | Measurement, ...] = option(
        "A curve's file, or a reader's table such as { file = \"test.csv\", column = 3 }, or a list of repeats.", ()
    )
    std: float = option("The standard deviation of one measurement's error.", above=0)
    unit: str | None = option("The unit of the measured values and of std; by default the output's.", None)
    correlation_time: float | None = option(
        "The time over which a curve's errors stay alike, in the output's time unit; 0 if each step's is independent. "
        "By default both noise and a slow drift are allowed for.",
        None,
        at_least=0,
    )

    def validate(self) -> None:
        if bool(self.value) == bool(self.path):
            raise InputError(f"give the test of '{self.output}' either a value (a key result) or a path (a curve).")
        if self.value and self.correlation_time is not None:
            raise InputError("correlation_time belongs to a curve. Remove it from a test with a value.")

    def measurements(self) -> list[Measurement]:
        """A curve's repeats."""
        unit = {"unit": self.unit} if self.unit else {}
        return [
            item if isinstance(item, Measurement) else Measurement.from_value({"file": item, **unit})
            for item in self.path
        ]


@attrs.frozen(eq=False)
class Observation(crashuq.Storable):
    """A test in its output's units. A key result is treated as a curve of one step.

    Attributes:
        output: The output's name.
        time: The test's steps; `None` for a key result.
        values: The mean of the repeats at each step.
        std: The standard deviation of that mean's error.
        correlation_time: As in `PhysicalTest`.
    """

    output: str
    time: Array | None
    values: Array
    std: float
    correlation_time: float | None = None

    @classmethod
    def of(cls, test: PhysicalTest, layout: crashuq.Output) -> Observation:
        """`test`, checked against the `layout` of its output and converted to its units."""
        to_output_unit = _unit_factor(test, layout)
        time = None
        if isinstance(layout, KeyResult) and test.value:
            repeats = to_output_unit * np.array(test.value)[:, None]
        elif isinstance(layout, History) and test.path:
            time, repeats = _curves_on_common_steps(test, layout)
        elif isinstance(layout, KeyResult):
            raise InputError(f"'{test.output}' is a key result. Give its test a value in place of the path.")
        else:
            raise InputError(f"'{test.output}' is a curve. Give its test a path in place of the value.")
        std = _std_of_one_repeat(test.output, repeats, to_output_unit * test.std, layout.unit)
        return cls(test.output, time, repeats.mean(axis=0), std / np.sqrt(len(repeats)), test.correlation_time)

    @property
    def _window_starts(self) -> Array:
        """The first step of each window. All windows have about as many steps."""
        steps = len(self.values)
        windows = min(steps, MAX_WINDOWS)
        return np.arange(windows) * steps // windows

    @property
    def _window_sizes(self) -> Array:
        return np.diff(self._window_starts, append=len(self.values))

    def window_means(self, values: Array) -> Array:
        """The means over each window of `values`, whose last axis has the test's steps."""
        return np.asarray(np.add.reduceat(values, self._window_starts, axis=-1) / self._window_sizes)

    def averaging_matrix(self, simulated: crashuq.Output) -> Array:
        """The matrix (steps of `simulated`, windows) that interpolates at the test's steps and takes window means."""
        if self.time is None or not isinstance(simulated, History):
            return np.ones((1, 1))
        steps = len(simulated.time)
        position = np.interp(self.time, simulated.time, np.arange(steps))
        before = position.astype(int)
        after = np.minimum(before + 1, steps - 1)
        window = np.repeat(np.arange(len(self._window_sizes)), self._window_sizes)
        matrix = np.zeros((steps, len(self._window_sizes)))
        np.add.at(matrix, (before, window), 1 - (position - before))
        np.add.at(matrix, (after, window), position - before)
        return np.asarray(matrix / self._window_sizes)

    def error_covariance(self) -> Array:
        """The covariance of the test's errors in the window means."""
        if self.time is None:
            return np.array([[self.std**2]])
        if self.correlation_time == 0:
            return np.diag(self.std**2 / self._window_sizes)
        if self.correlation_time is None:
            # Whether the error is noise or drift is unknown. Each gets the whole of std, and no window averages it out.
            centres = self.window_means(self.time)
            drift = np.exp(-np.abs(centres[:, None] - centres) / (_DRIFT_TIME * np.ptp(self.time)))
            return np.asarray(self.std**2 * (np.eye(len(centres)) + drift))
        by_step = [
            self.window_means(np.exp(-np.abs(self.time[rows, None] - self.time) / self.correlation_time))
            for rows in crashuq.row_blocks(len(self.time), len(self.time))
        ]
        return self.std**2 * self.window_means(np.concatenate(by_step).T)


def _unit_factor(test: PhysicalTest, layout: crashuq.Output) -> float:
    """From the unit of a test's value and std to that of its output."""
    if test.unit is None or test.unit == layout.unit:
        return 1.0
    if layout.unit is None:
        crashuq.warn(
            f"The test of '{test.output}' is in {test.unit}, so that output, which has no unit, is taken to be."
        )
        return 1.0
    return units.factor(test.unit, layout.unit, what=f"the test of '{test.output}'")


def _curves_on_common_steps(test: PhysicalTest, layout: History) -> tuple[Array, Array]:
    """Those steps of the first repeat that the others and the simulation cover, and each repeat's values there."""
    measurements = test.measurements()
    curves = [measurement.curve(like=layout) for measurement in measurements]
    file_unit = measurements[0].curve().unit
    if test.unit is None and file_unit and layout.unit and not np.isclose(units.factor(file_unit, layout.unit), 1):
        crashuq.warn(
            f"The test of '{test.output}' is in {file_unit}, and its std is taken to be in {layout.unit}, as the "
            "output is. State the key unit beside std."
        )
    time = curves[0].time
    start = max(curve.time[0] for curve in [layout, *curves])
    end = min(curve.time[-1] for curve in [layout, *curves])
    rounding = 1e-6 * np.ptp(time)
    is_covered = (time >= start - rounding) & (time <= end + rounding)
    spans = (
        f"test of '{test.output}' runs from {quantity(time[0])} to {quantity(time[-1], layout.time_unit)}, and the "
        f"simulation from {quantity(layout.time[0])} to {quantity(layout.time[-1], layout.time_unit)}"
    )
    if is_covered.sum() < 2:
        raise InputError(f"the {spans}, so they have no two steps in common. Check the time's unit and zero.")
    if 1 - is_covered.mean() > _NOTABLE_SHARE:
        crashuq.warn(f"The {spans}. Only the time from {quantity(start)} to {quantity(end)} is compared.")
    time = time[is_covered]
    return time, np.vstack([crashuq.interpolate(curve.values, curve.time, time) for curve in curves])


def _std_of_one_repeat(output: str, repeats: Array, stated: float, unit: str | None) -> float:
    """The `stated` one, unless a chi-square test shows that the repeats scatter more."""
    from scipy.special import chdtrc

    freedom = len(repeats) - 1
    if not freedom:
        return stated
    observed = float(np.sqrt(repeats.var(axis=0, ddof=1).mean()))
    if chdtrc(freedom, freedom * (observed / stated) ** 2) > _REPEATS_SIGNIFICANCE:
        return stated
    crashuq.warn(
        f"The repeats of the test of '{output}' scatter by {quantity(observed, unit, 3)}, far more than its std of "
        f"{quantity(stated, unit, 3)}. The calibration uses their scatter."
    )
    return observed
