"""A column of numbers that are written with a decimal point, or with a decimal comma."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from tcellsweep.spec.tables.sheets import TableError, Unreadable, quoted

Cells = Sequence[tuple[Any, Any]]
"""Each after its row's number, or a text that begins with that."""

_GROUPING = " '\u2019\u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_CONVENTIONS = [
    (_pattern(decimal, thousands), str.maketrans(decimal, ".", thousands + _GROUPING))
    for decimal, thousands in (".,", ",.")
]


def is_number(cell: Any) -> bool:
    if isinstance(cell, float):  # The usual, quickly.
        return not math.isnan(cell)
    is_usual = type(cell) is str and cell.replace(".", "", 1).isdecimal()
    return is_usual or _readings(cell) != (None, None)


def read_numbers(cells: Cells, separator: str) -> list[float]:
    """One convention must fit all, and only one."""
    readings = [_readings(cell) for _, cell in cells]
    against: list[Any] = [None, None]  # The first row that rules out each convention.
    for (row, cell), pair in zip(cells, readings, strict=True):
        if isinstance(cell, Unreadable):
            raise cell.refusal(row)
        if pair == (None, None):
            raise TableError(
                f"row {row}: {quoted(cell)} is not a number; give one, or remove the row"
            )
        against = [
            r or (row if value is None else None) for r, value in zip(against, pair, strict=True)
        ]
        if all(against):
            other = min(filter(None, against))
            raise TableError(f"row {row}: {cell!r} has another decimal mark than row {other}")
    doubtful = [cell for cell, pair in zip(cells, readings, strict=True) if pair[0] != pair[1]]
    if doubtful and not any(against) and not _points_are_decimal(cells, doubtful, separator):
        row, cell = doubtful[0]
        low, high = sorted(value or 0 for value in _readings(cell))
        raise TableError(
            f"row {row}: {cell!r} could be {low:g} or {high:g}; write numbers without a thousands "
            "separator, or decimals with other than three digits"
        )
    return [pair[bool(against[0])] or 0.0 for pair in readings]


def _points_are_decimal(cells: Cells, doubtful: Cells, separator: str) -> bool:
    """Where a point groups thousands, files have semicolons, and small numbers have no point."""
    if separator == ";" or any("," in cell for _, cell in doubtful):
        return False
    return separator == "," or len(doubtful) == len(cells)


def _readings(cell: Any) -> tuple[float | None, float | None]:
    if isinstance(cell, (Unreadable, bool, np.timedelta64)):
        return None, None
    if isinstance(cell, str) and cell.isdecimal():  # The usual, quickly.
        return float(cell), float(cell)
    if isinstance(cell, str):
        text = cell.replace("\u2212", "-")
        point, comma = (
            float(text.translate(plain)) if pattern.fullmatch(text) else None
            for pattern, plain in _CONVENTIONS
        )
        return point, comma
    if isinstance(cell, (float, Real, Decimal)):
        # Through text, a float32 0.1 is 0.1, and a huge whole number is infinite.
        is_exact = isinstance(cell, float) or not isinstance(cell, (np.floating, int))
        value = float(cell if is_exact else str(cell))
        return (None, None) if math.isnan(value) else (value, value)
    return None, None
