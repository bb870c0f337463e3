"""Where a source's table of models is, and what each of its columns means."""

import re

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.peptides.columns import NO_HEADING
from tcellsweep.spec.tables import headers
from tcellsweep.spec.tables.alignment import aligned
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import MOST_TITLE_ROWS, Sheet, TableError, at, quoted, text_of
from tcellsweep.spec.values import suggestion
from tcellsweep.storage.layout import MODEL

_COUNT = re.compile(r"0|[1-9]\d{0,14}")


def find_table(sheets: list[Sheet]) -> Table:
    if sheets and sheets[0].is_frame:
        return Table(sheets[0], next(sheets[0].rows()), [], []).completed()
    found = [table for sheet in sheets if (table := _beginning(sheet))]
    if not found:
        listed = headers.list_headings(headers.likely_tables(sheets))
        raise TableError(f"no column is named after a parameter, such as 'tau_bar'; {listed}")
    if sheets[0].separator:
        best = max(found, key=lambda t: (len(t.columns(_name_of)), *headers.likelihood(t)))
        table = aligned([best], _name_of, _refuse)
    else:
        table = _only_sheet(found).completed()
    for number, cells in headers.top_rows(table.sheet):
        names = [name for cell in cells if (name := _name_of(text_of(cell))) in PARAMETERS]
        if number < table.header[0] and names and any(map(is_number, cells)):
            _refuse(f"row {number} seems to set {names[0]}, above the headings; give it a column")
    return table._replace(rows=[row for row in table.rows if row[1] != table.header[1]])


def find_columns(table: Table) -> tuple[dict[str, int], int | None]:
    """The position of each parameter, and that of the labels."""
    named: dict[str, int] = {}
    indexes: list[int] = []
    headings = table.headings
    for column in range(max([len(headings), *(len(cells) for _, cells in table.rows)])):
        heading = at(headings, column)
        if name := _name_of(heading):
            if named.setdefault(name, column) != column:
                _refuse(f"it has the column {name!r} twice")
        elif column >= table.sheet.labels and not NO_HEADING.fullmatch(heading):
            hint = suggestion(heading, [MODEL, *PARAMETERS, "peptides"])
            _refuse(f"the column {quoted(heading)} is no parameter; {hint}")
        elif filled := [
            (n, at(cells, column)) for n, cells in table.rows if at(cells, column) != ""
        ]:
            is_values = all(is_number(c) for _, c in filled) and not all(
                text_of(c).isdecimal() for _, c in filled
            )
            if column >= table.sheet.labels and (named or is_values):
                _refuse(f"row {filled[0][0]}: {quoted(filled[0][1])} has no heading above it")
            indexes.append(column)
    labels = named.pop(MODEL, None)
    if not named:
        _refuse(f"no column is named after a parameter; {headers.list_headings([table])}")
    if labels is not None:  # A frame's index then says nothing, and neither does a count of rows.
        return named, labels
    texts = [column for column in indexes if not is_count(table, column)]
    if texts[1:]:
        _refuse("several columns could hold the labels; give one column `model`")
    return named, next(iter(texts + indexes[::-1]), None)


def is_count(table: Table, column: int) -> bool:
    """Whether it is what pandas or R write for rows without names."""
    return bool(NO_HEADING.fullmatch(table.headings[column])) and all(
        _COUNT.fullmatch(text_of(at(cells, column))) for _, cells in table.rows
    )


def _name_of(heading: str) -> str:
    name = re.sub("[ -]", "_", heading.lower().removeprefix("# "))
    return name if name in PARAMETERS or name in (MODEL, "peptides") else ""


def _beginning(sheet: Sheet) -> Table | None:
    """From the first row with the most known headings. A title may have one, and so may a label."""
    top, best, known = headers.top_rows(sheet), None, list[int]()
    for position, row in enumerate(top[:MOST_TITLE_ROWS]):
        if any(is_number(at(row[1], column)) for column in known):
            break
        table = Table(sheet, row, top[position + 1 :], [])
        if len(columns := table.columns(_name_of)) > len(known) and not any(map(is_number, row[1])):
            best, known = table, columns
    return best


def _only_sheet(found: list[Table]) -> Table:
    """A legend names the columns too, but has no numbers under them, or one name in a row."""
    with_numbers = [t for t in found if any(map(t.has_numbers, t.columns(_name_of)))]
    found = with_numbers or [t for t in found if t.columns(_name_of)[1:]] or found
    if found[1:]:
        names = " and ".join(quoted(table.sheet.name) for table in found)
        _refuse(f"the sheets {names} each have a table of models; keep one, or give a DataFrame")
    return found[0]


def _refuse(message: str) -> None:
    raise TableError(message)
