"""The reporter `html`."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import attrs

import crashuq
from crashuq.files import atomic_file
from crashuq_plugins.reporters.figures import theme
from crashuq_plugins.reporters.html import assets
from crashuq_plugins.reporters.html.answer import gather
from crashuq_plugins.reporters.html.blocks import Part, guarded
from crashuq_plugins.reporters.html.markup import Html, join, json_script, tag
from crashuq_plugins.reporters.html.sections import analyses, answers
from crashuq_plugins.reporters.html.sections.explorer import explorer_part
from crashuq_plugins.reporters.html.sections.fields.section import fields_part
from crashuq_plugins.reporters.html.sections.metamodels import metamodels_part
from crashuq_plugins.reporters.html.sections.parameters import parameters_part
from crashuq_plugins.reporters.html.sections.provenance import provenance_part
from crashuq_plugins.reporters.html.sections.runs import curves_part, runs_part
from crashuq_plugins.reporters.html.wording import counted, without_folders

# The page may fetch nothing. plotly's 3D plots compile their drawing code at run time, hence 'unsafe-eval'.
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
_OPEN_WARNINGS = 8
"""So many warnings stand open; the rest are a click away."""


@attrs.frozen
class HtmlReport(crashuq.Reporter):
    """One file, report.html, that opens offline: the answers, their plots, and an explorer of the runs."""

    max_surface_points: int = crashuq.option(
        "The most evaluations of metamodels or a cheap model for the explorer's response surfaces; 0 leaves them out.",
        10_000,
        at_least=0,
        at_most=200_000,
    )

    def write(self, results: crashuq.Results, directory: Path) -> Path:
        found = gather(results)
        order = [answer.name for answer in found]
        groups = {
            "Summary": [Part("Answers", answers.cards(results, found))],
            "Analyses": [
                *analyses.analysis_parts(results, order),
                *_attempt("Curves", lambda: curves_part(results)),
                *_attempt("Fields", lambda: fields_part(results)),
                *analyses.plugin_parts(results),
                *_attempt("Explorer", lambda: explorer_part(results, found, self.max_surface_points)),
            ],
            "Basis": [
                *_attempt("Parameters", lambda: parameters_part(results)),
                *_attempt("Runs", lambda: runs_part(results)),
                *_attempt("Metamodels", lambda: metamodels_part(results, order)),
                *_attempt("Reproducing the study", lambda: provenance_part(results)),
            ],
        }
        groups["Summary"] += _warnings_part(results.warnings)  # last, as the sections may add some
        path = directory / "report.html"
        with atomic_file(path) as stream:
            stream.write(f"<!DOCTYPE html>\n{_document(results, groups)}\n".encode(errors="replace"))
        return path


def _attempt(title: str, make: Callable[[], Part | None]) -> list[Part]:
    """The section that `make` builds, if any; or, if it fails, one that says so."""
    made: list[Part | None] = []
    failure = guarded(f"the section '{title}'", lambda: made.append(make()))
    return [Part(title, failure)] if failure else [part for part in made if part]


def _warnings_part(warnings: Sequence[str]) -> list[Part]:
    if not warnings:
        return []
    items = [tag("li", without_folders(warning)) for warning in warnings]
    rest = items[_OPEN_WARNINGS:]
    more = tag("details.more", tag("summary", f"{len(rest)} more"), tag("ul.warnings", rest)) if rest else None
    return [Part("Warnings", join(tag("ul.warnings", items[:_OPEN_WARNINGS]), more))]


def _masthead(results: crashuq.Results) -> Html:
    """The study's name, and the counts of its runs, parameters and warnings as links to their sections."""

    def link(selector: str, count: int, noun: str, section: str) -> Html | None:
        number, label = counted(count, noun).split(" ", 1)
        return tag(selector, tag("span", number), tag("span", label), href=f"#{section}") if count else None

    counts = results.runs.counts()
    varying = sum(not parameter.is_constant for parameter in results.parameters.values())
    links = [
        link("a", counts["ok"], "good run", "runs"),
        link("a", varying, "parameter", "parameters"),
        link("a.rough", counts["failed"], "failed run", "runs"),
        link("a.rough", len(results.warnings), "warning", "warnings"),
    ]
    title = tag("div", tag("p.kicker", "Uncertainty report"), tag("h1", results.study.name))
    return tag("header.masthead", title, tag("div.facts", links))


def _document(results: crashuq.Results, groups: dict[str, list[Part]]) -> Html:
    contents = []
    sections = []
    anchors = set()
    for group, parts in groups.items():
        contents.append(tag("p", group))
        for part in parts:
            anchor = re.sub(r"\W+", "-", part.title.lower()).strip("-") or "section"
            while anchor in anchors:
                anchor += "-"
            anchors.add(anchor)
            contents.append(tag("a", part.title, href=f"#{anchor}"))
            lead = tag("p.lead", part.lead) if part.lead else None
            sections.append(tag("section", tag("h2", part.title), lead, part.body, id=anchor))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{results.study.name}: uncertainty report"),
        tag("style", assets.styles()),
    )
    no_scripts = tag("noscript", tag("p.note", "For the plots and the explorer, open this file in a web browser."))
    body = tag(
        "body",
        tag("nav", tag("div.brand", "crashuq"), contents, aria_label="Contents"),
        tag("main", _masthead(results), no_scripts, sections),
        json_script(theme.TEMPLATE, id="chart_template"),
        tag("script", assets.plotly_script()),
        tag("script", assets.page_script(), type="module"),
    )
    return tag("html", head, body, lang="en")
