"""The first screen: for each key result its scatter, its drivers, its limits, and how far to trust them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import compress, zip_longest
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np

import crashuq
from crashuq_plugins.reporters import sparks
from crashuq_plugins.reporters.blocks import MAX_TABS, guarded
from crashuq_plugins.reporters.limits import TABULATED, limits_table
from crashuq_plugins.reporters.markup import Html, join, tag
from crashuq_plugins.reporters.runs import failure_links
from crashuq_plugins.reporters.wording import counted, grade, span_of
from crashuq_plugins.shared.charts import percent, quantity

_FEW_RUNS = 30
_MANY_FAILURES = 0.1
_MOST_SENTENCES = {"scatter": 1, "drivers": 1, "limits": 3, "trust": 2}
# Entries of results.json that rank the parameters, the most telling first.
_RANKINGS = {
    "total": "Share of the variance (total index)",
    "importance": "Share of the variance",
    "mu_star": "Mean effect (mu*)",
    "pearson": "Linear correlation",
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
        return _in_turn(by_analysis)


def _in_turn(by_analysis: Mapping[str, list[str]]) -> list[str]:
    """Every analysis's first sentence, the latest analysis first, then every second one, and so on."""
    turns = zip_longest(*reversed(list(by_analysis.values())))
    return list(dict.fromkeys(text for turn in turns for text in turn if text))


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
    # The bars must come from the analysis whose sentence stands beside them.
    speakers = answer.sentences.get("drivers") or answer.analyses
    entries = {name: entry for name, entry in _entries(results, answer).items() if name in speakers}
    for key in _RANKINGS:
        for analysis, entry in reversed(entries.items()):
            ranked = entry.get(key)
            # A reliability method's "importance" holds at its limit only, not for the whole scatter.
            if isinstance(ranked, Mapping) and "probability" not in entry:
                values = {name: value for name, value in ranked.items() if isinstance(value, float | int)}
                if any(values.values()):
                    return analysis, key, values
    return "", "", {}


def correlations(runs: crashuq.Runs, name: str) -> dict[str, float]:
    """Pearson's coefficient of a key result with each parameter that is a number and varies."""
    X, y = runs.X, runs.outputs[name].values
    usable = np.array([not p.is_categorical for p in runs.parameters.values()], bool) & (np.ptp(X, axis=0) > 0)
    if not np.ptp(y) > 0:
        return {}
    X, y = X[:, usable] - X[:, usable].mean(axis=0), y - y.mean()
    coefficients = (y / np.linalg.norm(y)) @ (X / np.linalg.norm(X, axis=0))
    return dict(zip(compress(runs.parameters, usable), coefficients.tolist(), strict=True))


def _clear_correlations(runs: crashuq.Runs, name: str) -> dict[str, float]:
    """Those that chance would give any of the parameters in under 5 % of studies (Fisher, Bonferroni)."""
    found = correlations(runs, name) if name in runs.key_results and len(runs) > 3 else {}
    if not found:
        return {}
    least = math.tanh(NormalDist().inv_cdf(1 - 0.025 / len(found)) / math.sqrt(len(runs) - 3))
    return {parameter: r for parameter, r in found.items() if abs(r) > least}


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
    sentences = [text.replace(" %", "\u00a0%") for text in sentences]
    rest = [] if topic in ("scatter", "drivers") else [tag("p", text) for text in sentences[most:]]
    more = tag("details.more", tag("summary", f"{len(rest)} more"), rest) if rest else None
    return tag("div", (tag("p", text) for text in sentences[:most]), more) if sentences else Html()


