"""A table file as rows of text cells, each with its line number."""

from __future__ import annotations

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from crashuq._base.errors import InputError, suggest
from crashuq._base.feedback import warn
from crashuq.files import read_text
from crashuq.tables.numbers import is_number

MAX_TABLE_BYTES = 256 * 2**20
MAX_CELLS = 5_000_000

Rows = list[tuple[int, list[str]]]

_BLANKS = " "
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s\])]+[\])])?)')


def read_cells(path: Path, sheet: str | int | None, delimiter: str | None, encoding: str | None) -> tuple[Rows, str]:
    """The rows that are not empty, and the delimiter; a workbook has none."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls workbook, or is encrypted. Save it as plain .xlsx or as CSV.")
    if magic == b"PK\x03\x04":
        rows, delimiter = _workbook_rows(path, sheet), ""
    else:
        text = read_text(path, encoding=encoding, max_bytes=MAX_TABLE_BYTES).rstrip("\0")
        if "\0" in text:
            raise InputError(f"{path} is not a text file. Save the table as CSV or xlsx.")
        _check_size(path, sum(map(text.count, ",;\t\n")))
        lines = text.split("\n")
        if hint := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
            lines[0], delimiter = "", delimiter or hint[1]
        delimiter = delimiter or _detect_delimiter(path, lines)
        rows = list(_split(path, lines, delimiter))
    return [(line, cells) for line, cells in rows if any(cells)], delimiter


def _check_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{path} has more than {MAX_CELLS:,} cells, which is the limit. Store large data as NumPy arrays."
        )


def _split(path: Path, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == _BLANKS:
        for number, line in enumerate(lines, 1):
            yield number, [a or b for a, b in _WORD.findall(line)] if re.search(r'["\[(]', line) else line.split()
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
                raise InputError(f"{path}, line {start}: a quote is not closed, and swallows the next lines. Close it.")
            yield start, [cell.strip().strip("\u200b\ufeff") for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check the quotes and the delimiter.") from error


def _detect_delimiter(path: Path, lines: list[str]) -> str:
    filled = [line for line in lines[:300] if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    sample = [line for line in filled if re.search(r"\d", line)][-50:]

    def numeric_share(delimiter: str) -> float:
        rows = [cells for line in sample for _, cells in _split(path, [line], delimiter)]
        cells = [cell for row in rows for cell in row if cell]
        splits = 2 * sum(len(row) > 1 for row in rows) >= len(rows)
        return sum(map(is_number, cells)) / len(cells) if cells and splits else 0

    for delimiter in ";\t|":  # these never stand inside a number
        if (share := numeric_share(delimiter)) and (delimiter != "\t" or share >= numeric_share(",")):
            padded = delimiter == "\t" and any(re.search(r"\d +[-+]?\d+[.eE]\d", line) for line in sample)
            return _BLANKS if padded and numeric_share(_BLANKS) > share else delimiter
    shares = {delimiter: numeric_share(delimiter) for delimiter in (",", _BLANKS)}
    one_column = filled and "," not in filled[0] and len(filled[0].split()) == 1 and not is_number(filled[0].strip())
    if one_column and all(is_number(line.strip()) for line in filled[1:]):
        return "\t"  # so a comma is a decimal comma
    return _BLANKS if shares[_BLANKS] > shares[","] else ","


def _workbook_rows(path: Path, sheet: str | int | None) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(
                    f"{path} unpacks to more than {MAX_TABLE_BYTES // 2**20} MB, which is the limit. Save it as CSV."
                )
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            wanted = [t for i, t in enumerate(sheets, 1) if sheet in (None, i) or t.casefold() == str(sheet).casefold()]
            if not wanted:
                raise InputError(f"{path} has no sheet '{sheet}'. {suggest(str(sheet), sheets)}")
            found: dict[str, Rows] = {}
            for title in wanted:
                sheets[title].reset_dimensions()  # some programs record a wrong size
                found[title], count = [], 0
                for line, row in enumerate(sheets[title].iter_rows(values_only=True), 1):
                    _check_size(path, count := count + len(row) + 1)
                    found[title].append((line, [_as_text(value) for value in row]))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} is no readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
    tables = [title for title, rows in found.items() if sum(any(map(is_number, cells)) for _, cells in rows[:200]) > 1]
    if len(tables) > 1:
        warn(
            f"{path.name} has the sheets {', '.join(tables)}; '{tables[0]}' is read. The option sheet chooses another."
        )
    return found[tables[0] if tables else wanted[0]]


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # A stored number is never ambiguous: 1.234 gains a zero so that it cannot be read as thousands.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else str(value).strip()
