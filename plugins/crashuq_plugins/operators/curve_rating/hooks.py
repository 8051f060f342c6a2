"""Adds the comparison with the physical test to the report."""

from __future__ import annotations

import crashuq


@crashuq.hookimpl
def crashuq_report_sections(results: crashuq.Results) -> list[crashuq.Section]:
    from crashuq_plugins.operators.curve_rating.report import sections

    return sections(results)
