"""The steps from a source's sheets to its peptides, in their order."""

from tcellsweep.spec.peptides import amounts, classes, names, summaries
from tcellsweep.spec.peptides.columns import locate
from tcellsweep.spec.peptides.findings import Entry, Findings, list_rows
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.peptides.table import Peptides
from tcellsweep.spec.peptides.units import check_unit
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import MERGED, Sheet, TableError, at, quoted, text_of


def peptides_in(sheets: list[Sheet], source: str, options: Options, findings: Findings) -> Peptides:
    table, column = locate(sheets, options, findings)
    sheet, header = table.sheet, table.header[1]
    check_unit(table, column, options, findings)
    if again := [n for n, cells in table.rows if cells == header and any(cells)]:
        findings.left_out["repeating the header"] = again
        table = table._replace(rows=[row for row in table.rows if row[1] != header])
    _question_stray_rows(table, column, findings)
    class_at = classes.class_column(table, options, findings)
    name_at = names.name_column(table, {column, class_at}, options, findings)
    entries = [
        Entry(number, cells, names.name_in(cells, name_at), at(cells, column))
        for number, cells in table.rows
    ]
    for entry in entries if class_at is not None else ():
        entry.kind = text_of(at(entry.cells, class_at or 0)).lower()

    entries = summaries.without_empty_summaries(entries, sheet, findings)
    entries = amounts.without_missing(entries, sheet, column, options, findings)
    amounts.read_amounts(entries, sheet, options)
    entries = summaries.without_summaries(entries, sheet, options, findings)
    _tell_of_marks(entries, sheet, column, findings)
    if options.log:
        amounts.undo_logarithms(entries, options.log, findings)
    amounts.check_signs(entries)
    if options.constitutive is None:
        classes.check_classes(entries, class_at, findings)
    entries = names.merge_repeated(entries, options, findings)
    entries = findings.keep(entries, [e for e in entries if not e.amount], "with no copies")
    if not entries:
        hint = "; if each peptide has a column, transpose it" * any(map(is_number, header))
        raise TableError(f"it has no row with a positive copy number{hint}")
    if options.constitutive is not None:
        classes.choose_constitutive(entries, options.constitutive)
        findings.notes += ["`constitutive` takes the place of its classes"] * (class_at is not None)
    amounts.as_copies(entries, options.total)
    return Peptides(
        entries, {"source": source} | _origin(table, column, name_at, options), findings
    )


def _question_stray_rows(table: Table, column: int, findings: Findings) -> None:
    firsts = {n: at(cells, 0) for n, cells in table.rows if is_number(at(cells, column))}
    blank = [number for number, cell in firsts.items() if cell == ""]
    is_labelled = not (table.headings[0] or table.sheet.is_frame) and len(firsts) > 2
    if is_labelled and blank == [table.header[0] + 1]:
        findings.doubt(f"row {blank[0]} may be a second row of headings; keep one")
    commented = [number for number, cell in firsts.items() if str(cell).startswith("#")]
    if table.sheet.separator and 0 < len(commented) < len(firsts):
        findings.doubt(f"{list_rows(commented)} may be commented out; remove the row or its '#'")


def _tell_of_marks(entries: list[Entry], sheet: Sheet, column: int, findings: Findings) -> None:
    for mark in sorted(sheet.marks.keys() - {MERGED}):
        if rows := [entry.row for entry in entries if sheet.is_marked(mark, entry.row, column)]:
            findings.warn(f"{list_rows(rows)}: the amount is {mark}, and was counted as stored")


def _origin(table: Table, column: int, name_at: int | None, options: Options) -> dict[str, str]:
    headings = [quoted(heading) if heading else "without a heading" for heading in table.headings]
    origin = {"sheet": quoted(table.sheet.name)} if table.sheet.name else {}
    origin["column"] = headings[column]
    origin["column"] += f", as logarithms to the base {options.log}" if options.log else ""
    origin["column"] += ", scaled to the total" if options.total else ""
    return origin | ({} if name_at is None else {"names": headings[name_at]})
