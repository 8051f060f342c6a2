"""Running a study: screening, runs, metamodels, analyses and the report, each only if it is not done yet."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from crashuq._base.errors import InputError, StudyError, under_key
from crashuq._base.feedback import collect_warnings, list_names, progress, warn, warn_all
from crashuq._base.registry import call_hook, plugin_problems
from crashuq._base.storage import fingerprint, is_storable
from crashuq._base.threads import threads_for
from crashuq._data.levels import Array, Output
from crashuq._data.runs import RawRuns, Run, Runs
from crashuq._engine.cache import Cache
from crashuq._engine.derive import derive_runs
from crashuq._engine.failures import commonest_reason, dependence_caution, warn_of_lost_runs
from crashuq._engine.function import Function
from crashuq._engine.graph import Graph
from crashuq._engine.problem import Problem
from crashuq._engine.standins import StandIns, caution
from crashuq._kinds.analysis import Analysis, Sensitivity
from crashuq._kinds.model import Campaign, Simulator
from crashuq._kinds.result import AnalysisResult
from crashuq._study import folder
from crashuq._study.checks import apply_exclusions, check_output_names, prepare, screening_levels
from crashuq._study.design import Design, as_runs
from crashuq._study.refinement import shortfall
from crashuq._study.results import Results, cheap_model_of
from crashuq._study.status import forget_status, record_status
from crashuq._study.study import Study


def run_study(study: Study, directory: Path, retry_failed: bool) -> Results:
    try:
        with collect_warnings() as warnings:
            warn_all(plugin_problems())
            execution = _Execution(study, Campaign(study.parameters, directory, study.seed, retry_failed))
            before = folder.begin(directory, study.name)
            forget_status(directory)
            results = execution.run(warnings)
            results._store(execution.files, before)
            told = len(warnings)
            for reporter in study.report:
                with under_key("report"), progress("Writing the report"):
                    results.reports.append(reporter.write(results, directory))
            call_hook("crashuq_study_finished", results=results)
            if len(warnings) > told:
                results._store_summary()
    except StudyError as error:
        if (directory / "results.json").exists():
            raise StudyError(f"{error}\nresults.json and the report are still those from before.") from error
        raise
    except OSError as error:
        raise StudyError(f"{error}. Finished runs are kept: mend this, then run the study again.") from error
    for refusal in execution.refusals:
        refusal.message += f" The other results are written to {directory}."
        raise refusal
    return results


class _Execution:
    def __init__(self, study: Study, campaign: Campaign) -> None:
        self.study, self.campaign, self.cache = study, campaign, Cache(campaign.directory)
        self.graph, self.imported = prepare(study, campaign)
        self.design = None if self.imported else Design(study, self.graph.parameters, campaign.directory)
        if self.design:  # refuse a bad design before the folder is touched
            with collect_warnings():
                apply_exclusions(study, self.design.preview(), strict=not study.refine)
        self.screened: dict[str, AnalysisResult] = {}
        self.refusals: list[InputError] = []
        self.files: dict[str, Path | None] = {}

    def run(self, warnings: list[str]) -> Results:
        if self.study.screening:
            self.screen(self.study.screening.for_screening())
        count, refine, start = None, self.study.refine, len(warnings)
        while True:
            del warnings[start:]  # those of an earlier, smaller batch are out of date
            results = self.analyze(self.obtain_runs(count), warnings)
            if not refine or not self.design or not (missing := shortfall(refine, results)):
                return results
            made = count or self.design.size
            if made >= refine.max_runs:
                warn(f"The budget of {refine.max_runs} runs is spent before the goal is met: {missing}.")
                return results
            count = min(made + refine.batch, refine.max_runs)

    def screen(self, method: Sensitivity) -> None:
        """Find the parameters that matter on the real model, and hold the others at nominal from here on."""
        parameters = self.graph.parameters
        with under_key("screening"):
            runs, levels = (
                Runs(parameters, (), np.empty((0, len(parameters))), {}),
                screening_levels(self.study, self.graph),
            )
            if levels is None:
                runs = self.simulate(parameters.nominal[None], "nominal")
                if not len(runs):
                    raise StudyError(f"the run at the nominal values failed: {commonest_reason(runs)}")
                levels = {name: type(output) for name, output in runs.outputs.items()}
            result = self.screened["screening"] = self.perform("screening", method, self.stand_ins(runs), {}, levels)
            kept = {name for item in result.values() for name in getattr(item, "keep", ())}
            if not kept:
                raise InputError(f"'{method.method_name}' kept no parameter. Use 'morris' on outputs that vary.")
        if dropped := [
            name for name, parameter in parameters.items() if name not in kept and not parameter.is_constant
        ]:
            warn(f"After screening, these parameters stay at their nominal values: {list_names(dropped, most=200)}.")
        parameters = parameters.fix(dropped)
        self.graph, self.campaign = (
            Graph(self.study.outputs, parameters),
            attrs.evolve(self.campaign, parameters=parameters),
        )
        self.design = Design(self.study, parameters, self.campaign.directory)

    def obtain_runs(self, count: int | None) -> Runs:
        if self.imported:
            raw = attrs.evolve(self.imported, runs=apply_exclusions(self.study, self.imported.runs))
        else:
            assert self.design is not None
            planned = self.design.runs(count)
            record_status(self.campaign.directory, planned)
            self.try_first(planned)
            raw = self.make(planned)
            raw = attrs.evolve(raw, runs=apply_exclusions(self.study, raw.runs, strict=False))
        runs = self.derive(raw)
        table = folder.write_runs_table(self.campaign.directory, runs)
        record_status(self.campaign.directory, runs.records)
        self.require_ended(runs)
        if not len(runs):
            reason = commonest_reason(runs).rstrip(".")
            raise StudyError(
                f"none of the {len(runs.records)} runs is good. The commonest reason: {reason} (see {table})."
            )
        check_output_names(self.study, runs.outputs, runs.parameters)
        warn_of_lost_runs(runs)
        warn_all(filter(None, [dependence_caution(runs)]))
        return runs

    def try_first(self, planned: Sequence[Run]) -> None:
        """Where only a run tells an expensive model's outputs or their units, check the study against the first one."""
        model = self.study.model
        if model and not model.is_cheap and ((provided := model.provides()) is None or None in provided.values()):
            with collect_warnings():
                if len(first := self.derive(self.make(planned[:1]))):
                    check_output_names(self.study, first.outputs, first.parameters)

    def make(self, planned: Sequence[Run]) -> RawRuns:
        if not isinstance(self.study.model, Simulator):
            return RawRuns([attrs.evolve(run, status="ok") for run in planned])
        with under_key("model"):
            return self.study.model.run(self.campaign, planned)

    def derive(self, raw: RawRuns) -> Runs:
        return derive_runs(self.graph, raw, self.campaign.directory, keep_short=self.study.short_curves == "keep")

    def require_ended(self, runs: Runs) -> None:
        counts = runs.counts()
        if unfinished := counts.get("waiting", 0) + counts.get("running", 0):
            raise StudyError(
                f"{unfinished} of {counts['total']} runs have not ended. `crashuq status {self.campaign.directory}` "
                "shows them; run the study again to collect them."
            )

    def simulate(self, X: Array, label: str) -> Runs:
        planned = as_runs(self.graph.parameters, X, label, "chosen", f"{label}-")
        runs = self.derive(self.make(planned))
        self.require_ended(runs)
        return runs.select(np.arange(len(runs.records)) < len(planned))  # without repeats

    def stand_ins(self, runs: Runs) -> StandIns:
        cheap_model = cheap_model_of(self.study, self.graph.parameters)
        return StandIns(self.graph, runs, self.study.metamodels, cheap_model, self.cache, self.study.seed)

    def analyze(self, runs: Runs, warnings: list[str]) -> Results:
        stand_ins = self.stand_ins(runs)
        stand_ins.function(list(self.study.metamodels))
        analyses = dict(self.screened)
        for name, analysis in self.study.analyses.items():
            try:
                with under_key("analyses", name):
                    analyses[name] = self.perform(name, analysis, stand_ins, analyses)
            except InputError as error:  # the runs are made, so the other answers should not wait for this one
                if self.study.refine:
                    raise
                warn(f"The analysis '{name}' is missing: {error.message}")
                self.files.pop(name, None)
                self.refusals.append(error)
        # A stored analysis fits nothing, yet its metamodels belong to the results.
        modelled = {output for result in analyses.values() for output in result.cop}
        modelled |= {name for name in runs.key_results if stand_ins.follows_from_declared(name)}
        if self.study.refine and self.study.refine.cop:
            modelled |= set(runs.key_results)
        results = Results(self.study, self.campaign.directory, runs, analyses, warnings, stand_ins)
        results._assess([name for name in runs.outputs if name in modelled or name in self.study.metamodels])
        return results

    def perform(
        self,
        name: str,
        analysis: Analysis,
        stand_ins: StandIns,
        earlier: Mapping[str, AnalysisResult],
        levels: Mapping[str, type[Output] | None] | None = None,
    ) -> AnalysisResult:
        """One analysis, unless it is stored. A screening has no runs yet, and gives the outputs' `levels`."""
        runs, parameters = stand_ins.runs, self.graph.parameters
        allowance = analysis.requested_runs(parameters)
        used: list[Function] = []

        def function(outputs: Sequence[str]) -> Function:
            used.append(stand_ins.function(outputs))
            return used[-1]

        def simulate(X: Array, label: str) -> Runs:
            nonlocal allowance
            allowance -= len(X)
            if allowance < 0 and stand_ins.cheap_model is None:
                raise InputError(f"'{analysis.method_name}' wants more runs of the model than its options ask for.")
            return self.simulate(X, label)

        def make() -> AnalysisResult:
            problem = Problem(
                parameters=parameters,
                seed=self.study.seed,
                earlier=dict(earlier),
                levels=levels or {output: type(value) for output, value in runs.outputs.items()},
                function=function,
                runs=None if levels else runs,
                simulate=None if self.imported else simulate,
                boundaries={
                    output: self.graph.boundaries(output, value.unit) for output, value in runs.outputs.items()
                },
            )
            with progress(f"Analysis '{name}'"), threads_for(len(runs)):
                return _with_cautions(analysis.analyze(problem), used, runs)

        study = self.study
        model = (study.model.identity(), study.model.is_cheap) if isinstance(study.model, Simulator) else None
        earlier_files = [self.files.get(key) and self.files[key].name for key in earlier]  # type: ignore[union-attr]
        depends_on: list[Any] = [analysis, study.outputs, study.metamodels, study.seed, model, earlier_files]
        if not is_storable(depends_on) or None in earlier_files or (allowance and stand_ins.cheap_model is None):
            depends_on = [secrets.token_hex()]  # real runs may have been retried since; asking for them again is free
        statuses = [(run.name, run.status, run.design, run.covers) for run in runs.records]
        content = fingerprint(parameters, runs.all_X, runs.outputs, statuses)
        self.files[name] = self.cache.path("analyses", content, depends_on)
        return self.cache.get(self.files[name], make, f"The analysis '{name}'")


def _with_cautions(result: AnalysisResult, used: Sequence[Function], runs: Runs) -> AnalysisResult:
    """Make every result that rests on metamodels say how good they are."""
    if not isinstance(result, AnalysisResult):
        raise InputError(f"analyze() must return an AnalysisResult, got {type(result).__name__}.")
    errors = {name: function.error(name) for function in used for name in function.names if name in result}
    cop = {name: error.cop for name, error in errors.items() if error is not None}
    dependence = dependence_caution(runs) if cop else None
    texts = {name: " ".join(filter(None, [caution(name, value), dependence])) for name, value in cop.items()}
    cautions = {name: text for name, text in texts.items() if text}
    return attrs.evolve(result, cop=cop, cautions=cautions)
