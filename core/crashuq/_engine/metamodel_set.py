"""Deciding where in the graph metamodels stand, and fitting them when they are first needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from crashuq._base.errors import InputError, under_key
from crashuq._base.feedback import collect_warnings, progress, warn
from crashuq._data.levels import Array, Field, History, KeyResult
from crashuq._data.parameters import Parameters
from crashuq._data.runs import FailedRuns, Runs
from crashuq._engine.cache import Cache
from crashuq._engine.function import Evaluate, Function
from crashuq._engine.graph import Graph
from crashuq._interfaces.metamodel import Metamodel
from crashuq._interfaces.surrogate import Surrogate

_CLEARLY_BETTER = 0.05
"""A gain in CoP that is worth a warning."""
_MUCH_WORSE = 1.5
"""A declared metamodel is warned of only if it also has so many times the default's squared error."""


class MetamodelSet:
    """Gives each output a way to be computed from the parameters alone.

    Declared metamodels stand where they are declared. Any other output of an expensive model gets the
    default metamodel, unless it follows from other key results. A key result of curves is modelled
    directly or through those curves, whichever predicts that key result better.

    Attributes:
        held: The parameters that a screening has dropped. Its runs vary them, and analyses do not.
        advises: Whether to look for the cause of a poor CoP, and to compare declared metamodels with the default.
        surrogates: The metamodels that stand, by their outputs.
        files: Where each fitted metamodel is stored, also one that was only tried.
        routes: The CoP of each key result that was tried both "direct" and "derived".
    """

    def __init__(
        self,
        graph: Graph,
        runs: Runs,
        declared: Mapping[str, Metamodel],
        cheap_model: Evaluate | None,
        cache: Cache,
        seed: int,
        held: Sequence[str] = (),
        failed_runs: FailedRuns = "unknown",
        *,
        advises: bool = True,
    ) -> None:
        self.graph = graph
        self.runs = runs
        self.declared = declared
        self.cheap_model = cheap_model
        self.cache = cache
        self.seed = seed
        self.held = tuple(held)
        self.advises = advises
        self.failed_X = runs.all_X[runs.lost & (failed_runs == "unknown")]
        self.parameters = graph.parameters.fix(held) if held else graph.parameters
        self.surrogates: dict[str, Surrogate] = {}
        self.files: dict[str, Path | None] = {}
        self.routes: dict[str, dict[str, float]] = {}
        self._fitted: dict[str, Surrogate] = {}
        self._compares = advises

    def function(self, names: Sequence[str]) -> Function:
        """These outputs as a function. The metamodels that they still lack are fitted."""
        with progress("Fitting metamodels", len(names)) as advance:
            for name in names:
                self._provide(name)
                advance(1)
        return self._function(names, {})

    def _function(self, names: Sequence[str], trial: Mapping[str, Surrogate]) -> Function:
        return Function(
            names,
            self.graph,
            self.cheap_model,
            self.runs,
            self.surrogates | dict(trial),
            held=self.held,
            failed_X=self.failed_X,
        )

    def follows_from_declared(self, name: str) -> bool:
        """Whether parameters, a cheap model and declared metamodels are all that it needs."""
        return all(
            source in self.declared
            or source in self.graph.parameters
            or source in self.graph.operators
            or self.cheap_model is not None
            for source in self.graph.upstream([name], stop=self.declared)
        )

    def _provide(self, name: str) -> None:
        """Decide how an output is computed, and fit the metamodels for that."""
        if name in self.surrogates or name in self.routes or name in self.graph.parameters:
            return
        sources = [source for source in self.graph.inputs.get(name, ()) if source not in self.graph.parameters]
        levels = {type(self.runs.outputs[source]) for source in sources}
        is_extracted = isinstance(self.runs.outputs[name], KeyResult) and bool(levels - {KeyResult})
        if name in self.declared:
            # Test data may have no parameters at all; then what a metamodel reads is known for the runs alone.
            if self.runs.parameters:
                for source in self.declared[name].inputs():
                    self._provide(source)
            self.surrogates[name] = self._fit(name)
            self._compare_with_default(name)
        elif self.follows_from_declared(name) or levels == {KeyResult}:
            for source in sources:
                self._provide(source)
            if is_extracted and self.cheap_model is None:
                self._compare_with_direct(name)
        elif is_extracted and levels <= {History, KeyResult}:
            self._choose_route(name, sources)
        else:
            self.surrogates[name] = self._fit(name)

    def _cop_by_route(self, name: str, trial: Mapping[str, Surrogate]) -> dict[str, float]:
        derived = self._function([name], trial).error(name)
        if derived is None:
            return {}
        return {"direct": self._fit(name).cop, "derived": derived.cop}

    def _compare_with_default(self, name: str) -> None:
        """Warn of a declared metamodel that is much worse than what the output would get without it."""
        surrogate = self.surrogates[name]
        is_open = self._compares and surrogate.cop < 1 - _CLEARLY_BETTER
        # For a field this would take long; its key results are compared with metamodels of their own.
        if not is_open or isinstance(self.runs.outputs[name], Field) or surrogate.method == Metamodel.from_value({}):
            return
        others = {output: method for output, method in self.declared.items() if output != name}
        default = MetamodelSet(self.graph, self.runs, others, None, self.cache, self.seed, self.held)
        default._compares = False
        try:
            with collect_warnings():
                error = default.function([name]).error(name)
        except InputError:  # the comparison is only advice
            return
        self.files |= {f"{output} without metamodels.{name}": file for output, file in default.files.items()}
        if error is None:
            return
        if error.cop > max(0, surrogate.cop) + _CLEARLY_BETTER and 1 - surrogate.cop > _MUCH_WORSE * (1 - error.cop):
            warn(
                f"The declared metamodel of '{name}', {surrogate.method.label}, has a CoP of {surrogate.cop:.2f}. "
                f"The default reaches {error.cop:.2f}: remove [metamodels.{name}] to use that."
            )
            _set_advice(surrogate, "method", "The default metamodel predicts it better.")
        elif not surrogate.validation.advice:
            _set_advice(surrogate, error.cause, error.advice)

    def _compare_with_direct(self, name: str) -> None:
        """Warn if a key result of a declared curve or field would do clearly better with a metamodel of its own."""
        try:
            with collect_warnings():
                route = self.routes[name] = self._cop_by_route(name, {})
        except InputError:  # the comparison is only advice
            return
        if route and not route["derived"] >= route["direct"] - _CLEARLY_BETTER and route["direct"] > 0:
            warn(
                f"'{name}' is computed from a predicted curve or field with a CoP of {route['derived']:.2f}. A "
                f"metamodel of its own reaches {route['direct']:.2f}: add [metamodels.{name}] to use that."
            )

    def _choose_route(self, name: str, sources: Sequence[str]) -> None:
        """Model a key result of curves directly or through those curves, whichever has the higher CoP."""
        curves = [s for s in sources if isinstance(self.runs.outputs[s], History) and not self.follows_from_declared(s)]
        for source in sources:
            if source not in curves:
                self._provide(source)
        try:
            trial = {curve: self._fit(curve) for curve in curves}
        except InputError:  # the curves cannot be modelled, for gaps say
            self.surrogates[name] = self._fit(name)
            return
        route = self.routes[name] = self._cop_by_route(name, trial)
        direct = self._fit(name)
        if not route["derived"] > route["direct"]:
            self.surrogates[name] = direct
            return
        self.surrogates |= trial
        # What spoils the key result's own metamodel spoils the curves' too, unless those do clearly better.
        if direct.validation.advice and route["derived"] < route["direct"] + _CLEARLY_BETTER:
            warn(f"Metamodel of '{name}': {direct.validation.advice}")

    def _fit(self, name: str) -> Surrogate:
        if name in self._fitted:
            return self._fitted[name]
        method = self.declared.get(name) or Metamodel.from_value({})
        output = self.runs.outputs[name]
        keys = ["metamodels", name, "of"] if method.inputs() else ["metamodels", name]
        with under_key(*keys):
            X, parameters = _training_inputs(self.runs, method.inputs())

        def fit() -> Surrogate:
            with collect_warnings() as warnings:
                surrogate = fit_to_runs(method, self.runs, name, self.seed)
            _ = surrogate.validation  # so that it is stored with its folds
            for message in warnings:
                warn(f"Metamodel of '{name}': {message}")
            is_diagnosed = self.advises and isinstance(output, KeyResult)
            if is_diagnosed and (finding := method.diagnose(surrogate, output.values, self.runs.names, self.seed)):
                _set_advice(surrogate, finding.topic, finding.text)
            return surrogate

        with under_key("metamodels", name):
            self.files[name] = self.cache.path("metamodels", method, parameters, X, output, self.runs.names, self.seed)
            self._fitted[name] = self.cache.get(self.files[name], fit, f"The metamodel of '{name}'")
        return self._fitted[name]

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The entry "metamodels" of results.json: each metamodel, and each key result taken from a predicted curve."""
        entries = {name: surrogate.to_dict() for name, surrogate in self.surrogates.items()}
        for name, surrogate in self.surrogates.items():
            if sources := surrogate.method.inputs():
                entries[name]["inputs"] = list(sources)
        for name, route in self.routes.items():
            function = self._function([name], {})
            if name not in entries and (error := function.error(name)):
                through = function.surrogates(name)
                entries[name] = error.to_dict() | {
                    "method": entries[next(reversed(through))]["method"],
                    "inputs": [p for p in self.graph.parameters if any(p in s.inputs for s in through.values())],
                    "through": list(through),
                }
            if route:
                entries[name]["routes"] = route
        return {name: entries[name] for name in self.runs.outputs if name in entries}


def fit_to_runs(method: Metamodel, runs: Runs, name: str, seed: int) -> Surrogate:
    """A metamodel of the output `name`, from the inputs that the method asks for."""
    X, parameters = _training_inputs(runs, method.inputs())
    output = runs.outputs[name]
    groups = one_at_a_time_groups(runs)
    options: dict[str, Any] = {} if groups is None else {"groups": groups}  # a plugin's own `fit` may not know them
    return method.fit(X, output.values, parameters=parameters, time=getattr(output, "time", None), seed=seed, **options)


def _set_advice(surrogate: Surrogate, cause: str, advice: str) -> None:
    validation = attrs.evolve(surrogate.validation, cause=cause, advice=advice)
    surrogate.cross_validation = attrs.evolve(surrogate.cross_validation, validation=validation)


def _training_inputs(runs: Runs, sources: Sequence[str]) -> tuple[Array, Parameters]:
    """The parameters; or these parameters and outputs, a curve as the columns name[0], name[1], ..."""
    if not sources and not runs.parameters:
        raise InputError('the runs have no parameters. Add some, or use method = "curve-inputs" with of.')
    if not sources:
        return runs.X, runs.parameters
    columns = []
    described = {}
    for source in sources:
        if source in runs.parameters:
            columns.append(runs.X[:, runs.parameters.index(source)])
            described[source] = runs.parameters[source]
            continue
        output = runs.outputs[source]
        if not isinstance(output, KeyResult | History):
            raise InputError(f"'{source}' is a field, and no metamodel reads one. Name a curve taken from it.")
        values = np.asarray(output.values, float).reshape(len(runs), -1)
        steps = [f"{source}[{step}]" for step in range(values.shape[1])]
        columns.append(values)
        described |= Parameters.from_points(values, steps if isinstance(output, History) else [source])
    return np.column_stack(columns), Parameters(described)


def one_at_a_time_groups(runs: Runs) -> Array | None:
    """Joins the requested runs that differ in one parameter only, as those of a screening do; `None` if there are none.

    Each is nearly a repeat of the others, so predicting it from them would flatter the CoP.
    """
    rows = np.flatnonzero(runs._probes)
    if len(rows) < 2 or len(runs.parameters) < 3:
        return None
    X = runs.X
    groups = np.arange(len(X))
    for row in rows:
        neighbours = rows[(X[rows] != X[row]).sum(axis=1) <= 1]
        groups[np.isin(groups, groups[neighbours])] = groups[row]
    return groups if len(np.unique(groups)) < len(groups) else None