def _scatter(results: crashuq.Results, answer: Answer) -> Html:
    sampled = [name for name, analysis in results.study.analyses.items() if analysis.method_name == "monte-carlo"]
    speaker = next((name for name in reversed(sampled) if name in answer.analyses), None)
    output, sentences = results.runs.outputs.get(answer.name), answer.on("scatter", speaker)
    if isinstance(output, crashuq.History) and len(output.time) > 1:
        start, end = span_of(output.time[0], output.time[-1])
        ticks = (tag("span", text) for text in (start, counted(len(output), "run"), f"{end} {output.time_unit or ''}"))
        return join(
            tag("div.picture", sparks.corridor(output), tag("div.scale", ticks)), _paragraphs(sentences, "scatter")
        )
    if not isinstance(output, crashuq.KeyResult):
        return _paragraphs(sentences, "scatter")
    values = output.values[np.isfinite(output.values)]
    if not len(values):
        return tag("p", "No run gives a value.")
    low, high = float(values.min()), float(values.max())
    if low == high:
        subject = "The one run gives" if len(values) == 1 else f"All {len(values):,} runs give"
        return tag("div", tag("p.value", quantity(low, output.unit)), tag("p", f"{subject} this value."))
    reach = 0.5 * (high - low)
    limits = [limit for limit in limits_of(results, answer) if low - reach <= limit <= high + reach]
    span = min([low, *limits]), max([high, *limits])
    ends = span_of(*span)
    middle = counted(len(values), "run") + (", limits dashed" if limits else "")
    own = (
        f"The runs give {' to '.join(span_of(low, high))}{f' {output.unit}' if output.unit else ''}, with a standard "
        f"deviation of {quantity(float(values.std(ddof=1)), output.unit, 3)}."
    )
    if any(run.covers in ("ranges", "chosen") for run in results.runs.records):
        own += " Their design does not follow the distributions."
    scale = tag("div.scale", tag("span", ends[0]), tag("span", middle), tag("span", ends[1]))
    picture = tag("div.picture", sparks.histogram(values, span, limits), scale)
    return join(picture, _paragraphs(sentences or [own], "scatter"))


def _drivers(results: crashuq.Results, answer: Answer) -> Html:
    analysis, key, values = importance(results, answer)
    sentences = _paragraphs(answer.on("drivers", analysis), "drivers")
    if not values and not sentences:
        key, values = "pearson", _clear_correlations(results.runs, answer.name)
        names = crashuq.list_names(sorted(values, key=lambda name: -abs(values[name])), most=4)
        sentences = _paragraphs([f"In the runs it clearly correlates with {names}."] if values else [], "drivers")
    if not values:
        return sentences
    write: dict[str, Callable[[float], str]] = {"pearson": "{:+.2f}".format, "mu_star": lambda v: quantity(v, None, 3)}
    texts = {name: write.get(key, percent)(value) for name, value in values.items()}
    bars = sparks.ranking(values, texts, max(values.values()) if key == "mu_star" else 1)
    return join(tag("div.picture", bars, tag("div.scale", _RANKINGS[key])), sentences)


def _limits(results: crashuq.Results, answer: Answer) -> Html:
    entries, by_analysis = _entries(results, answer), answer.sentences.get("limits", {})
    methods = {name: method for name, method in results.study.analyses.items() if name in entries}
    tabulated = {
        method.method_name: name
        for name, method in methods.items()
        if method.method_name in TABULATED and all(getattr(method, side, None) is None for side in ("above", "below"))
    }
    output = results.runs.outputs.get(answer.name)
    table = limits_table({method: entries[name] for method, name in tabulated.items()}, getattr(output, "unit", None))
    told = {name: texts for name, texts in by_analysis.items() if not table or name not in tabulated.values()}
    if table or len(told) > 1:  # say whose number is whose
        kinds = {name: method.method_name for name, method in methods.items()}
        labels = kinds if len(set(kinds.values())) == len(kinds) else {}
        told = {name: [f"{labels.get(name, name)}: {text}" for text in texts] for name, texts in told.items()}
    return tag("div", table, _paragraphs(_in_turn(told), "limits")) if table or told else Html()


