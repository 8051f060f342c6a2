"""What the operators share that compare curves with references: other outputs, or the files of a physical test."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs

import crashuq
from crashuq import Array, History, RunError, Series, Signature, option, units
from crashuq.toolkit.measurements import Measurement
from crashuq_plugins.operators.base import shared_time_unit, shared_unit
from crashuq_plugins.operators.grids import IntervalOperator, common_grid, cut


@attrs.frozen(slots=False)
class ReferenceFile(Measurement):
    """One curve for all runs, written as a reader's table whose file is relative to the study file."""

    # Results folders hold these two under this class's name, so it declares them itself.
    path: Path = option("The file.")
    reader: crashuq.Reader = option("How to read it.")

    def curve(self, like: Signature | Series | None = None) -> History:
        with crashuq.under_key("reference"):
            return super().curve(like)


Reference = str | ReferenceFile
"""The name of another output, or a measured curve."""


@attrs.frozen(eq=False)
class Channel:
    """A simulated curve and its references, all in the same units.

    Attributes:
        name: The name of the simulated output.
        curve: Its runs.
        references: The repeats of the test, each on its own steps. One from a file has one row for all runs.
        time: The steps of all these curves within the interval that is compared.
    """

    name: str
    curve: History
    references: Sequence[History]
    time: Array


@attrs.frozen
class ReferenceOperator(IntervalOperator):
    """An operator that compares curves with references within an interval."""

    @abstractmethod
    def references(self) -> Mapping[str, Sequence[Reference]]:
        """The references of each simulated curve, by that curve's name."""

    def inputs(self) -> Sequence[str]:
        references = self.references()
        outputs = [item for repeats in references.values() for item in repeats if isinstance(item, str)]
        return (*references, *outputs)

    def check(self) -> None:
        for repeats in self.references().values():
            for reference in repeats:
                if isinstance(reference, ReferenceFile):
                    reference.curve()

    def shared_signatures(self, *inputs: Signature) -> dict[str, Signature]:
        """The units in which each curve meets its references. Levels and units that do not fit are refused."""
        self.require(History, *inputs)
        given = dict(zip(self.inputs(), inputs, strict=True))
        shared = {}
        for name, repeats in self.references().items():
            names = [name, *(item for item in repeats if isinstance(item, str))]
            unit, _ = shared_unit(names, [given[item].unit for item in names])
            time_unit, _ = shared_time_unit(names, [given[item] for item in names])
            shared[name] = Signature(History, unit, time_unit)
            for reference in repeats:
                if isinstance(reference, ReferenceFile):
                    shared[name] = reference.curve(like=shared[name]).signature  # it may add a missing unit
            self.time_scale(shared[name].time_unit)
        return shared

    def channels(self, *inputs: History, warn: bool = False) -> list[Channel]:
        """Each curve with its references. With `warn`, it says so if they cover different times."""
        given = dict(zip(self.inputs(), inputs, strict=True))
        signatures = self.shared_signatures(*(item.signature for item in inputs))
        channels = []
        for name, repeats in self.references().items():
            like = signatures[name]
            curve = attrs.evolve(given[name], unit=like.unit, time_unit=like.time_unit)
            references = [
                _converted(given[item], like) if isinstance(item, str) else item.curve(like) for item in repeats
            ]
            shared, _ = common_grid([name, *map(label, repeats)], [curve, *references], warn=warn)
            try:
                time = cut(shared, *self.interval(shared, like.time_unit, name))
            except RunError as error:
                raise RunError(f"together with its reference, {error}") from None
            channels.append(Channel(name, curve, references, time))
        return channels


def label(reference: Reference) -> str:
    """What messages call a reference."""
    return reference if isinstance(reference, str) else reference.path.name


def _converted(curve: History, like: Signature) -> History:
    """Another output in the units of `like`. A unit that it lacks is one that a file has added."""
    scale = units.factor(curve.unit, like.unit) if curve.unit and like.unit else 1.0
    time_scale = units.factor(curve.time_unit, like.time_unit) if curve.time_unit and like.time_unit else 1.0
    values = curve.values if scale == 1 else curve.values * scale
    return History(values, curve.time.astype(float) * time_scale, unit=like.unit, time_unit=like.time_unit)
