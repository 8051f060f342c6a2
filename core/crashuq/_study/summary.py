"""The few lines that end a run in the terminal."""

from __future__ import annotations

import math

from crashuq._base.terminal import count_of, say, say_warning
from crashuq._engine.analysis import Sensitivity
from crashuq._study.results import Results

_MOST_OUTPUTS = 4
_MOST_OVERALL_FINDINGS = 4
_MOST_WARNINGS = 12


def summarize(results: Results) -> None:
    """Print the runs, the answers for the outputs with the most analyses, the warnings, and where the files are."""
    counts = results.runs.counts()
    states = f"{counts['ok']} good, {counts['failed']} failed"
    say(f"{results.study.name}: {count_of(counts['total'], 'run')}, {states}", "bold")
    analysis_count = {
        name: sum(name in result for result in results.analyses.values()) for name in results.runs.outputs
    }
    analysed = [name for name in analysis_count if analysis_count[name]]
    outputs = sorted(analysed, key=lambda name: (name not in results.runs.key_results, -analysis_count[name]))
    refinement = results.to_dict().get("refinement", {})
    if refinement.get("goal_met"):  # any other outcome is a warning
        say(refinement["outcome"])
    for name, result in results.analyses.items():
        if result.overall and (findings := result.overall.findings()[:_MOST_OVERALL_FINDINGS]):
            say(f"\n{name}", "bold")
            for finding in findings:
                say(f"  {finding.text}")
    for output in outputs[:_MOST_OUTPUTS]:
        cop = results.quality[output].cop if output in results.quality else math.nan
        say(f"\n{output}" + ("" if math.isnan(cop) else f"  (metamodel CoP {cop:.3f})"), "bold")
        for sentence in _sentences(results, output):
            say(f"  {sentence}")
        for caution in dict.fromkeys(filter(None, (r.cautions.get(output) for r in results.analyses.values()))):
            say(f"  {caution}", "yellow")
    if len(outputs) > _MOST_OUTPUTS:
        say(f"\n... and {count_of(len(outputs) - _MOST_OUTPUTS, 'more output')} in the report.")
    say()
    for warning in results.warnings[:_MOST_WARNINGS]:
        say_warning(warning)
    if len(results.warnings) > _MOST_WARNINGS:
        say_warning(f"{len(results.warnings) - _MOST_WARNINGS} more stand in the report and in results.json.")
    say(f"Results: {results.directory}")
    for report in results.reports:
        say(f"Report: {report}")


def _sentences(results: Results, output: str) -> list[str]:
    """The scatter by the first analysis, the drivers by the last that ranks them, and all else by each.

    An analysis with `given` speaks of other parameters, so it always speaks, under its name.
    Of the sentences on trust, it takes that of the last analysis which gives a limit's chance from metamodels.
    """
    by_topic: dict[str, list[str]] = {"scatter": [], "drivers": [], "trust": [], "limits": []}
    ranked: list[str] = []
    on_limits: list[str] = []
    for name, analysis in results.analyses.items():
        if output not in analysis:
            continue
        leading = {finding.topic: finding.text for finding in reversed(analysis[output].findings())}
        method = results.study.analyses.get(name, results.study.screening)
        is_given = bool(method and method.given)
        for topic, text in leading.items():
            if is_given and topic in ("scatter", "drivers"):
                by_topic.setdefault(f"{topic} of {name}", []).append(f"{name}: {text}")
            else:
                is_named = topic not in ("scatter", "drivers", "trust")
                by_topic.setdefault(topic, []).append(f"{name}: {text}" if is_named else text)
        if "limits" in leading and "trust" in leading and output in analysis.cop:
            on_limits.append(leading["trust"])
        if "drivers" in leading and isinstance(method, Sensitivity) and not is_given:
            ranked.append(leading["drivers"])
    scatter = by_topic.pop("scatter")[:1]
    drivers = (by_topic.pop("drivers") + ranked)[-1:]
    trust = by_topic.pop("trust")[:1]
    return [*scatter, *drivers, *(text for texts in by_topic.values() for text in texts), *on_limits[-1:]] or trust
