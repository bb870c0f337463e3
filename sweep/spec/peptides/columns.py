"""Which table of a source is meant, and which of its columns has the amounts."""

import re
from difflib import get_close_matches

from tcellsweep.spec.peptides.findings import Findings
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables import headers
from tcellsweep.spec.tables.alignment import aligned
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.headers import IsWanted, Table
from tcellsweep.spec.tables.sheets import MERGED, Sheet, TableError, quoted

NO_HEADING = re.compile(r"|Unnamed: \d+|index|level_\d|__index_level_\d__")
_COPIES = (
    r"(mean|average|estimated)?((n|no|nr|num|number)(of)?)?(peptide)?"
    r"(copies|copynumbers?|copyno|copynr|copycounts?)((per)?cell)?\d?|cpc"
)
# Only to suggest a column, the likeliest first.
_AMOUNTS = (r"cop(y|ies)|(/|per) ?cell", r"intensit|abundan|area|amount|quant|lfq|ibaq|count|share")


def key_of(heading: str) -> str:
    """In lower case, and with only letters, digits and separators."""
    return re.sub(r"[^a-z0-9,;|]", "", heading.lower())


def says(pattern: str) -> IsWanted:
    return lambda heading: re.fullmatch(pattern, key_of(heading))


says_copies = says(_COPIES)


def is_called(name: str) -> IsWanted:
    """But for letter case, and a comment mark before the header."""
    return lambda heading: name.casefold() in (text := heading.casefold(), text.removeprefix("# "))


def locate(sheets: list[Sheet], options: Options, findings: Findings) -> tuple[Table, int]:
    sheets = headers.select_sheet(sheets, options.sheet)
    is_wanted = says_copies if options.column is None else is_called(options.column)
    if options.column is None and (column := sheets[0].values_at) is not None:
        table = Table(sheets[0], next(sheets[0].rows()), [], []).completed()
        for heading in (table.headings[i] for i in table.columns(is_wanted) if i != column):
            findings.doubt(f"{quoted(heading)} names its labels, not its values", column=heading)
        return table, column
    if not (tables := headers.find_tables(sheets, is_wanted)):
        raise _not_found(sheets, options.column)
    if len(names := [table.sheet.name for table in tables if table.sheet.name]) > 1:
        sheet_names = f"{', '.join(map(quoted, names[:-1]))} and {quoted(names[-1])}"
        both = "all" if names[2:] else "both"
        raise TableError(
            f"the sheets {sheet_names} {both} have a table; choose one", sheet=names[0]
        )
    is_text = tables[0].sheet.separator
    table = aligned(tables, is_wanted, findings.doubt) if is_text else tables[0].completed()
    column = only_column(table, table.columns(is_wanted), "column", options.column)
    if table.sheet.is_marked(MERGED, table.header[0], column + 1) and table.has_numbers(column + 1):
        findings.doubt(
            f"the heading {quoted(table.headings[column])} is merged over several columns"
        )
    return table, column


def only_column(table: Table, found: list[int], option: str, name: str | None) -> int:
    headings = table.headings
    found = [column for column in found if headings[column] == name] or found
    if len(found) == 1:
        return found[0]
    if not found:
        listed = headers.list_headings([table])
        raise TableError(f"no column is named {quoted(name)}; {listed}", **{option: None})
    first, second = (headings[column] for column in found[:2])
    both = f"the columns {quoted(first)} and {quoted(second)} could both be meant"
    if first == second or not option:
        raise TableError(f"{both}; rename one")
    raise TableError(f"{both}; {headers.list_headings([table])}", **{option: first})


def _not_found(sheets: list[Sheet], name: str | None) -> TableError:
    wanted = "'copies', 'copies per cell' or 'copy number'" if name is None else quoted(name)
    tables = headers.likely_tables(sheets)
    message = f"no column is named {wanted}; {headers.list_headings(tables)}"
    numeric = [h for t in tables for i, h in enumerate(t.headings) if h and t.has_numbers(i)]
    numeric = [heading for heading in numeric if heading != "#" and not is_number(heading)]
    likely = get_close_matches(name or "", numeric)
    likely += [h for words in _AMOUNTS for h in numeric if re.search(words, h.lower())] + numeric
    return TableError(message, **{"column": likely[0]} if likely else {})
