"""Rows of cells: the form that every source of a table is brought to."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tcellsweep.spec.limits import MOST_TABLE_ROWS
from tcellsweep.spec.values import SpecificationError, is_sequence

MOST_TITLE_ROWS = 200
WHOLE_LINES = "\n"
MERGED = "merged"

Row = tuple[int, list[Any]]
"""Its number, as an editor shows it, and its cells. An empty cell is ""."""
Place = tuple[int | None, int | None]
"""A row's number and a column's position. None stands for all of them."""


class Unreadable(str):
    """A cell whose text is not its value. It is an error only in a column that is used."""

    cause: str
    """With {} for the text."""

    @classmethod
    def because(cls, cause: str, text: str) -> Self:
        cell = cls(text)
        cell.cause = cause
        return cell

    def refusal(self, row: int | str) -> "TableError":
        return TableError(f"row {row}: {self.cause.format(quoted(self))}")


class TableError(SpecificationError):
    """A refusal, with the options of reading that would get past it."""

    def __init__(self, message: str, **remedy: Any) -> None:
        super().__init__(message)
        self.remedy = remedy


@dataclass(frozen=True)
class Sheet:
    """One way to read a source: a sheet of a workbook, a frame, or text with one separator."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    separator: str = ""
    is_code_page: bool = False
    """Its text is no Unicode, so letters beyond ASCII are a guess."""
    is_frame: bool = False
    """Its first row, number 0, holds the container's own headings."""
    labels: int = 0
    """How many of the first columns stood outside the container's own: an index, or keys."""
    length: int = 0
    """How many rows a frame has, the empty ones included."""
    values_at: int | None = None
    """The column of a container that has just one, which then needs no heading."""
    marks: Mapping[str, set[Place]] = field(default_factory=dict)
    """Where a workbook shows its cells in some special way, such as "hidden"."""

    def is_marked(self, mark: str, row: int, column: int) -> bool:
        places = (row, column), (row, None), (None, column), (None, None)
        return not self.marks.get(mark, set()).isdisjoint(places)


def tidied(rows: Iterable[tuple[int, Iterable[Any]]], *, keep_empty: bool = False) -> Iterator[Row]:
    kept = 0
    for number, row in rows:
        cells = [_tidy(cell) for cell in row]
        if keep_empty or width(cells):
            if (kept := kept + 1) > MOST_TABLE_ROWS + MOST_TITLE_ROWS:
                raise too_many_rows()
            yield number, cells


def too_many_rows() -> TableError:
    return TableError(f"it has more than the limit of {MOST_TABLE_ROWS:,} rows")


def at(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def width(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def text_of(cell: Any) -> str:
    """On one line, and a whole number without the point that a workbook gives it."""
    return " ".join(str(cell).split()).removesuffix(".0" if isinstance(cell, float) else "")


def quoted(cell: Any) -> str:
    """For a message: short, and with no control character."""
    text = str(cell) if isinstance(cell, str) else text_of(cell)
    return repr(text if len(text) <= 100 else f"{text[:97]}...")


def _tidy(cell: Any) -> Any:
    if isinstance(cell, (float, int, Unreadable)):
        return cell
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.replace("\u200b", "").strip()
    if cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if hasattr(cell, "as_py"):  # A scalar of Arrow.
        return _tidy(cell.as_py())
    if is_sequence(cell):
        return Unreadable.because("{} holds several values, where one is needed", str(cell))
    return _tidy(cell[()]) if isinstance(cell, np.ndarray) else cell
