"""The first screen's table of several limits, each with its chance, belief and plausibility."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from crashuq_plugins.reporters.markup import Html, tag
from crashuq_plugins.shared.charts import percent, quantity

Entry = Mapping[str, Any]

TABULATED = ("statistics", "monte-carlo", "evidence")
"""The methods whose entries in results.json list "boundaries" and "thresholds"."""
_MOST_ROWS = 8
_RARE = 0.001
_SIGNS = {("below", True): "≤", ("below", False): "<", ("above", True): "≥", ("above", False): ">"}


def _by_limit(entry: Entry) -> dict[tuple[str, float, str], Entry]:
    """An entry's answers by sign, value and label. A threshold that repeats a boundary is left out."""
    rated = {(_SIGNS[b["meets"], b["inclusive"]], b["value"], b["label"]): b for b in entry.get("boundaries") or ()}
    values = {value for _, value, _ in rated}
    return rated | {("≤", t["value"], ""): t for t in entry.get("thresholds") or () if t["value"] not in values}


def _chance(answer: Entry) -> str:
    """Sampling cannot show that something never or always happens, so the ends are given as bounds."""
    chance, (low, high) = answer["probability"], answer["probability_interval"]
    if chance < _RARE:
        return f"< {percent(max(high, _RARE))}"
    if chance > 1 - _RARE:
        return f"> {percent(low) if low < 1 - _RARE else f'{100 * (1 - _RARE):g} %'}"
    return percent(chance)


def _cell(method: str, entry: Entry, answer: Entry | None) -> Html:
    low, high = ("belief", "plausibility") if method == "evidence" else ("probability", "probability")
    if answer is None or answer.get(low) is None or answer.get(high) is None:
        return tag("td", "–")
    if method == "evidence":
        least, most = percent(answer[low]), percent(answer[high])
        text = most if least == most else f"{least.removesuffix(' %')} to {most}"
    else:
        text = f"{answer['count']:,} of {entry['runs']:,}" if method == "statistics" else _chance(answer)
    return tag("td", text, style=f"--sure:{100 * answer[low]:.1f}%;--possible:{100 * answer[high]:.1f}%")


def _heading(sign: str, value: float, label: str, unit: str | None) -> Html:
    if not label or label.startswith(f"{value:g} "):  # the output is the rating itself
        return tag("th", f"{sign} {label or quantity(value, unit, 6)}")
    return tag("th", label, tag("span.unit", f" {sign} {quantity(value, unit, 6)}"))


def limits_table(entries: Mapping[str, Entry], unit: str | None) -> Html:
    """From one entry for each method. Empty unless there are several limits, which sentences tell badly."""
    headings = {"statistics": "Runs that meet it", "monte-carlo": "Chance", "evidence": "Belief to plausibility"}
    answers = {method: found for method in TABULATED if (found := _by_limit(entries.get(method, {})))}
    if answers.get("statistics", {}).keys() <= answers.get("monte-carlo", {}).keys():
        answers.pop("statistics", None)
    limits = list(dict.fromkeys(limit for found in answers.values() for limit in found))
    if not 1 < len(limits) <= _MOST_ROWS:
        return Html()
    rows = (
        tag(
            "tr",
            _heading(sign, value, label, unit),
            (_cell(method, entries[method], found.get((sign, value, label))) for method, found in answers.items()),
        )
        for sign, value, label in limits
    )
    head = tag("tr", tag("th", "To meet"), (tag("th", headings[method]) for method in answers))
    return tag("table.limits", tag("thead", head), tag("tbody", rows))
