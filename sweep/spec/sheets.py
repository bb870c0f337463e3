"""A table's file as rows of cells, however a spreadsheet or a pipeline saved it."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from tcellsweep.spec.files import decode_text
from tcellsweep.spec.limits import MOST_PEPTIDES, MOST_TABLE_BYTES
from tcellsweep.spec.values import SpecificationError

MOST_TITLE_ROWS = 200
_SEPARATORS = ("\n", "\t", ";", ",", "|", " ")  # The first leaves each line whole.

Row = tuple[int, list[Any]]
"""Its number, as an editor shows it, and its cells. Empty rows are left out."""


class Sheet(NamedTuple):
    """One way to read a file: a sheet of a workbook, or its text with one separator."""

    rows: Iterator[Row]
    name: str = ""
    separator: str = ""


def read_sheets(path: Path) -> list[Sheet]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_TABLE_BYTES + 1)
    except OSError as error:
        raise SpecificationError(f"it cannot be read: {error.strerror}") from None
    if len(data) > MOST_TABLE_BYTES:
        raise SpecificationError(f"it is above the limit of {MOST_TABLE_BYTES // 2**20} MiB")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise SpecificationError(
            "it is compressed, encrypted or an old .xls; save it as CSV or xlsx"
        )
    text = decode_text(data)
    return [Sheet(numbered(_split(text, s)), separator=s) for s in _SEPARATORS]


def numbered(rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    filled = 0
    for number, row in enumerate(rows, 1):
        cells = [_tidy(cell) for cell in row]
        if any(cell != "" for cell in cells):
            if (filled := filled + 1) > MOST_PEPTIDES + MOST_TITLE_ROWS:
                raise too_many_rows()
            yield number, cells


def too_many_rows() -> SpecificationError:
    return SpecificationError(f"it has more than the limit of {MOST_PEPTIDES:,} rows")


def _tidy(cell: Any) -> Any:
    return (
        cell.replace("\u200b", "").strip()
        if isinstance(cell, str)
        else ""
        if cell is None
        else cell
    )


def _split(text: str, separator: str) -> Iterator[list[str]]:
    if separator == "\n":
        yield from ([line.strip().strip('"')] for line in io.StringIO(text))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise SpecificationError(
            f"line {reader.line_num}: {error}; is a quotation mark not closed?"
        ) from None


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _refuse_if_huge(zipfile.ZipFile(io.BytesIO(data)))
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            return [
                Sheet(iter(list(numbered(_cells(sheet, formulas[sheet.title])))), sheet.title)
                for sheet in values.worksheets
            ]
    except SpecificationError:
        raise
    except Exception as error:  # openpyxl passes on those of zipfile and of its XML parser.
        raise SpecificationError(f"it is not an xlsx workbook ({error}); save it as one") from None


def _cells(values: Any, formulas: Any) -> Iterator[Iterable[Any]]:
    """A formula that was never computed stays as its text, and so does not pass for empty."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some writers state them wrongly.
    written, behind = formulas.iter_rows(values_only=True), 0
    for row in values.iter_rows(values_only=True):
        if row and all(cell is None for cell in row):
            row, behind = next(islice(written, behind, None)), 0
        else:
            behind += 1
        yield row


def _refuse_if_huge(archive: zipfile.ZipFile) -> None:
    """Much sooner than openpyxl could count."""
    if sum(member.file_size for member in archive.infolist()) > 4 * MOST_TABLE_BYTES:
        raise too_many_rows()
    for name in archive.namelist():
        if (
            name.startswith("xl/worksheets/")
            and archive.read(name).count(b"</c></row>") > MOST_PEPTIDES + MOST_TITLE_ROWS
        ):
            raise too_many_rows()