def _doubts(results: crashuq.Results, cop: float | None, biased: bool) -> list[tuple[str, str, str]]:
    """Each reason for low trust, the gravest first: its level, a word for the badge, and the next step."""
    doubts = []
    if cop is not None and results.runs.dependent_parameters():
        step = "name only the real parameters, as some depend on each other and so the drivers mislead"
        doubts.append(("poor", "dependent inputs", step))
    if cop is not None and grade(cop) == "poor":
        doubts.append(("poor", "unreliable", "look for noise or a missing parameter before you rely on this"))
    if cop is not None and grade(cop) != "good":
        doubts.append(("rough", "rough", "add runs"))
    elif len(results.runs) < _FEW_RUNS and not is_cheap(results):
        doubts.append(("rough", "few runs", "add runs, as so few give only a rough picture"))
    if biased:
        doubts.append(("rough", "failures", "find out why runs failed, as that may bias the answers"))
    return doubts


def _trust(results: crashuq.Results, answer: Answer, biased: bool) -> Html:
    """A badge, what the answer rests on, and the next step where trust is low."""
    counts, quality = results.runs.counts(), results.quality.get(answer.name)
    cop = quality.cop if quality is not None and math.isfinite(quality.cop) else None
    good, failed = counts["ok"], counts["failed"]
    basis = f"{counted(good, 'good run')}{f', {failed:,} failed' if failed else ''}."
    if cop is not None:
        share = "over 99 %" if cop > 0.99 else percent(cop) if cop > 0.005 else "none"
        basis += f" The metamodel predicts {share} of the variance on runs that it has not seen."
    elif quality is None:
        basis += " Taken from the model itself, with no metamodel."
    doubts = _doubts(results, cop, biased)
    warned = sum(f"'{answer.name}'" in warning for warning in results.warnings)
    level, *word = doubts[0][:2] if doubts else ("" if warned else "good",)
    badge = " · ".join([counted(good, "run") if cop is None else f"CoP {cop:.2f}", *word])
    sentences = (
        tag("p", basis),
        tag("p", tag("a", f"See {counted(warned, 'warning')}.", href="#warnings")) if warned else None,
        _paragraphs(answer.on("trust"), "trust"),
        tag("div.next", tag("strong", "Next: "), "; ".join(step for *_, step in doubts), ".") if doubts else None,
    )
    return tag("footer", tag("h4", "Trust"), tag(f"span.badge.{level}", badge), tag("div", sentences))


def is_cheap(results: crashuq.Results) -> bool:
    model = results.study.model
    return model is None or (isinstance(model, crashuq.Simulator) and model.is_cheap)


def _card(results: crashuq.Results, answer: Answer, biased: bool) -> Html:
    output = results.runs.outputs.get(answer.name)
    cells = {
        "Scatter": _scatter(results, answer),
        "Drivers": _drivers(results, answer),
        "Limits": _limits(results, answer),
    }
    level = "curve" if isinstance(output, crashuq.History) else "field" if isinstance(output, crashuq.Field) else None
    about = ", ".join(filter(None, (level, output.unit if output is not None else None)))
    return join(
        tag(
            "header",
            tag("h3", answer.name),
            tag("span.unit", about),
        ),
        tag("div.cells", (tag("div", tag("h4", title), cell) for title, cell in cells.items() if cell)),
        _trust(results, answer, biased),
    )


def cards(results: crashuq.Results, answers: Sequence[Answer]) -> Html:
    keys = set(results.runs.key_results)
    # A curve or field earns a card beside the key results only if more is known of it than its scatter.
    answers = [a for a in answers if a.name in keys or not keys or a.sentences.keys() - {"scatter"}]
    if not answers:
        return tag("p.lead", "The study has no key result. Its curves and fields are shown below.")
    counts = results.runs.counts()
    biased = counts["failed"] > _MANY_FAILURES * (counts["ok"] + counts["failed"]) or bool(failure_links(results.runs))
    many = len(answers) > MAX_TABS
    search = tag("input", type="search", placeholder=f"Find among {len(answers)} outputs", aria_label="Find an output")
    return join(
        tag("div.finder", search) if many else None,
        (
            tag(
                "article.answer",
                guarded(f"the answer for '{answer.name}'", lambda answer=answer: _card(results, answer, biased)),  # type: ignore[misc]
                data_name=answer.name,
                hidden=position >= MAX_TABS,
            )
            for position, answer in enumerate(answers)
        ),
        tag("button.all", f"Show all {len(answers)} outputs", type="button") if many else None,
    )
