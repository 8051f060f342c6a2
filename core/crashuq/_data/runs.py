"""Runs: one simulation each, with its state, its inputs and what came of it."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._data.levels import Array, KeyResult, Output
from crashuq._data.parameter import Value
from crashuq._data.parameters import Parameters
from crashuq._plugin_system.storage import Storable

if TYPE_CHECKING:
    import pandas as pd

_DEPENDENT_R2 = 0.5  # a parameter is dependent if the others explain more than this share of its variance

REFINE = "refine"
"""The `requested_by` of the runs that `[refine]` has chosen."""

Status = Literal["waiting", "running", "ok", "failed", "excluded"]
Coverage = Literal["distributions", "ranges", "chosen", "unknown"]
FailedRuns = Literal["unknown", "harmless"]


@attrs.frozen
class Run(Storable):
    """One simulation.

    Attributes:
        name: Its name, unique within the study.
        inputs: The parameters' values by name.
        status: "waiting", "running", "ok", "failed" or "excluded".
        reason: Why it failed or is excluded.
        folder: Where its result files are, if it has any.
        design: What made it, such as a sampler's name, "repeat", "reused" or "imported".
        covers: How that design spreads its points: by the "distributions", evenly over the "ranges", at "chosen"
            points, or in an "unknown" way.
        requested_by: The analysis that asked for it through `Problem.simulate`, or "refine" for an adaptive run; empty
            for the design's own runs.
    """

    name: str
    inputs: dict[str, Value] = attrs.field(factory=dict)
    status: Status = attrs.field(default="waiting", kw_only=True)
    reason: str = attrs.field(default="", kw_only=True)
    folder: Path | None = attrs.field(default=None, kw_only=True)
    design: str = attrs.field(default="imported", kw_only=True)
    covers: Coverage = attrs.field(default="unknown", kw_only=True)
    requested_by: str = attrs.field(default="", kw_only=True)

    @property
    def _is_probe(self) -> bool:
        """Whether an analysis asked for it. Such runs cluster or lie at extremes, so they are no sample of errors."""
        return self.requested_by not in ("", REFINE)

    def failed(self, reason: str) -> Run:
        """A copy of this run that has failed for this `reason`."""
        return attrs.evolve(self, status="failed", reason=reason)


@attrs.frozen(eq=False)
class RawRuns:
    """What a model returns: runs, and the outputs that it knows without a reader.

    Attributes:
        runs: All runs, good or not.
        outputs: By name, one batch over all the runs, or a list with a batch of one for each run. In such a list,
            `None` or a text (the reason) fails the run.
        parameters: From a model that imports runs: the declared parameters, or those that it inferred.
    """

    runs: Sequence[Run]
    outputs: Mapping[str, Output | Sequence[Output | str | None]] = attrs.field(factory=dict)
    parameters: Parameters | None = None


@attrs.frozen(eq=False)
class Runs(Storable):
    """A study's runs. The good ones are those with the status "ok", and `len` counts only them.

    Attributes:
        parameters: The columns of `X` and `all_X`.
        records: Every run, good or not.
        all_X: The inputs of `records`, of shape (records, parameters), with NaN where one is unknown.
        outputs: The outputs of the good runs, by name.
        partial_results: Key results of the runs that are not good, NaN where there is none.

    >>> runs = crashuq.Problem.from_runs([[1.0], [2.0], [3.0]], {"force": [4.0, 5.0, 7.0]}).runs
    >>> runs.X.shape, runs.key_results, runs.counts()
    ((3, 1), ('force',), {'total': 3, 'ok': 3, 'failed': 0})
    """

    parameters: Parameters
    records: tuple[Run, ...]
    all_X: Array
    outputs: dict[str, Output]
    partial_results: dict[str, Array] = attrs.field(factory=dict)

    def __len__(self) -> int:
        return int(self.good.sum())

    @property
    def good(self) -> Array:
        """Which of `records` are good."""
        return np.array([run.status == "ok" for run in self.records], bool)

    @property
    def requested(self) -> Array:
        """Which of the good runs were asked for. They train metamodels, but are no sample of anything."""
        return np.array([bool(run.requested_by) for run in self.records if run.status == "ok"], bool)

    def _with_outputs(self, names: Iterable[str]) -> Runs:
        """These runs with only these of their outputs, which is less to send to another process."""
        outputs = {name: self.outputs[name] for name in names if name in self.outputs}
        return attrs.evolve(self, outputs=outputs, partial_results={})

    @property
    def _probes(self) -> Array:
        return np.array([run._is_probe for run in self.records if run.status == "ok"], bool)

    @property
    def lost(self) -> Array:
        """Which of `records` are failed runs of the design, its refinement or the import, whose values are missed."""
        is_own = [not run._is_probe and run.design != "repeat" for run in self.records]
        return np.array([run.status == "failed" for run in self.records], bool) & np.array(is_own, bool)

    @property
    def X(self) -> Array:
        """The inputs of the good runs, of shape (runs, parameters)."""
        return self.all_X[self.good]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the good runs."""
        return tuple(run.name for run in self.records if run.status == "ok")

    @property
    def key_results(self) -> tuple[str, ...]:
        """The names of the outputs that are one number a run."""
        return tuple(name for name, output in self.outputs.items() if isinstance(output, KeyResult))

    def counts(self) -> dict[str, int]:
        """The total, the good and the failed runs, and any other status that occurs."""
        return {"total": len(self.records), "ok": 0, "failed": 0} | Counter(run.status for run in self.records)

    def dependent_parameters(self) -> tuple[str, ...]:
        """Parameters that are stated as independent, and that the others predict in the good runs.

        Such runs fill only a slice of the parameters' space, and some "parameters" may be results.
        """
        return self._dependent_parameters

    @functools.cached_property
    def _dependent_parameters(self) -> tuple[str, ...]:
        X = self.X[~self.requested]
        correlated = {name for correlation in self.parameters.correlations for name in correlation.between}
        if len(X) < 12:
            return ()
        names = [
            name
            for (name, parameter), spread in zip(self.parameters.items(), np.ptp(X, axis=0), strict=True)
            if spread and name not in correlated and not parameter.is_categorical
        ]
        runs = len(X)
        count = len(names)
        if count < 2 or runs < count + 10:
            return ()
        correlation = np.corrcoef(X[:, list(map(self.parameters.index, names))].T)
        # The diagonal of the inverse holds the variance inflation factors, 1 / (1 - R2) of each on the others.
        unexplained = 1 / np.diag(np.linalg.inv(correlation + 1e-10 * np.eye(count)))
        adjusted_r2 = 1 - unexplained * (runs - 1) / (runs - count)
        error_by_chance = np.sqrt(2 * (count - 1) / ((runs - 1) * (runs - count)))
        limit = max(_DEPENDENT_R2, 4 * error_by_chance)
        return tuple(name for name, r2 in zip(names, adjusted_r2, strict=True) if r2 > limit)

    def select(self, keep: ArrayLike) -> Runs:
        """The runs for which the mask over `records` is true."""
        keep = np.asarray(keep, bool)
        good = self.good
        return Runs(
            self.parameters,
            tuple(run for run, kept in zip(self.records, keep, strict=True) if kept),
            self.all_X[keep],
            {name: output.take(keep[good]) for name, output in self.outputs.items()},
            {name: values[keep[~good]] for name, values in self.partial_results.items()},
        )

    def columns(self) -> dict[str, Array]:
        """The table of all runs: run, status, the parameters, the key results, and the reason of a failure.

        If analyses have asked for runs, a last column `requested_by` names them.
        """
        good = self.good
        table: dict[str, Array] = {
            "run": np.array([run.name for run in self.records], object),
            "status": np.array([run.status for run in self.records], object),
        }
        for column, (name, parameter) in enumerate(self.parameters.items()):
            numbers = self.all_X[:, column]
            known = np.isfinite(numbers)
            table[name] = parameter.decode(numbers[known])
            if not known.all():
                with_gaps = np.full(len(numbers), np.nan, object)
                with_gaps[known] = table[name]
                table[name] = with_gaps
        for name in self.key_results:
            table[name] = np.full(len(good), np.nan)
            table[name][good] = self.outputs[name].values
            table[name][~good] = self.partial_results.get(name, np.nan)
        table["reason"] = np.array([run.reason for run in self.records], object)
        if any(run.requested_by for run in self.records):
            table.setdefault("requested_by", np.array([run.requested_by for run in self.records], object))
        return table

    def to_frame(self) -> pd.DataFrame:
        """The table of `columns` as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.columns())
