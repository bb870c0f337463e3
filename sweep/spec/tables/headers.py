"""Which sheet holds the table, and which of its rows the headings."""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from tcellsweep.spec.limits import MOST_TABLE_ROWS
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.sheets import (
    MOST_TITLE_ROWS,
    Row,
    Sheet,
    TableError,
    at,
    quoted,
    text_of,
    too_many_rows,
    width,
)

IsWanted = Callable[[str], object]


class Table(NamedTuple):
    sheet: Sheet
    header: Row
    rows: list[Row]
    above: list[Any]
    """The row before the header, which may be a part of it."""

    @property
    def headings(self) -> list[str]:
        return [text_of(cell) for cell in self.header[1]]

    def columns(self, is_wanted: IsWanted) -> list[int]:
        """A label outside a frame's columns counts only where none of those does."""
        found = _columns(self.header[1], is_wanted)
        return [column for column in found if column >= self.sheet.labels] or found

    def has_numbers(self, column: int) -> bool:
        return any(is_number(at(cells, column)) for _, cells in self.rows)

    def completed(self) -> "Table":
        """With all of its rows, where it was found by its first."""
        rows = [row for row in self.sheet.rows() if row[0] > self.header[0]]
        if len(rows) > MOST_TABLE_ROWS:
            raise too_many_rows()
        return self._replace(rows=rows)


def find_tables(sheets: list[Sheet], is_wanted: IsWanted) -> list[Table]:
    """The beginnings of those that have such a heading, the likeliest first."""
    found = []
    for sheet in sheets:
        top = top_rows(sheet)
        if sheet.separator == " ":
            top = [
                (n, _joined(cells, top[i + 1 : i + 21], is_wanted))
                for i, (n, cells) in enumerate(top)
            ]
        if (position := _find_header(top, is_wanted, sheet.separator)) is not None:
            found.append(_table(sheet, top, position))
    if len(found) > 1 and found[0].sheet.name:  # A legend names a column too, but has no numbers.
        found = [t for t in found if any(map(t.has_numbers, t.columns(is_wanted)))] or found[:1]
    return sorted(found, key=likelihood, reverse=True)


def likely_tables(sheets: list[Sheet]) -> list[Table]:
    """One for each sheet of a workbook, where no heading is known to look for."""
    found = []
    for sheet in sheets:
        if top := top_rows(sheet):
            # The row with the most words, of those that have numbers under them.
            scores = [
                (_heads_numbers(cells, top[i + 1 : i + 4]), sum(map(_is_word, cells)))
                for i, (_, cells) in enumerate(top[:30])
            ]
            position = 0 if sheet.is_frame else scores.index(max(scores))
            found.append((scores[position][0], _table(sheet, top, position)))
    if sheets and sheets[0].separator:
        found = sorted(found, key=lambda f: (f[0], *likelihood(f[1])), reverse=True)[:1]
    return [table for _, table in found]


def list_headings(tables: list[Table]) -> str:
    parts = [
        (f"the sheet {quoted(table.sheet.name)} has " if table.sheet.name else "its headings are ")
        + ", ".join(quoted(heading) for heading in table.headings if heading)
        for table in tables
        if any(table.headings)
    ]
    return "; ".join(parts) or ("it has no headings" if tables else "it is empty")


def select_sheet(sheets: list[Sheet], name: str | None) -> list[Sheet]:
    if name is None:
        return sheets
    if not any(sheet.name for sheet in sheets):
        raise TableError("only a workbook has sheets", sheet=None)
    chosen = [sheet for sheet in sheets if text_of(sheet.name).casefold() == name.casefold()]
    if not chosen:
        names = ", ".join(quoted(sheet.name) for sheet in sheets)
        raise TableError(f"it has no sheet {quoted(name)}, only {names}", sheet=None)
    return chosen


def top_rows(sheet: Sheet) -> list[Row]:
    """As far as it can be read: what is wrong further down matters only if it is chosen."""
    rows: list[Row] = []
    with suppress(TableError):
        rows.extend(islice(sheet.rows(), 2 * MOST_TITLE_ROWS))
    return rows


def _table(sheet: Sheet, top: list[Row], position: int) -> Table:
    is_adjacent = position and top[position - 1][0] == top[position][0] - 1
    return Table(
        sheet, top[position], top[position + 1 :], top[position - 1][1] if is_adjacent else []
    )


def likelihood(table: Table) -> tuple[bool, int, int]:
    """Spaces also stand within a heading, so they separate only where nothing else does."""
    return table.sheet.separator != " ", width(table.header[1]), len(table.header[1])


def _find_header(rows: list[Row], is_wanted: IsWanted, separator: str) -> int | None:
    """The widest row with the heading before any number under it; a title may have it too."""
    best, column = None, 0
    for position, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS]):
        if best is not None and is_number(at(cells, column)):
            break
        if not (found := _columns(cells, is_wanted)):
            continue
        if separator == " " and not _is_spaced_header(cells, rows[position + 1 : position + 3]):
            continue
        if best is None or separator == " " or width(cells) >= width(rows[best][1]):
            best, column = position, found[0]
    return best


def _joined(cells: list[str], below: list[Row], is_wanted: IsWanted) -> list[str]:
    """With the words of the wanted heading as one cell, if the rows then fit."""
    longest = max((len(row) for _, row in below), default=len(cells))
    # A word that is such a heading by itself takes in none before it, which may head a column.
    starts = _columns(cells, is_wanted)[:1] or range(cells[0] == "#", len(cells))
    for mark in (0, 1) if cells[0] == "#" else (0,):
        words = len(cells) - mark - longest + 1
        for start in (start for start in starts if words > 1 and start + words <= len(cells)):
            heading = " ".join(cells[start : start + words])
            if is_wanted(heading) and is_number(at(below[0][1], start - mark)):
                return [*cells[:start], heading, *cells[start + words :]]
    return cells


def _is_spaced_header(cells: list[str], below: list[Row]) -> bool:
    """Not a sentence, nor a header with another separator."""
    line, rest = " ".join(cells), " ".join(cell for _, row in below for cell in row)
    return any(map(str.isdigit, rest)) and not any(s in line and s in rest for s in "\t;,|")


def _columns(cells: list[Any], is_wanted: IsWanted) -> list[int]:
    """A tab shows that the line was split by the wrong separator."""
    texts = ("" if "\t" in str(cell) else text_of(cell) for cell in cells)
    return [i for i, text in enumerate(texts) if text and is_wanted(text)]


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and bool(cell) and not is_number(cell)


def _heads_numbers(cells: list[Any], below: list[Row]) -> bool:
    return any(
        _is_word(at(cells, i)) and is_number(cell) for _, row in below for i, cell in enumerate(row)
    )
