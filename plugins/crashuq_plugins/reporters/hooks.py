"""The report's figures for scripts and notebooks."""

from __future__ import annotations

from typing import Any

import crashuq


@crashuq.hookimpl
def crashuq_draw_chart(chart: crashuq.Chart) -> Any:
    from crashuq_plugins.reporters.theme import figure

    return figure(chart)
