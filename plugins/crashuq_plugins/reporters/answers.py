"""The first screen: for each key result its scatter, its drivers, its limits, and how far to trust them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq_plugins.reporters import sparks
from crashuq_plugins.reporters.blocks import MAX_TABS, guarded
from crashuq_plugins.reporters.markup import Html, join, tag
from crashuq_plugins.reporters.wording import counted, grade, span_of
from crashuq_plugins.shared.charts import percent, quantity

_FEW_RUNS = 30
_MANY_FAILURES = 0.1
_LEVELS = ("good", "rough", "poor")
_MOST_SENTENCES = {"scatter": 1, "drivers": 1, "limits": 4, "trust": 2}
# Entries of results.json that rank the parameters, the most telling first.
_RANKINGS = {
    "total": "Share of the variance (total index)",
    "mu_star": "Mean effect (mu*)",
    "spearman": "Rank correlation",
    "pearson": "Correlation",
}


@attrs.define
class Answer:
    """What the analyses say of one output."""

    name: str
    analyses: list[str] = attrs.field(factory=list)
    sentences: dict[str, dict[str, list[str]]] = attrs.field(factory=lambda: defaultdict(dict))
    """By topic, then by analysis."""

    def on(self, topic: str, analysis: str | None = None) -> list[str]:
        """The sentences on a topic. For scatter and drivers one analysis speaks: by default the last."""
        by_analysis = self.sentences.get(topic, {})
        if topic in ("scatter", "drivers") and by_analysis:
            return by_analysis.get(analysis or "") or list(by_analysis.values())[-1]
        longest = max(map(len, by_analysis.values()), default=0)
        in_turn = (texts[turn] for turn in range(longest) for texts in by_analysis.values() if turn < len(texts))
        return list(dict.fromkeys(in_turn))


def gather(results: crashuq.Results) -> list[Answer]:
    """An answer for each key result and each analysed output; first those that the study asks most about."""
    answers = {name: Answer(name) for name in results.runs.key_results}
    for analysis, by_output in results.analyses.items():
        for name, result in by_output.items():
            answer = answers.setdefault(name, Answer(name))
            answer.analyses.append(analysis)
            with suppress(Exception):  # the analysis's own section reports the fault
                for finding in result.findings():
                    answer.sentences[finding.topic].setdefault(analysis, []).append(finding.text)
    keys = set(results.runs.key_results)
    return sorted(answers.values(), key=lambda a: (a.name not in keys, "limits" not in a.sentences, -len(a.analyses)))


def _entries(results: crashuq.Results, answer: Answer) -> dict[str, Mapping[str, Any]]:
    analyses = results.to_dict()["analyses"]
    return {analysis: analyses.get(analysis, {}).get(answer.name, {}) for analysis in answer.analyses}


def importance(results: crashuq.Results, answer: Answer) -> tuple[str, str, dict[str, float]]:
    """The analysis and the measure that rank this output's parameters best, and its values."""
    entries = _entries(results, answer)
    for key in _RANKINGS:
        for analysis, entry in reversed(entries.items()):
            ranked = entry.get(key)
            if isinstance(ranked, Mapping):
                values = {name: value for name, value in ranked.items() if isinstance(value, float | int)}
                if any(values.values()):
                    return analysis, key, values
    return "", "", {}


def limits_of(results: crashuq.Results, answer: Answer) -> list[float]:
    """The rating's boundaries, and the limits that the analyses of this output name."""
    limits = [boundary.value for boundary in results.boundaries(answer.name)]
    for analysis in answer.analyses:
        for option in ("thresholds", "above", "below"):
            given = getattr(results.study.analyses.get(analysis), option, None)
            given = given.get(answer.name) if isinstance(given, Mapping) else given
            limits += [v for v in (given if isinstance(given, tuple) else [given]) if isinstance(v, float | int)]
    return sorted(set(limits))


def _paragraphs(sentences: Sequence[str], topic: str) -> Html:
    most = _MOST_SENTENCES[topic]
    shown = join(tag("p", text) for text in sentences[:most])
    if topic in ("scatter", "drivers") or len(sentences) <= most:
        return shown
    rest = (tag("p", text) for text in sentences[most:])
    return join(shown, tag("details.more", tag("summary", f"{len(sentences) - most} more"), rest))


