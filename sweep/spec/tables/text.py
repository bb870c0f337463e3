"""Delimited text, as one sheet for each separator that it might have."""

import csv
import threading
from collections.abc import Iterator
from functools import partial

from tcellsweep.spec.limits import MOST_TABLE_BYTES
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.sheets import (
    WHOLE_LINES,
    Row,
    Sheet,
    TableError,
    Unreadable,
    tidied,
    too_many_rows,
)

_SEPARATORS = (WHOLE_LINES, "\t", ";", ",", "|", " ")
_MOST_LINES = 2**21  # With empty ones, of which a spreadsheet may export a million.
_FIELD_LIMIT = threading.Lock()  # The csv module has one limit for the whole process.


def text_sheets(text: str, *, is_code_page: bool) -> list[Sheet]:
    if text.count("\n") > _MOST_LINES:
        raise too_many_rows()
    return [
        Sheet(partial(_rows, text, s), separator=s, is_code_page=is_code_page) for s in _SEPARATORS
    ]


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == WHOLE_LINES:  # A line of "" is how a single column's empty cell is written.
        lines = ((n, line.strip()) for n, line in enumerate(text.split("\n"), 1))
        return tidied(((n, [line.strip('"')]) for n, line in lines if line), keep_empty=True)
    return tidied(_records(text.split("\n"), separator))


def _records(lines: list[str], separator: str) -> Iterator[Row]:
    start = 0
    while start < len(lines):
        if '"' in lines[start]:
            cells, count = _quoted_record(lines, start, separator)
        else:
            cells, count = _split(lines[start], separator), 1
        yield start + 1, cells
        start += count


def _split(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    return list(filter(None, cells)) if separator == " " else cells


def _quoted_record(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """Its cells and its number of lines. A quotation mark that opens nothing is mere text."""
    # One line beyond the end, which only a field that is never closed reaches.
    rest = (
        f"{lines[n].strip(' ')}\n" if n < len(lines) else "" for n in range(start, len(lines) + 1)
    )
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
    with _FIELD_LIMIT:
        usual = csv.field_size_limit(MOST_TABLE_BYTES)
        try:
            cells = next(reader)
        finally:
            csv.field_size_limit(usual)
    if start + reader.line_num <= len(lines):
        if not _swallows_rows(cells, lines[start : start + reader.line_num], separator):
            return cells, reader.line_num
        # Writers of tabs seldom quote. With other separators it may as well be one long note.
        if separator != "\t":
            raise TableError(
                f"row {start + 1}: a quotation mark is not closed until row "
                f"{start + reader.line_num}, though the lines between look like rows"
            )
    return [_unquoted(cell.strip()) for cell in _split(lines[start], separator)], 1


def _unquoted(cell: str) -> str:
    if cell.startswith('"') and not cell[1:].endswith('"'):
        return Unreadable.because("a quotation mark is not closed in {}", cell)
    return cell[1:-1] if cell.startswith('"') else cell


def _swallows_rows(cells: list[str], lines: list[str], separator: str) -> bool:
    """A note may span lines, but then they do not look like rows."""
    if len(lines) > 1 and all(len(_split(line, separator)) == len(cells) > 1 for line in lines):
        return any(separator in cell and "\n" in cell for cell in cells)
    later = (line for cell in cells if separator in cell for line in cell.split("\n")[1:])
    return any(is_number(field.strip()) for line in later for field in line.split(separator))
