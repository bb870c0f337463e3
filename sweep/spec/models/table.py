"""A file or a frame with one model in each row."""

import math
import re
from typing import Any

from tcellsweep.engine.model.parameters import PARAMETERS, Range
from tcellsweep.spec.models.headings import find_columns, find_table, is_count
from tcellsweep.spec.tables.decimals import is_number, read_numbers
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import (
    MERGED,
    TableError,
    Unreadable,
    at,
    quoted,
    text_of,
    width,
)
from tcellsweep.spec.tables.sources import read_sheets
from tcellsweep.text.advice import warn

Rows = list[tuple[Any, Any]]
"""Each model's label, and its values by name."""

_EMPTY = re.compile(r"(?i)|na|nan|<na>|null")  # As R, NumPy and databases write it.
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_INFINITE = re.compile(r"(?i)\+?(inf|infinity|∞)")


def rows_of_table(source: Any) -> Rows:
    table = find_table(read_sheets(source))
    columns, label_at = find_columns(table)
    if table.sheet.is_frame:  # A row with nothing in it is the sweep's own model.
        filled = dict(table.rows)
        table = table._replace(
            rows=[(n + 1, filled.get(n + 1, [])) for n in range(table.sheet.length)]
        )
    _refuse_stray_rows(table, label_at)
    rows: Rows = [(label, {}) for label in _labels(table, label_at)]
    numbers = []
    for (number, cells), (label, model) in zip(table.rows, rows, strict=True):
        for name, column in columns.items():
            place, cell = f"{number} (model {label!r}, {name})", at(cells, column)
            if isinstance(cell, Unreadable):
                raise cell.refusal(place)
            values = PARAMETERS[name].values if name in PARAMETERS else None
            if isinstance(cell, str | float) and _EMPTY.fullmatch(str(cell)):
                continue
            if isinstance(values, Range):
                numbers.append((model, name, place, *_number(cell, values, place)))
            else:
                model[name] = cell
    # All at once, since one column's decimal mark shows what another's 1.500 means.
    separator = "," if table.sheet.is_frame else table.sheet.separator
    read = read_numbers([(place, cell) for _, _, place, cell, _ in numbers], separator)
    for (model, name, _, _, divisor), value in zip(numbers, read, strict=True):
        model[name] = value / divisor
    _tell_of_marks(table, columns, rows)
    return rows


def _number(cell: Any, values: Range, place: str) -> tuple[Any, int]:
    """What is to be read as a number, and what to divide that by."""
    if isinstance(cell, str) and _INFINITE.fullmatch(cell):
        return math.inf, 1
    if isinstance(cell, str) and cell.endswith("%") and is_number(cell[:-1].strip()):
        if values.highest > 1:
            raise TableError(f"row {place}: {quoted(cell)} is a percentage, but this is no share")
        return cell[:-1].strip(), 100
    return cell, 1


def _labels(table: Table, column: int | None) -> list[Any]:
    if column is None:
        return list(range(len(table.rows)))
    labels = [at(cells, column) for _, cells in table.rows]
    for (number, _), label in zip(table.rows, labels, strict=True):
        if isinstance(label, Unreadable):
            raise label.refusal(number)
        if label == "":
            raise TableError(f"row {number} has no label")
    if table.sheet.is_code_page and (guessed := [k for k in labels if not k.isascii()]):
        warn(
            f"models: the file is not UTF-8, and a label was read as {guessed[0]!r}; "
            "if that is wrong, save it as UTF-8"
        )
    if is_count(table, column) and not table.sheet.is_frame:
        return list(map(int, labels))
    # A workbook stores every number as a float.
    is_kept = table.sheet.is_frame
    return [label if is_kept or isinstance(label, str) else text_of(label) for label in labels]


def _refuse_stray_rows(table: Table, label_at: int | None) -> None:
    """A note would pass for the label of a model that leaves everything to the sweep."""
    if table.sheet.is_frame:
        return
    separator, count = table.sheet.separator, len(table.header[1])
    commented = [n for n, cells in table.rows if separator and cells[0].startswith("#")]
    if 0 < len(commented) < len(table.rows):
        raise TableError(f"row {commented[0]} may be commented out; remove the row or its '#'")
    for number, cells in table.rows[-1:] if label_at is not None else ():
        if _TOTAL.fullmatch(label := text_of(at(cells, label_at or 0))):
            raise TableError(f"row {number}: {label!r} may add up the others; remove or rename it")
    before = table.header[0]
    steps = {b[0] - a[0] for a, b in zip([table.header, *table.rows], table.rows, strict=False)}
    for number, cells in table.rows:
        # Some files have an empty line after every row.
        is_apart = before != table.header[0] and number - before > min(steps)
        if separator == " " and len(cells) < count:
            raise TableError(
                f"row {number} lacks a field, and spaces do not show which; use commas"
            )
        is_bare = label_at is not None and width(cells) == 1 and at(cells, label_at) != ""
        if is_bare and (is_apart or (separator and len(cells) == 1)):
            raise TableError(
                f"row {number}: {quoted(at(cells, label_at or 0))} could be a note or a model; "
                "remove it, or give it one of its values"
            )
        before = number


def _tell_of_marks(table: Table, columns: dict[str, int], rows: Rows) -> None:
    for mark in sorted(table.sheet.marks):
        marked = [
            f"{name} of model {label!r}"
            for (number, cells), (label, _) in zip(table.rows, rows, strict=True)
            for name, column in columns.items()
            # Merged downwards, a value stands in each row; merged sideways, only in the first cell.
            if table.sheet.is_marked(mark, number, column)
            and (at(cells, column) == "") == (mark == MERGED)
        ]
        if marked:
            more = f" (and {len(marked) - 1:,} more)" * (len(marked) > 1)
            warn(f"models: {marked[0]}{more} is {mark}, and was read as stored")
