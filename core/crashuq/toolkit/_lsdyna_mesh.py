"""The mesh of an LS-DYNA keyword deck."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from crashuq import Array, Elements, InputError, Mesh, warn
from crashuq.toolkit._deck_mesh import MeshCards, as_ids, decoded, number_table, rotated
from crashuq.toolkit._lsdyna_blocks import KeywordBlock, keyword_blocks
from crashuq.toolkit._lsdyna_deck import NO_KEYWORD_FILES, KeywordDeck, read_keyword_deck
from crashuq.toolkit._mesh_assembly import lsdyna_elements
from crashuq.toolkit.fortran import fortran_number

# Each keyword's kind of element, and how many node fields its first card has.
_KINDS = {
    "SPH": ("sph", 1),
    "BEAM": ("beam", 2),
    "DISCRETE": ("beam", 2),
    "SEATBELT": ("beam", 2),
    "SHELL": ("shell", 8),
    "TSHELL": ("tshell", 8),
    "SOLID": ("solid", 8),
}
# The cards that an option adds to each element. A shell's THICKNESS, BETA and MCID share theirs.
_OPTION_CARDS = {
    **dict.fromkeys(["THICKNESS", "BETA", "MCID", "OFFSET", "DOF", "SCALAR", "SCALR", "SECTION", "PID"], 1),
    **dict.fromkeys(["ORIENTATION", "WARPAGE", "ELBOW", "LCO"], 1),
    **dict.fromkeys(["COMPOSITE", "LONG", "VOLUME", "TET4TOTET10", "H8TOH20", "H8TOH27", "H20", "H27"], 0),
    **dict.fromkeys(["SHL4", "TO", "SHL8"], 0),
    "ORTHO": 2,
}
_SHELL_CARD = {"THICKNESS", "BETA", "MCID"}
_NODE_CARDS = {"H20": 2, "H27": 3}  # of ten nodes each, after the card with the solid's id
_PART = re.compile(r"PART(_(INERTIA|REPOSITION|CONTACT|PRINT|ATTACHMENT_NODES|AVERAGED|COMPOSITE\w*))*")
_MOVING = ("NODE_TRANSFORM", "PART_MOVE", "PART_DUPLICATE", "INCLUDE_AUTO_OFFSET", "INCLUDE_NASTRAN")
_LOST_ELEMENTS = re.compile(r"ELEMENT_(T?SHELL|SOLID)_(?!SOURCE_SINK)")


def read_lsdyna_mesh(path: Path) -> Mesh:
    deck = read_keyword_deck(path)
    cards = _Reading(deck).file(deck.path, _Format())
    return cards.mesh(path, [include.name for include in deck.missing])


@attrs.frozen
class _Format:
    """How wide the fields of a card are."""

    is_long: bool = False
    is_i10: bool = False

    def of_file(self, options: str) -> _Format:
        """After these options of *KEYWORD."""
        stated = dict(re.findall(r"(LONG|I10)\s*=\s*(\w)", options.upper()))
        is_long = stated["LONG"] in "YK" if "LONG" in stated else self.is_long
        return _Format(is_long, stated["I10"] == "Y" if "I10" in stated else self.is_i10)

    def of_keyword(self, rest: str) -> _Format:
        """With the sign that may follow a keyword."""
        signs = {"+": _Format(is_long=True), "%": _Format(is_i10=True), "-": _Format()}
        return signs.get(rest.strip()[:1], self)

    def width(self, standard: int) -> int:
        if self.is_long:
            return 20
        return max(standard, 10) if self.is_i10 else standard


@attrs.frozen
class _Keyword:
    """A keyword's cards, empty ones too, and the means to read their numbers."""

    place: str
    cards: list[bytes]
    format: _Format
    deck: KeywordDeck

    @classmethod
    def of(cls, block: KeywordBlock, format: _Format, deck: KeywordDeck) -> _Keyword:
        lines = block.data[block.start : block.end].removesuffix(b"\x1a").splitlines()[1:]
        cards = [line for line in lines if not line.startswith(b"$")]
        return cls(f"{block.file}, *{block.keyword}", cards, format.of_keyword(block.rest), deck)

    def numbers(self, cards: Sequence[bytes], widths: Sequence[int]) -> Array:
        return number_table(self.place, cards, list(map(self.format.width, widths)), self._value)

    def ids(self, cards: Sequence[bytes], widths: Sequence[int]) -> Array:
        return as_ids(self.place, self.numbers(cards, widths))

    def _value(self, field: str) -> float | None:
        sign, is_reference, name = field.partition("&")
        if not is_reference:
            return fortran_number(field)
        values = {item.value for item in self.deck.find(name) if not item.ignored}
        if len(values) != 1 or not isinstance(value := values.pop(), int | float):
            raise InputError(f"{self.place}: '{name}' is not one plain number. Name a deck that has its value.")
        return -value if sign == "-" else value

    def is_filled(self, card: bytes, field: int) -> bool:
        """Whether a field of an element's card, counted from 0, is neither empty nor 0."""
        width = self.format.width(8)
        fields = card.split(b",")[field : field + 1] if b"," in card else [card[field * width : (field + 1) * width]]
        return any(text.strip(b" 0\t") for text in fields)


