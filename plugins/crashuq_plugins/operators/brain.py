"""The brain injury criteria `bric` and `damage`. Their formulas and constants are those of pyisomme 1.1."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from crashuq import Array, History, InputError, KeyResult, Output, Signature, option, units
from crashuq_plugins.operators.base import CheckedOperator, by_blocks, scales_to, seconds, shared_time_unit
from crashuq_plugins.operators.grids import check_resolution, common_grid, even_grid, mover, times_of

_PULSE_MS = 15.0
"""About how long the head's rotation takes to build up, which the steps must resolve."""

# DAMAGE's three unit masses, after Euro NCAP's TB 035. Each has a spring to the skull, and those of x and z are
# coupled. Stiffnesses are in N/m.
_COUPLING = 1636.3
_STIFFNESS = np.array([[32142 + _COUPLING, 0, -_COUPLING], [0, 23493, 0], [-_COUPLING, 0, 16935 + _COUPLING]])
_DAMPING_S = 5.9148e-3
"""The damping matrix is this times the stiffness matrix."""
_STRAIN_PER_METRE = 2.9903


@attrs.frozen
class _HeadRotation(CheckedOperator):
    of: tuple[str, str, str] = option("The head's angular velocities about x (forward), y (sideways) and z.")

    def validate(self) -> None:
        if len(set(self.of)) < 3:
            raise InputError('\'of\' must name three different curves, such as ["wx", "wy", "wz"].')

    def _unit(self, inputs: Sequence[Signature | History]) -> str:
        return "rad/s"

    def _scales(self, inputs: Sequence[Signature | History]) -> list[float]:
        return scales_to([self._unit(inputs)] * 3, self.of, inputs)

    def signature(self, *inputs: Signature) -> Signature:
        self.require(History, *inputs)
        self._scales(inputs)
        shared_time_unit(self.of, inputs)
        seconds(self.of[0], inputs[0])
        return Signature(KeyResult)

    def _check_steps(self, inputs: Sequence[History]) -> None:
        for name, curve in zip(self.of, inputs, strict=True):
            check_resolution(name, times_of(curve) * seconds(name, curve), _PULSE_MS)


@attrs.frozen
class BrainInjuryCriterion(_HeadRotation):
    """BrIC: the root of the summed squares of the head's three peak angular velocities, each over its critical value.

    Each axis counts with its own peak, whenever that comes. The curves are taken as they are, so filter them first.
    """

    critical: tuple[float, float, float] = option(
        "The critical angular velocities about x, y and z in rad/s. The defaults are the means of those from the "
        "strain measures CSDM and MPS.",
        (66.25, 56.45, 42.87),
        above=0,
    )

    def compute(self, result: Signature, *inputs: History) -> Output:
        self._check_steps(inputs)
        peaks = [by_blocks(lambda values: np.abs(values).max(axis=1), curve.values) for curve in inputs]
        shares = np.transpose(peaks) * self._scales(inputs) / self.critical
        return KeyResult(np.linalg.norm(shares, axis=1))


@attrs.frozen
class Damage(_HeadRotation):
    """DAMAGE: the brain's largest strain, as three coupled and damped masses give it under the head's rotation.

    The curves are taken as they are, so filter them first.
    """

    of: tuple[str, str, str] = option(
        "The head's angular accelerations about x (forward), y (sideways) and z; or its angular velocities, which "
        "are then differentiated. The units tell which."
    )

    def _unit(self, inputs: Sequence[Signature | History]) -> str:
        return "rad/s" if units.fits(inputs[0].unit, "rad/s") else "rad/s^2"

    def compute(self, result: Signature, *inputs: History) -> Output:
        from scipy import signal

        self._check_steps(inputs)
        shared, movers = common_grid(self.of, inputs)
        time = shared * seconds(self.of[0], inputs[0])
        check_resolution(self.of[0], time, _PULSE_MS)
        even = even_grid(time)
        to_even = mover(time, even)
        step = np.diff(even).mean()
        scales = self._scales(inputs)

        # d'' + a K d' + K d = angular acceleration. As the damping is proportional to K, its modes move independently.
        # Each becomes a recursive filter that is exact for an acceleration that is straight between the steps.
        stiffnesses, modes = np.linalg.eigh(_STIFFNESS)
        filters = [signal.cont2discrete(([1], [1, _DAMPING_S * k, k]), step, "foh")[:2] for k in stiffnesses]

        def largest(*curves: Array) -> Array:
            given = zip(movers, curves, scales, strict=True)
            rotation = np.array([to_even(move(curve)) * scale for move, curve, scale in given])
            acceleration = np.gradient(rotation, step, axis=2) if self._unit(inputs) == "rad/s" else rotation
            loads = np.tensordot(modes.T, acceleration, axes=1)
            deflections = [signal.lfilter(b[0], a, load) for (b, a), load in zip(filters, loads, strict=True)]
            # The modes are orthonormal, so the deflection has the same length in them as in x, y and z.
            return np.asarray(_STRAIN_PER_METRE * np.linalg.norm(deflections, axis=0).max(axis=1))

        return KeyResult(by_blocks(largest, *(curve.values for curve in inputs), width=len(even)))
