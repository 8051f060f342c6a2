"""A table that has been read: its columns by name, as numbers or as text."""

from __future__ import annotations

import functools
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

import attrs
import numpy as np

from crashuq._base.errors import InputError, suggest
from crashuq._base.feedback import warn
from crashuq._data.levels import Array
from crashuq.tables import numbers
from crashuq.tables.writing import FORMULA_STARTS

_MARK_SAMPLE = 2000


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


@attrs.frozen(eq=False, slots=False)
class Table:
    """`names` are the headers without their units; `lines` gives each row's line in the file."""

    path: Path
    names: tuple[str, ...]
    units: tuple[str | None, ...]
    lines: tuple[int, ...]
    _headers: tuple[str, ...]
    _columns: tuple[tuple[str, ...], ...]
    _delimiter: str
    _decimal: str | None

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        """The position of a column. Letter case, padding and a unit in the header do not matter."""
        for fold in (str, _folded):
            found = sorted(
                {i for names in (self.names, self._headers) for i, n in enumerate(names) if fold(n) == fold(name)}
            )
            if len(found) > 1:
                places = " and ".join(str(position + 1) for position in found)
                raise InputError(f"{self.path}: the columns {places} are all named '{name}'. Give each its own name.")
            if found:
                return found[0]
        return None

    def position(self, column: str | int) -> int:
        """As `find`, with an error for a column that is not there. A number is a position, from 0."""
        position = column if isinstance(column, int) else self.find(column)
        if position is None or not 0 <= position < len(self.names):
            raise InputError(f"{self.path} has no column '{column}'. {suggest(str(column), filter(None, self.names))}")
        return position

    def text(self, column: str | int) -> list[str]:
        cells = self._columns[self.position(column)]
        return [cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell for cell in cells]

    def is_numeric(self, column: str | int) -> bool:
        """Whether at least half of the filled cells are numbers."""
        filled = [cell for cell in self._columns[self.position(column)][:_MARK_SAMPLE] if not numbers.is_missing(cell)]
        return bool(filled) and 2 * sum(map(numbers.is_number, filled)) >= len(filled)

    def numbers(self, column: str | int, *, lenient: Array | None = None) -> Array:
        """A column's numbers, NaN where one is missing. Text is an error, but NaN in the rows masked by `lenient`."""
        position = self.position(column)
        cells = self._columns[position]
        if self._decimal != "," and "," not in self._proven_marks and self._delimiter != ";":
            with suppress(ValueError):
                if "_" not in "".join(cells):
                    values = np.array(cells, float)
                    return np.where(np.isfinite(values), values, np.nan)
        mark = self._decimal or self._mark_of(position)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            value = numbers.parse(cell, mark)
            if value is not None:
                values[row] = value if abs(value) != np.inf else np.nan
            elif lenient is None or not lenient[row]:
                problem = f"has another decimal mark than '{mark}'" if numbers.is_number(cell) else "is not a number"
                raise InputError(
                    f"{self._place(position, row)} {problem}. Correct it, or empty the cell if the run failed."
                )
        return values

    def _place(self, position: int, row: int) -> str:
        cell = self._columns[position][row]
        return f"{self.path}, line {self.lines[row]}, column '{self.names[position]}': '{cell[:60]}'"

    @functools.cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks that some cell of the table can only be read with."""
        return {
            mark
            for mark in ".,"
            if any(
                numbers.proven_mark(cell) == mark
                for cells in self._columns
                for cell in cells[:_MARK_SAMPLE]
                if mark in cell
            )
        }

    def _mark_of(self, position: int) -> str:
        cells = self._columns[position]
        own = [mark for cell in cells if (mark := numbers.proven_mark(cell))]
        if own:
            return max(".,", key=own.count)
        # What is left looks like 1,234 or 1.234, and could hold thousands.
        row = next((row for row, cell in enumerate(cells) if numbers.is_number(cell) and re.search("[.,]", cell)), None)
        if row is None:
            return "."
        seen = "," if "," in cells[row] else "."
        if self._proven_marks == {seen} or (seen == "." and self._delimiter != ";" and not self._proven_marks):
            return seen
        if seen == "," and self._proven_marks == {"."} and self._delimiter == ",":
            return "."
        remedy = 'Set the option decimal to "." or ",", or save the numbers without grouped thousands.'
        if self._delimiter == ";" and not self._proven_marks:
            warn(f"{self._place(position, row)} is read with '{seen}' as its decimal mark, not as thousands. {remedy}")
            return seen
        raise InputError(f"{self._place(position, row)} could hold decimals or thousands. {remedy}")