def _scatter(results: crashuq.Results, answer: Answer) -> Html:
    output, sentences = results.runs.outputs.get(answer.name), answer.on("scatter")
    if not isinstance(output, crashuq.KeyResult):
        return _paragraphs(sentences, "scatter")
    values = output.values[np.isfinite(output.values)]
    if not len(values):
        return tag("p", "No run gives a value.")
    low, high = float(values.min()), float(values.max())
    if low == high:
        subject = "The one run gives" if len(values) == 1 else f"All {len(values):,} runs give"
        return join(tag("p.value", quantity(low, output.unit)), tag("p", f"{subject} this value."))
    reach = 0.5 * (high - low)
    limits = [limit for limit in limits_of(results, answer) if low - reach <= limit <= high + reach]
    span = min([low, *limits]), max([high, *limits])
    ends = span_of(*span)
    middle = counted(len(values), "run") + (", limits dashed" if limits else "")
    own = f"The runs give {' to '.join(span_of(low, high))}{f' {output.unit}' if output.unit else ''}."
    return join(
        sparks.histogram(values, span, limits),
        tag("div.scale", tag("span", ends[0]), tag("span", middle), tag("span", ends[1])),
        _paragraphs(sentences or [own], "scatter"),
    )


def _drivers(results: crashuq.Results, answer: Answer) -> Html:
    analysis, key, values = importance(results, answer)
    sentences = _paragraphs(answer.on("drivers", analysis), "drivers")
    if not values:
        return sentences
    write = {"total": lambda value: f"{100 * value:.0f} %", "mu_star": lambda value: quantity(value, None, 3)}
    texts = {name: write.get(key, "{:+.2f}".format)(value) for name, value in values.items()}
    bars = sparks.ranking(values, texts, max(values.values()) if key == "mu_star" else 1)
    return join(bars, tag("div.scale", _RANKINGS[key]), sentences)


def _trust(results: crashuq.Results, answer: Answer) -> tuple[Html, Html]:
    """The badge and the sentences."""
    counts, quality = results.runs.counts(), results.quality.get(answer.name)
    good, failed = counts["ok"], counts["failed"]
    badge = counted(good, "run")
    basis = f"{counted(good, 'good run')}{f', {failed:,} failed' if failed else ''}."
    doubts: list[tuple[str, str]] = []
    if quality is not None and math.isfinite(quality.cop):
        badge = f"CoP {quality.cop:.2f}"
        basis += f" The metamodel predicts {percent(max(quality.cop, 0))} of the variance on runs that it has not seen."
        if grade(quality.cop) == "rough":
            doubts.append(("rough", "Take its results as rough. Next: add runs."))
        elif grade(quality.cop) == "poor":
            doubts.append(("poor", "Do not rely on it. Next: look for noise or a missing parameter, or add runs."))
    elif quality is None:
        basis += " No metamodel stands between the model and these answers."
        if good < _FEW_RUNS and not is_cheap(results):
            doubts.append(("rough", "So few runs give only a rough picture. Next: add runs."))
    if failed > _MANY_FAILURES * (good + failed):
        doubts.append(("rough", "The failed runs may bias the answers. Next: find out why they failed."))
    level = max((level for level, _ in doubts), key=_LEVELS.index, default="good")
    warned = sum(f"'{answer.name}'" in warning for warning in results.warnings)
    verdict = {"good": "", "rough": " · rough", "poor": " · unreliable"}[level]
    return tag(f"span.badge.{'' if warned and level == 'good' else level}", badge + verdict), join(
        tag("p", basis),
        (tag("p.next", text) for _, text in doubts),
        _paragraphs(answer.on("trust"), "trust"),
        tag("p", tag("a", f"See {counted(warned, 'warning')} about it", href="#warnings")) if warned else None,
    )


def is_cheap(results: crashuq.Results) -> bool:
    model = results.study.model
    return model is None or (isinstance(model, crashuq.Simulator) and model.is_cheap)


def _card(results: crashuq.Results, answer: Answer) -> Html:
    output = results.runs.outputs.get(answer.name)
    badge, trust = _trust(results, answer)
    cells = {
        "Scatter": _scatter(results, answer),
        "Drivers": _drivers(results, answer),
        "Limits": _paragraphs(answer.on("limits"), "limits"),
        "Trust": trust,
    }
    level = None if output is None or isinstance(output, crashuq.KeyResult) else output.level
    return join(
        tag(
            "header",
            tag("h3", answer.name),
            (tag("span.unit", text) for text in (output.unit if output is not None else None, level) if text),
            badge,
        ),
        tag("div.cells", (tag("div", tag("h4", title), cell) for title, cell in cells.items() if cell)),
    )


def cards(results: crashuq.Results, answers: Sequence[Answer]) -> Html:
    if not answers:
        return tag("p.lead", "The study has no key result. Its curves and fields are shown below.")
    many = len(answers) > MAX_TABS
    search = tag("input", type="search", placeholder=f"Find among {len(answers)} outputs", aria_label="Find an output")
    return join(
        tag("div.finder", search) if many else None,
        (
            tag(
                "article.answer",
                guarded(f"the answer for '{answer.name}'", lambda answer=answer: _card(results, answer)),  # type: ignore[misc]
                data_name=answer.name,
                hidden=position >= MAX_TABS,
            )
            for position, answer in enumerate(answers)
        ),
        tag("button.all", f"Show all {len(answers)} outputs", type="button") if many else None,
    )
