"""From the cells of the chosen column to copies."""

import math
import re
from itertools import pairwise
from typing import Any

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.engine.model.peptides import CLASSES
from tcellsweep.spec.peptides.findings import USUAL_TOTAL, Entry, Findings, list_rows
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables.decimals import is_number, read_numbers
from tcellsweep.spec.tables.sheets import MERGED, Sheet, TableError, quoted, text_of, width

_MISSING = re.compile(r"(?i)|#?n[./ ]?[ad]\.?|nan|<na>|null|none|[-\u2013\u2014.?]|--")
_MINUS_INFINITY = re.compile(r"(?i)[-\u2212]inf(inity)?")
_RANGE: Any = PARAMETERS["z_c"].values
_LARGEST_POWER = 30  # Of ten. No instrument reports more, so it is no logarithm.


def is_missing(cell: Any) -> bool:
    return not is_number(cell) and bool(_MISSING.fullmatch(text_of(cell)))


def without_missing(
    entries: list[Entry], sheet: Sheet, column: int, options: Options, findings: Findings
) -> list[Entry]:
    covered = []
    for before, entry in pairwise(entries) if MERGED in sheet.marks else ():
        if entry.amount != "" and sheet.is_marked(MERGED, entry.row, column):
            if not entry.name or entry.name != before.name:
                raise TableError(
                    f"row {entry.row}: the amount is merged with that of the row above, so it "
                    "could be each row's or shared by them; give each row its own"
                )
            covered.append(entry)
    entries = findings.keep(entries, covered, "merged with the row above")
    empty = [entry for entry in entries if is_missing(entry.amount)]
    for entry in empty:
        if width(entry.cells) == 1 and any(text_of(c).lower() in CLASSES for c in entry.cells):
            raise TableError(f"row {entry.row} has only a class; give the class in each row")
        if options.missing is None:
            _refuse_missing(entry, sheet, len(empty), findings)
    return findings.keep(entries, empty, "without an amount")


def _refuse_missing(entry: Entry, sheet: Sheet, count: int, findings: Findings) -> None:
    problem = "the copy number is empty"
    if entry.amount != "":
        problem = f"{quoted(entry.amount)} is not a number"
    problem = f"row {entry.row}: {problem}" + f", and {count - 1:,} more rows have none" * (
        count > 1
    )
    is_gap = not width(entry.cells[sheet.labels :])
    if not is_gap or (sheet.is_frame and len(entry.cells) == sheet.labels + 1):
        raise TableError(problem, missing="drop")
    if not findings.is_plain or not any("copy number is empty" in n for n in findings.notes):
        findings.doubt(problem, missing="drop")


def read_amounts(entries: list[Entry], sheet: Sheet, options: Options) -> None:
    cells = [(entry.row, entry.amount) for entry in entries]
    separator = "," if sheet.is_frame else sheet.separator
    shares = [(row, c[:-1].strip()) for row, c in cells if isinstance(c, str) and c.endswith("%")]
    if shares and is_number(shares[0][1]):
        problem = f"row {shares[0][0]}: {quoted(shares[0][1] + '%')} is a percentage"
        if len(shares) < len(cells):
            raise TableError(f"{problem}, and other rows are not")
        if options.total is None:
            raise TableError(f"{problem}; say how many copies there are in all", total=USUAL_TOTAL)
        cells, separator = shares, separator or ","
    if options.log:
        cells = [(n, -math.inf if _MINUS_INFINITY.fullmatch(str(c)) else c) for n, c in cells]
    for entry, amount in zip(entries, read_numbers(cells, separator), strict=True):
        entry.amount = amount


def undo_logarithms(entries: list[Entry], base: int, findings: Findings) -> None:
    if zeros := [entry.row for entry in entries if entry.amount == 0]:
        findings.notes.append(f"a logarithm of 0 counts as 1, not as none ({list_rows(zeros)})")
    for entry in entries:
        if entry.amount * math.log10(base) > _LARGEST_POWER:
            raise TableError(f"row {entry.row}: {entry.amount:g} is too large to be a logarithm")
        entry.amount = float(base) ** entry.amount


def check_signs(entries: list[Entry]) -> None:
    for entry in entries:
        if not 0 <= entry.amount < math.inf:
            rule = "not be negative" if entry.amount < 0 else "be a finite number"
            raise TableError(f"row {entry.row}: copies = {entry.amount}: it must {rule}")


def as_copies(entries: list[Entry], total: float | None) -> None:
    if total is not None:
        largest = max(entry.amount for entry in entries)
        whole = math.fsum(entry.amount / largest for entry in entries)
        for entry in entries:
            entry.amount = entry.amount / largest * (total / whole)
    for entry in entries:
        entry.amount = float(f"{entry.amount:.12g}")  # Spreadsheets keep fewer digits than floats.
        if entry.amount > _RANGE.highest:
            raise TableError(
                f"row {entry.row}: copies = {entry.amount}: it is above the limit of "
                f"{_RANGE.highest:g}; for intensities, say how many copies there are in all",
                total=USUAL_TOTAL,
            )