class _Reading:
    """Goes through a deck's files. `transformations` holds those defined so far, by their ids."""

    def __init__(self, deck: KeywordDeck) -> None:
        self.deck = deck
        self.transformations: dict[int, _Keyword] = {}

    def file(self, path: Path, format: _Format) -> MeshCards:
        found = MeshCards()
        includes = []
        for block in keyword_blocks(path):
            name = block.keyword
            if name in _MOVING:
                warn(f"*{name} in {path.name} is not applied to the mesh.")
            if name == "KEYWORD":
                format = format.of_file(block.rest)
            elif name in ("NODE", "NODE_MERGE", "NODE_RIGID_SURFACE"):
                keyword = _Keyword.of(block, format, self.deck)
                found.add_nodes(
                    keyword.place, keyword.numbers(list(filter(bytes.strip, keyword.cards)), [8, 16, 16, 16])
                )
            elif name.startswith("ELEMENT_"):
                found.blocks += _elements(name, _Keyword.of(block, format, self.deck))
            elif _PART.fullmatch(name):
                found.part_names |= _part_names(name, _Keyword.of(block, format, self.deck))
            elif name.startswith("DEFINE_TRANSFORMATION"):
                keyword = _Keyword.of(block, format, self.deck)
                cards = keyword.cards[1:] if name.endswith("TITLE") else keyword.cards
                for (number,) in keyword.ids(cards[:1], [10]).tolist():
                    self.transformations[number] = attrs.evolve(keyword, cards=cards[1:])
            elif name.startswith("INCLUDE") and not any(word in name for word in NO_KEYWORD_FILES):
                keyword = _Keyword.of(block, format, self.deck)
                includes += [(name, keyword, included) for included in self._included(block)]
        # Last, as a transformation may be defined after the include that uses it. Plain includes may define one too.
        for name, keyword, included in sorted(includes, key=lambda item: item[0] == "INCLUDE_TRANSFORM"):
            inner = self.file(included, format)
            found.extend(self._transformed(inner, keyword) if name == "INCLUDE_TRANSFORM" else inner)
        return found

    def _included(self, block: KeywordBlock) -> list[Path]:
        own = [
            item for item in self.deck.includes if item.file == block.file and block.start <= item.span[0] < block.end
        ]
        return list({item.span: item.path for item in own if item.path}.values())

    def _transformed(self, inner: MeshCards, keyword: _Keyword) -> MeshCards:
        """The cards after the file's name hold the ids' offsets, more offsets, the units' factors, and TRANID."""
        name_cards = 1 + sum(card.rstrip().endswith(b" +") for card in keyword.cards[:2])
        offsets, _, factors, transformation = [*keyword.cards[name_cards:], b"", b"", b"", b""][:4]
        node_offset, element_offset, part_offset = keyword.ids([offsets], [10] * 3)[0].tolist()
        length_factor = keyword.numbers([factors], [10] * 3)[0, 2] or 1
        number = int(keyword.ids([transformation], [10])[0, 0])
        coordinates = [points * length_factor for points in inner.coordinates]
        if number and coordinates:
            if number not in self.transformations:
                raise InputError(f"{keyword.place}: the transformation {number} is not defined. Name the main deck.")
            coordinates = [_moved(points, self.transformations[number]) for points in coordinates]
        return MeshCards(
            [ids + node_offset for ids in inner.node_ids],
            coordinates,
            [
                Elements(block.shape, block.nodes + node_offset, block.ids + element_offset, block.parts + part_offset)
                for block in inner.blocks
            ],
            {part + part_offset: name for part, name in inner.part_names.items()},
        )


