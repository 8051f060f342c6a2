"""A curve from a physical test: read from a file beside the study through any reader, in the units of an output."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from crashuq import units
from crashuq._base.errors import InputError, RunError
from crashuq._base.feedback import warn
from crashuq._data.levels import History, Series, Signature
from crashuq._interfaces.derivation import Reader
from crashuq._plugin_system.options import Options, option, resolve_path

__all__ = ["Measurement"]


@attrs.frozen(slots=False)
class Measurement(Options):
    """One measured curve, as the type of an option.

    A study file states it as a reader's table, whose `file`, or `path`, is relative to the study file. The reader is
    `curve` unless `method` names another. What is stored for a method with such an option is computed again when
    one of the measurement's files changes.

    >>> from crashuq.toolkit.measurements import Measurement
    >>> _ = Path("test.csv").write_text("time [s],force [N]\\n0,0\\n0.02,1500\\n")
    >>> simulated = crashuq.Signature(crashuq.History, unit="kN", time_unit="ms")
    >>> test = Measurement.from_value({"file": "test.csv"}).curve(like=simulated)
    >>> test.time.tolist(), test.values.tolist()
    ([0.0, 20.0], [[0.0, 1.5]])
    """

    written_as = "a table of a reader's options"

    path: Path = option("The file.")
    reader: Reader = option("How to read it.")
    further_files: tuple[Path, ...] = option("The other files that the reader looks at, such as channel files.", ())
    _read: dict[tuple[tuple[int, int], ...], History] = attrs.field(factory=dict, init=False, repr=False, eq=False)

    @classmethod
    def from_value(cls, value: Any) -> Self:
        """Build from `value`, a table such as `{"file": "test.csv", "column": 2}`. The file is not read yet."""
        options = dict(value) if isinstance(value, Mapping) else {}
        name = options.pop("file" if "file" in options else "path", None)
        if not isinstance(name, str | Path):
            raise InputError('expected a table that names a file, such as { file = "test.csv", unit = "kN" }.')
        path = resolve_path(name)
        if options.setdefault("method", "curve") == "curve":
            options.setdefault("repeated_times", "mean")  # in a test, a later row corrects no earlier one
        reader = Reader.from_value({**options, "file": path.name})
        further_files: tuple[Path, ...] = ()
        with suppress(OSError, ValueError, InputError, RunError):  # reading will give the reason
            further_files = tuple(file for file in reader.sources(path.parent) if file != path)
        return cls(path=path, reader=reader, further_files=further_files)

    def to_value(self) -> Any:
        """The reader's options, as a study file would state them."""
        return self.reader.to_value()

    def curve(self, like: Signature | Series | None = None) -> History:
        """The curve, on its own steps. It is read again only if a file has changed.

        Args:
            like: An output or its signature, into whose units the values and times are converted. Where only one
                side states a unit, the other is taken to have the same, with a warning.

        Returns:
            A history with one row and no gap.

        Raises:
            InputError: The file is missing or holds no such curve, or its units measure other quantities.
        """
        measured = self._as_read()
        if like is None:
            return measured
        name = self.path.name
        values = measured.values.astype(float) * _factor(measured.unit, like.unit, f"the curve in {name}", "unit")
        time = measured.time.astype(float)
        time *= _factor(measured.time_unit, like.time_unit, f"the time in {name}", "time_unit")
        return History(values, time, unit=like.unit or measured.unit, time_unit=like.time_unit or measured.time_unit)

    def _as_read(self) -> History:
        if not self.path.exists():
            raise InputError(f"{self.path} is no file. Check the path, which is relative to the study file.")
        states = [file.stat() for file in (self.path, *self.further_files) if file.exists()]
        version = tuple((state.st_mtime_ns, state.st_size) for state in states)
        if version not in self._read:
            self.reader.check()
            try:
                output = self.reader.read(self.path.parent)
            except RunError as error:
                raise InputError(str(error)) from error
            if not isinstance(output, History) or len(output.time) < 2 or not np.isfinite(output.values).all():
                raise InputError(f"{self.path.name} must give one curve of at least two steps, without gaps.")
            self._read[version] = output
        return self._read[version]


def _factor(measured: str | None, simulated: str | None, what: str, key: str) -> float:
    """From a measurement's unit to an output's. `key` is the reader's option that states the former."""
    if measured and simulated:
        return units.factor(measured, simulated, what=what)
    if simulated:
        warn(f"{what} has no unit, and is taken to be in {simulated}. State it with the key {key} beside the file.")
    elif measured:
        warn(f"{what} is in {measured}, and so the output, which has no unit, is taken to be. State the output's unit.")
    return 1.0
