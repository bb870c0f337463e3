"""Which peptides are constitutive, and which variable."""

from collections.abc import Mapping
from typing import Any

from tcellsweep.engine.model.peptides import CLASSES
from tcellsweep.spec.peptides.columns import NO_HEADING, only_column, says
from tcellsweep.spec.peptides.findings import NO_OPTIONS, Entry, Findings, list_rows
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables.containers import container_sheet
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import Sheet, TableError, Unreadable, at, quoted
from tcellsweep.spec.values import is_sequence

_CLASS = says(r"(antigen|peptide)?class\d?")


def sheet_by_class(source: Any) -> Sheet | None:
    """Of a mapping from each class to its copies, as `Sweep.to_dict` gives it."""
    if not isinstance(source, Mapping) or not all(map(is_sequence, source.values())):
        return None
    if not all(str(key).strip().lower() in CLASSES for key in source):
        return None
    rows = []
    for kind, copies in source.items():
        sheet = container_sheet(copies)
        (_, headings), *body = list(sheet.rows()) or [(0, [])]
        column = sheet.labels if sheet.values_at is None else sheet.values_at
        if not sheet.is_frame or (sheet.values_at is None and len(headings) != column + 1):
            raise TableError(f"{quoted(kind)} must hold one copy number for each peptide")
        rows += [[at(cells[:column], 0), kind.strip(), at(cells, column)] for _, cells in body]
    numbered = list(enumerate([["", "class", ""], *rows]))
    return Sheet(numbered.__iter__, is_frame=True, labels=2, values_at=2)


def class_column(table: Table, options: Options, findings: Findings) -> int | None:
    """By its heading, or else by what it holds."""
    headed = table.columns(_CLASS)
    if options.constitutive is not None:
        return headed[0] if headed else None
    if headed and (headed[0] >= table.sheet.labels or _share_of_classes(table, headed[0])):
        return only_column(table, headed, "", None)
    headings = table.headings
    for column in (c for c in range(len(headings)) if _share_of_classes(table, c) >= 0.5):
        if NO_HEADING.fullmatch(headings[column]) or column < table.sheet.labels:
            if _share_of_classes(table, column) > 0.5 or not findings.is_plain:
                return column
        elif not findings.is_plain:
            findings.notes.append(f"the classes are those of the column {quoted(headings[column])}")
            return column
        else:
            problem = (
                f"the column {quoted(headings[column])} holds classes, but is not named 'class'"
            )
            findings.doubt(problem, **NO_OPTIONS)
    return None


def _share_of_classes(table: Table, column: int) -> float:
    """Among the filled cells at its top."""
    cells = [cell for _, row in table.rows[:1000] if (cell := at(row, column)) != ""]
    return sum(isinstance(c, str) and c.lower() in CLASSES for c in cells) / max(1, len(cells))


def check_classes(entries: list[Entry], column: int | None, findings: Findings) -> None:
    kinds = {entry.kind for entry in entries}
    # A blank is the default, unless other rows spell that out: then it looks forgotten.
    allowed = CLASSES if CLASSES[0] in kinds else (*CLASSES, "")
    for entry in (entry for entry in entries if entry.kind not in allowed):
        assert column is not None
        problem = f"the class is {quoted(entry.kind) if entry.kind else 'empty'}"
        if isinstance(cell := at(entry.cells, column), Unreadable):
            raise cell.refusal(entry.row)
        remedy = {"constitutive": len(entries)} if kinds.isdisjoint(CLASSES) else {}
        raise TableError(f"row {entry.row}: {problem}; it must be {' or '.join(CLASSES)}", **remedy)
    if column is not None and (blank := [entry.row for entry in entries if not entry.kind]):
        if len(blank) == len(entries) - 1 > 1 and entries[0].kind:
            findings.doubt(
                "only the first row has a class, which may be meant for all; give each its own"
            )
        findings.notes.append(f"a row with no class is constitutive ({list_rows(blank)})")
    for entry in entries:
        entry.kind = entry.kind or CLASSES[0]


def choose_constitutive(entries: list[Entry], count: int) -> None:
    if count > len(entries):
        raise TableError(f"constitutive = {count}, but there are only {len(entries):,} peptides")
    for rank, entry in enumerate(sorted(entries, key=lambda entry: -entry.amount)):
        entry.kind = CLASSES[rank >= count]
