"""The reporter `html`."""

from __future__ import annotations

from pathlib import Path

import attrs

import crashuq
from crashuq.files import write_text
from crashuq_plugins.reporters import analyses, assets, theme
from crashuq_plugins.reporters.markup import json_script, tag


@attrs.frozen
class HtmlReport(crashuq.Reporter):
    """One file, report.html, that opens offline: the answers, their plots, and an explorer of the runs."""

    def write(self, results: crashuq.Results, directory: Path) -> Path:
        parts = analyses.analysis_parts(results, list(results.runs.outputs)) + analyses.plugin_parts(results)
        head = tag("head", tag("meta", charset="utf-8"), tag("title", results.study.name))
        body = tag(
            "body",
            tag("h1", results.study.name),
            (tag("p", warning) for warning in results.warnings),
            (tag("section", tag("h2", part.title), part.body) for part in parts),
            json_script(theme.TEMPLATE, id="template"),
            tag("script", assets.plotly_script()),
            tag("script", assets.page_script(), type="module"),
        )
        write_text(directory / "report.html", f"<!DOCTYPE html>{tag('html', head, body)}")
        return directory / "report.html"
