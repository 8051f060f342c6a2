"""Walking through the keywords of an LS-DYNA deck, and its end time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from crashuq import InputError
from crashuq.toolkit.decks import KeywordBlock, KeywordDeck, keyword_blocks, read_keyword_deck
from crashuq.toolkit.fortran import fortran_number

# With these, a job need not run to the time under *CONTROL_TERMINATION.
_OTHER_ENDS = (
    "CASE",
    "TERMINATION_",
    "CONTROL_IMPLICIT_EIGENVALUE",
    "CONTROL_IMPLICIT_BUCKLE",
    "CONTROL_STAGED_CONSTRUCTION",
)


def blocks(deck: KeywordDeck) -> Iterator[KeywordBlock]:
    """The keywords of all files, each up to its *END. A block can be read only until the next one is asked for."""
    for path in deck.files:
        yield from keyword_blocks(path)


def end_time(path: Path) -> float | None:
    """ENDTIM of *CONTROL_TERMINATION. `None` unless the deck leaves no doubt about it."""
    try:
        deck = read_keyword_deck(path)
    except InputError:
        return None
    fields: dict[str, Path] = {}
    is_long = may_be_scaled = False
    for block in blocks(deck):
        if block.keyword.startswith(_OTHER_ENDS):
            return None
        is_long |= block.keyword == "KEYWORD" and bool(re.search(r"LONG\s*=\s*[YK]", block.rest, re.IGNORECASE))
        may_be_scaled |= block.keyword == "INCLUDE_TRANSFORM"
        if block.keyword == "CONTROL_TERMINATION":
            card = next((text for _, text in block.cards()), "")
            width = 20 if is_long or "+" in block.rest else 10
            field = card.partition(",")[0] if "," in card else card[:width]
            fields[field.strip()] = block.file
    if len(fields) != 1:
        return None
    field, file = fields.popitem()
    if may_be_scaled and file != deck.path:
        return None
    if not field.startswith("&"):
        return fortran_number(field)
    values = [definition.value for definition in deck.find(field[1:]) if not definition.ignored]
    return values[0] if len(values) == 1 and isinstance(values[0], int | float) else None
