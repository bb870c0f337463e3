"""Whether the fields of delimited text stand under the headings that they belong to."""

import re
from collections.abc import Callable
from itertools import pairwise

from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.headers import IsWanted, Table
from tcellsweep.spec.tables.sheets import WHOLE_LINES, TableError, at, quoted, width

Doubt = Callable[[str], None]
"""Told of what may be a misread, and may as well be meant."""

_COMMENT_MARK = re.compile(r"[#%!;*]+|//|")
_ADJECTIVE = re.compile(r"(?i)mean|average|estimated")  # Which seldom heads a column alone.


def aligned(trials: list[Table], is_wanted: IsWanted, doubt: Doubt) -> Table:
    """The whole table, from the trials of one text with several separators, the likeliest first."""
    table = _without_comment_mark(trials[0].completed())
    if table.sheet.separator == WHOLE_LINES:
        spaced = [trial for trial in trials if trial.sheet.separator == " "]
        table = _one_column_or_several(table, spaced, doubt)
    if table.sheet.separator != WHOLE_LINES:
        table = _with_row_numbers(table)
        if not (columns := table.columns(is_wanted)):
            raise TableError("the '#' before its header is a comment mark, and heads no column")
        _check_row_numbers(table, doubt)
        _check_long_rows(table, column := columns[0])
        _check_short_rows(table, column, doubt)
    return table


def _without_comment_mark(table: Table) -> Table:
    """NumPy writes "# " before a header. Where the rows are as long, it heads their numbers."""
    number, header = table.header
    if table.sheet.separator != " " or not _COMMENT_MARK.fullmatch(header[0]):
        return table
    rows = [row for row in table.rows if row[1] != header]
    if any(len(cells) >= len(header) for _, cells in rows):
        return table
    return table._replace(header=(number, header[1:]), rows=rows)


def _with_row_numbers(table: Table) -> Table:
    """R and pandas can write them without a heading, so that every row is one field longer."""
    number, header = table.header
    is_longer = all(len(cells) == len(header) + 1 and cells[-1] for _, cells in table.rows)
    if is_longer and len(table.rows) > 2 and _counts_up([cells[0] for _, cells in table.rows]):
        return table._replace(header=(number, ["", *header]), above=[])
    return table


def _counts_up(fields: list[str]) -> bool:
    is_whole = all(re.fullmatch(r"\d{1,9}", field) for field in fields)
    return is_whole and len(fields) > 1 and all(int(b) == int(a) + 1 for a, b in pairwise(fields))


def _one_column_or_several(whole: Table, spaced: list[Table], doubt: Doubt) -> Table:
    """Spaces part the words of one heading and the thousands of one number, and also columns."""
    lines = [(n, cells[0]) for n, cells in whole.rows if cells != whole.header[1] and cells[0]]
    pairs = (re.fullmatch(r"(\d+)[ ,][\d.]+", line) for _, line in lines)
    counts_up = _counts_up([pair[1] if pair else "" for pair in pairs])
    split = _without_comment_mark(spaced[0].completed()) if spaced else whole
    if lines and len(header := split.header[1]) > 1:
        if all(len(cells) == len(header) for _, cells in split.rows):
            if counts_up or not all(is_number(line) for _, line in lines):
                return split
            problem = (
                f"row {lines[0][0]}: {quoted(lines[0][1])} could be one number or {len(header)} "
                "columns; separate the columns by commas, or write no spaces in numbers"
            )
            if not _ADJECTIVE.fullmatch(header[0]):
                raise TableError(problem)
            doubt(problem)
            return whole
        if not any(is_number(line) for _, line in lines):
            return split
    if counts_up and (len(lines) > 2 or " " in lines[0][1]):
        doubt(
            f"row {lines[0][0]}: {quoted(lines[0][1])} could be one number, or a row's number and "
            "then its value, as the rows count up; give each column a heading"
        )
    return whole


def _check_row_numbers(table: Table, doubt: Doubt) -> None:
    """A # that heads a column is as likely a comment mark before a header that lacks a heading."""
    if table.sheet.separator == " " and table.header[1][0] == "#":
        firsts = [cells[0] for _, cells in table.rows if cells != table.header[1]]
        if not (all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=float)):
            doubt("the header's '#' could head a column or mark a comment; give each column a name")


def _check_long_rows(table: Table, column: int) -> None:
    header, separator = table.header[1], table.sheet.separator
    for number, cells in table.rows:
        is_split = separator == "," and len(cells) > len(header) and cells[column + 1].isdigit()
        if is_split or width(cells[len(header) :]):
            raise TableError(
                f"{_mismatch(number, cells, header)}; give each column a heading, and quote any "
                f"value that holds a {separator!r}"
            )


def _check_short_rows(table: Table, column: int, doubt: Doubt) -> None:
    """Fields may be missing at a row's end. It matters where they could be missing elsewhere."""
    header, separator = table.header[1], table.sheet.separator
    count = max(i for i, heading in enumerate(header) if heading) + 1
    rows = [row for row in table.rows if row[1] != header]
    if not (short := [row for row in rows if len(row[1]) < count]):
        return
    number, cells = short[0]
    problem = (
        f"{_mismatch(number, cells, header[:count])}, so {quoted(header[column])} may stand over "
        "another column; use one separator, such as a comma, and a field for each heading"
    )
    if len(short) == len(rows):
        is_shifted = any(map(is_number, cells[max(0, column - count + len(cells)) : column]))
        # As where the header has one separator, and the rows another.
        is_unsplit = len(cells) == 1 and any(
            all(row[0].count(other) == count - 1 for _, row in rows) for other in ", \t;"
        )
        if is_shifted or is_unsplit:
            if " " in separator + cells[0] * is_unsplit or _COMMENT_MARK.fullmatch(header[0]):
                raise TableError(problem)
            doubt(problem)
    elif separator == " ":  # An empty field leaves no trace between spaces.
        others = (i for i in range(count) if i != column and table.has_numbers(i))
        if next(others, None) is not None and any(at(cells, column) for _, cells in short):
            doubt(problem)


def _mismatch(number: int, cells: list[str], header: list[str]) -> str:
    return (
        f"row {number} has {len(cells)} field{'s' * (len(cells) > 1)} and the header {len(header)}"
    )
