"""The study: parameters, a design, a model, outputs, metamodels and analyses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakKeyDictionary

import attrs

from crashuq._base.errors import InputError, under_key
from crashuq._data.parameters import Parameters
from crashuq._data.runs import FailedRuns
from crashuq._engine.analysis import Analysis, Sensitivity
from crashuq._interfaces.derivation import Derivation
from crashuq._interfaces.metamodel import Metamodel
from crashuq._interfaces.model import Importer, Model
from crashuq._interfaces.sampler import Sampler
from crashuq._plugin_system.options import Options, convert, option
from crashuq._plugin_system.scope import Scope, scope_of
from crashuq._study.refinement import Refinement
from crashuq._study.reporter import Reporter
from crashuq._workers.team import checked_setting, workers_in_force

if TYPE_CHECKING:
    from crashuq._study.plan import Plan
    from crashuq._study.results import Results

SETTINGS = ("name", "seed", "plugins", "exclude", "extra_points", "short_curves", "failed_runs", "workers")
"""The fields that a study file has under `[study]`."""


@attrs.frozen(eq=False)
class Study(Options):
    """All that a study file says. Each field takes objects, or the dicts and names of the file.

    docs/reference.md lists the fields. Build it from them, or with `from_file`; then `check` it or `run` it.

    >>> study = crashuq.Study(
    ...     parameters={"t": {"range": [1, 2]}},
    ...     design={"method": "lhs", "runs": 30},
    ...     outputs={"mass": {"method": "formula", "expression": "8 * t"}},
    ... )
    >>> study.check().to_start
    30
    """

    name: str = option("The title of the report.", "study")
    seed: int = option("The seed of every random choice.", 0, at_least=0)
    plugins: tuple[Path, ...] = option("Python files that add methods and hooks.", ())
    exclude: tuple[str | int, ...] = option("Runs to leave out, by their names in runs.csv.", ())
    extra_points: tuple[Path, ...] = option("Tables of points to run besides the design.", ())
    short_curves: Literal["fail", "keep"] = option(
        "What becomes of a run whose curve ends early or starts late.", "fail"
    )
    failed_runs: FailedRuns = option(
        'Intervals allow for any result of a failed run, unless the failures are "harmless": unrelated to the results.',
        "unknown",
    )
    parameters: Parameters = option("The uncertain inputs, by name.", factory=Parameters)
    screening: Sensitivity | None = option("A first stage; the parameters that it drops stay at nominal.", None)
    design: Sampler | None = option("Where the model runs; for a cheap model 200 LHS points by default.", None)
    refine: Refinement | None = option("Add runs in batches until a goal is met.", None)
    model: Model | None = option("Where results come from; left out when every output is a formula.", None)
    outputs: dict[str, Derivation] = option(
        "Readers, operators and ratings, by the name of their output.", factory=dict
    )
    metamodels: dict[str, Metamodel] = option("Metamodels, by the output that each stands for.", factory=dict)
    analyses: dict[str, Analysis] = option("Sensitivity and propagation methods, by any name.", factory=dict)
    report: tuple[Reporter, ...] = option("The reporters; an empty list writes no report.", ("html",))
    source: Path | None = option("The study file that this was read from.", None)
    workers: int | str | None = option(
        "The cores for reading, fits and analyses, by default all; or the address of a Dask scheduler to do that work.",
        None,
    )

    def __attrs_post_init__(self) -> None:
        with under_key("plugins"):
            scope = scope_of(convert(self.plugins, tuple[Path, ...]))
        _scopes[self] = scope
        with scope.active():
            Options.__attrs_post_init__(self)

    def validate(self) -> None:
        if self.workers is not None:
            with under_key("workers"):
                checked_setting(self.workers)
        if isinstance(self.model, Importer):
            for key in ("design", "refine", "screening", "extra_points"):
                if getattr(self, key):
                    with under_key(key):
                        raise InputError(f"the model '{self.model.method_name}' brings its own runs. Remove {key}.")

    @classmethod
    def from_file(cls, path: str | Path) -> Study:
        """Read the study file at `path`. Paths in it are relative to it, and an `InputError` names its line."""
        from crashuq._study.study_file import read_study

        return read_study(Path(path))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Study:
        """Build from the `tables` of a study file, as `tomllib` gives them."""
        from crashuq._study.study_file import build_study

        return build_study(tables)

    def check(self, out: str | Path | None = None, *, reuse: bool = False) -> Plan:
        """Validate the study, and count the runs that `run` would start. Starts and writes nothing."""
        from crashuq._study.plan import plan_study

        with self._active():
            return plan_study(self._reusing(reuse), self._directory(out))

    def run(
        self,
        out: str | Path | None = None,
        *,
        retry_failed: bool = False,
        stop_after_screening: bool = False,
        reuse: bool = False,
        workers: int | str | None = None,
    ) -> Results:
        """Do whatever is not done yet, and return the results.

        Args:
            out: The results folder; by default `out` beside the study file.
            retry_failed: Start the failed runs again.
            stop_after_screening: Report the screening alone, and start none of the design's runs.
            reuse: As `reuse = true` under `[design]`.
            workers: In place of `workers` under `[study]`.

        Raises:
            InputError: The study is not valid.
            StudyError: It could not finish. Its finished runs are kept.
        """
        from crashuq._study.execution import run_study

        with self._active(), workers_in_force(self.workers if workers is None else workers):
            return run_study(self._reusing(reuse), self._directory(out), retry_failed, stop_after_screening)

    def _reusing(self, reuse: bool) -> Study:
        return attrs.evolve(self, design=attrs.evolve(self.design, reuse=True)) if reuse and self.design else self

    def _directory(self, out: str | Path | None) -> Path:
        default = (self.source.parent if self.source else Path()) / "out"
        return (default if out is None else Path(out).expanduser()).absolute()

    @contextmanager
    def _active(self) -> Iterator[None]:
        from crashuq._study.study_file import errors_located_in

        with errors_located_in(self.source):
            _scopes[self] = scope_of(self.plugins)  # a plugin file may have been edited since
            with plugins_of(self):
                yield


_scopes: WeakKeyDictionary[Study, Scope] = WeakKeyDictionary()


def plugins_of(study: Study) -> AbstractContextManager[None]:
    """Inside, the study's own plugin files are in force, and no other study's."""
    return (_scopes.get(study) or scope_of(study.plugins)).active()
