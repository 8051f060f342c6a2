"""The sections of analyses and of plugins, drawn from what any `Result` or `Section` gives."""

from __future__ import annotations

from collections.abc import Sequence

import crashuq
from crashuq_plugins.reporters.blocks import Part, figures, frame_table, guarded, note, pages
from crashuq_plugins.reporters.markup import Html, join, tag

_NARROW_TABLE = 7
_TITLES = {
    "statistics": "Scatter of the runs",
    "correlation": "Correlations",
    "morris": "Screening",
    "sobol": "Sobol indices",
    "monte-carlo": "Monte Carlo",
    "evidence": "Belief and plausibility",
    "form": "Reliability (FORM)",
    "sorm": "Reliability (SORM)",
    "importance-sampling": "Reliability (importance sampling)",
    "subset": "Reliability (subset simulation)",
    "directional-sampling": "Reliability (directional sampling)",
}


def _method_of(results: crashuq.Results, name: str) -> crashuq.Analysis | None:
    return results.study.analyses.get(name, results.study.screening if name == "screening" else None)


def _summary(method: crashuq.Analysis | None, title: str) -> str:
    """The first paragraph of the method's docstring, without repeating the title."""
    paragraph = (type(method).__doc__ or "" if method else "").strip().split("\n\n")[0]
    text = " ".join(paragraph.replace("`", "").split()).removeprefix(f"{title}: ")
    return text[:1].upper() + text[1:]


def _page(result: crashuq.Result, what: str, title: str, caution: str | None = None) -> Html:
    def sentences() -> Html | None:
        items = [tag("li", finding.text) for finding in result.findings()]
        return tag("ul.findings", items) if items else None

    def table() -> Html:
        """A small table stands open beside a lone chart; beside more charts it starts closed."""
        frame = result.to_frame()
        if len(frame) == 1 and len(frame.columns) > 2:  # one long row reads better as a list
            frame = frame.reset_index(drop=frame.index.names == [None]).astype(object).T
            frame = frame.set_axis(["value"], axis=1).rename_axis("quantity")
        count = drawn.count("<figure")
        beside = count == 1 and "chart wide" not in drawn and len(frame.columns) <= _NARROW_TABLE
        return frame_table(frame, title, open_rows=14 if beside else 0 if count else 25)

    drawn = figures(what, result.charts)
    numbers = None if isinstance(result, crashuq.Undefined) else guarded(f"the table of {what}", table)
    return join(
        note(caution, "rough") if caution else None,
        guarded(f"the findings of {what}", sentences),
        tag("div.evidence", drawn, numbers),
    )


def analysis_parts(results: crashuq.Results, order: Sequence[str]) -> list[Part]:
    """A section for each analysis, with a page for each output in this `order`."""
    methods = {name: _method_of(results, name) for name in results.analyses}
    kinds = [method.method_name if method else "" for method in methods.values()]
    rank = {output: position for position, output in enumerate(order)}
    parts = []
    for (name, analysis), kind in zip(results.analyses.items(), kinds, strict=True):
        title = _TITLES.get(kind) or (kind or name).replace("-", " ").capitalize()
        summary = _summary(methods[name], title)
        by_output = {
            output: _page(
                analysis[output], f"'{name}' for '{output}'", f"Numbers for {output}", analysis.cautions.get(output)
            )
            for output in sorted(analysis, key=lambda output: rank.get(output, len(rank)))
        }
        overall = None
        if analysis.overall:
            style, heading = ("pairs-overview", "Important pairs") if kind == "correlation" else ("", "All outputs")
            overall = tag(f"div.overall.{style}", _page(analysis.overall, f"'{name}'", heading))
        title = f"{title}: {name}" if kind and kinds.count(kind) > 1 else title
        parts.append(Part(title, join(overall, pages(by_output)), summary))
    return parts


def _plugin_body(section: crashuq.Section) -> Html:
    what = f"the section '{section.title}'"
    return join(
        (tag("p", paragraph) for paragraph in section.text),
        figures(what, lambda: section.charts),
        guarded(f"the tables of {what}", lambda: [frame_table(frame, section.title) for frame in section.tables]),
    )


def plugin_parts(results: crashuq.Results) -> list[Part]:
    parts: list[Part] = []
    failure = guarded(
        "the sections of plugins",
        lambda: parts.extend(Part(str(section.title), _plugin_body(section)) for section in results.plugin_sections()),
    )
    return [*parts, Part("Plugins", failure)] if failure else parts