def _moved(points: Array, transformation: _Keyword) -> Array:
    """The points after the steps of a *DEFINE_TRANSFORMATION."""
    named: dict[float, Array] = {}
    width = transformation.format.width(10)
    for card in filter(bytes.strip, transformation.cards):
        word, rest = card.split(b",", 1) if b"," in card else (card[:width], card[width:])
        step = decoded(word).upper()
        values = transformation.numbers([rest + b"," if b"," in card else rest], [10] * 7)[0]
        if step == "TRANSL":
            points = points + values[:3]
        elif step == "SCALE":
            points = points * np.where(values[:3] == 0, 1, values[:3])
        elif step == "POINT":
            named[values[0]] = values[1:4]
        elif step == "ROTATE" and values[3:].any():
            points = rotated(points, values[3:6], values[:3], values[6])
        elif step == "ROTATE" and values[0] in named and values[1] in named:
            points = rotated(points, named[values[0]], named[values[1]] - named[values[0]], values[2])
        elif step == "MIRROR" and (normal := values[3:6] - values[:3]).any():
            points = points - 2 * np.outer((points - values[:3]) @ normal, normal) / (normal @ normal)
        elif step != "ROTATE" or values[2]:
            raise InputError(
                f"{transformation.place}: the step {decoded(card)[:80]!r} is not applied here. Save the model as one "
                "file in a preprocessor, and name that."
            )
    return points


def _part_names(name: str, keyword: _Keyword) -> dict[int, str]:
    """A title card goes before the card with the id. With options, the keyword is taken to hold one part."""
    cards = keyword.cards if name == "PART" else keyword.cards[:2]
    titles = zip(cards[::2], cards[1::2], strict=False)
    return {int(keyword.ids([card], [10])[0, 0]): decoded(title) for title, card in titles if card.strip()}


def _elements(name: str, keyword: _Keyword) -> list[Elements]:
    _, family, *options = name.split("_")
    if family not in _KINDS or not set(options) <= set(_OPTION_CARDS):
        if _LOST_ELEMENTS.match(name):
            warn(f"the elements of *{name} are left out of the mesh.")
        return []
    kind, node_fields = _KINDS[family]
    node_cards = next((_NODE_CARDS[option] for option in options if option in _NODE_CARDS), 1)
    whole: list[int] = []  # the elements on one card
    heads: list[int] = []  # the solids whose nodes follow on further cards
    for row in _first_cards(keyword, kind, set(options), node_cards):
        (heads if kind == "solid" and not keyword.is_filled(keyword.cards[row], 2) else whole).append(row)
    table = keyword.ids([keyword.cards[row] for row in whole], [8] * (2 if kind == "sph" else 2 + node_fields))
    blocks = lsdyna_elements(kind, table[:, :1] if kind == "sph" else table[:, 2:], table[:, 0], table[:, 1])
    if heads:
        if heads[-1] + node_cards >= len(keyword.cards):
            raise InputError(f"{keyword.place}: the last element lacks its nodes. Check that the file is whole.")
        table = keyword.ids([keyword.cards[row] for row in heads], [8, 8])
        nodes = [keyword.ids([keyword.cards[row + 1 + card] for row in heads], [8] * 10) for card in range(node_cards)]
        blocks += lsdyna_elements(kind, np.hstack(nodes), table[:, 0], table[:, 1])
    return blocks


def _first_cards(keyword: _Keyword, kind: str, options: set[str], node_cards: int) -> list[int]:
    """Which cards start an element."""
    cards = keyword.cards
    if "COMPOSITE" in options:  # any number of cards follow, each with a thickness
        return [row for row, card in enumerate(cards) if b"." not in card and keyword.is_filled(card, 4)]
    has_shell_card = kind == "shell" and bool(options & _SHELL_CARD)
    own_options = options - _SHELL_CARD if has_shell_card else options
    step = 1 + has_shell_card + sum(_OPTION_CARDS[option] for option in own_options)
    rows = []
    row = 0
    while row < len(cards):
        card = cards[row]
        if not card.strip():
            row += 1
            continue
        rows.append(row)
        row += step
        if has_shell_card and keyword.is_filled(card, 6):  # a card for the midside nodes' thicknesses
            row += 1
        elif kind == "solid" and not keyword.is_filled(card, 2):
            row += node_cards
    return rows
