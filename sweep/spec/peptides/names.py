"""The names of the peptides, and those that come more than once."""

import math
import re
from collections import defaultdict
from itertools import pairwise

from tcellsweep.spec.peptides.columns import NO_HEADING, is_called, only_column, says
from tcellsweep.spec.peptides.findings import Entry, Findings, list_rows
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import TableError, at, quoted, text_of

_NAMES = (  # The plainest first.
    says(
        r"(hla|mhc)?(peptide|pep|stripped|pepstripped|aa|aminoacid)?(sequence|seq)(aa)?|peptides?"
    ),
    says(r"(peptide|sequence)(name|id)|sequences|(modified|annotated)(peptide|sequence)|epitope"),
    says(r"name|ligand|antigen"),
)
_NO_NAME = re.compile(r"(?i)[-\u2013?.]|#?n/?a|nan|none|unknown")
_RESIDUES = re.compile(r"[ACDEFGHIKLMNPQRSTVWY]{7,}")


def name_in(cells: list[object], column: int | None) -> str:
    name = "" if column is None else text_of(at(cells, column))
    return "" if _NO_NAME.fullmatch(name) else name


def name_column(
    table: Table, taken: set[int | None], options: Options, findings: Findings
) -> int | None:
    if options.name is not None:
        column = only_column(table, table.columns(is_called(options.name)), "name", options.name)
        if column in taken:
            raise TableError(f"{quoted(options.name)} cannot also hold the names", name=None)
        return column
    headings = table.headings
    top = {i: [at(row, i) for _, row in table.rows[:200]] for i in range(len(headings))}
    texts = [i for i, cells in top.items() if any(c != "" and not is_number(c) for c in cells)]
    choices = [table.columns(is_wanted) for is_wanted in _NAMES]
    choices.insert(2, [i for i in texts if all(_RESIDUES.fullmatch(str(c)) for c in top[i][:3])])
    choices.append([i for i in texts if says(r"(?!prot|gene).*(peptide|sequence)")(headings[i])])
    choices.append([i for i in texts if NO_HEADING.fullmatch(headings[i])])
    found = next(
        (free for choice in choices if (free := [i for i in choice if i not in taken])), []
    )
    if len({_repeats(table, column) for column in found}) > 1 and options.repeated != "keep":
        first, second = (headings[column] for column in found[:2])
        remedy = {"name": first} if first and first != second else {"repeated": "keep"}
        problem = f"the columns {quoted(first)} and {quoted(second)} could both hold the names"
        findings.doubt(f"{problem}, and differ in which rows are repeated", **remedy)
    return found[0] if found else None


def _repeats(table: Table, column: int) -> tuple[int, ...]:
    """For each row, the first with its name."""
    firsts: dict[object, int] = {}
    return tuple(
        firsts.setdefault(name_in(cells, column).casefold() or n, n) for n, cells in table.rows
    )


def merge_repeated(entries: list[Entry], options: Options, findings: Findings) -> list[Entry]:
    by_name: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_name[entry.name.casefold() or entry.row].append(entry)
    groups = [group for group in by_name.values() if len(group) > 1]
    if options.repeated in ("sum", "max") and not any(entry.name for entry in entries):
        raise TableError("`repeated` needs the peptides' names; give their heading as `name`")
    _check_nameless(entries, options, findings)
    if not groups:
        return entries
    example = f"{quoted(groups[0][0].name)} is in {list_rows([entry.row for entry in groups[0]])}"
    problem = f"{len(groups):,} name{'s are' if groups[1:] else ' is'} repeated: {example}"
    if options.repeated is None:
        copied = sum(group[0].amount == group[1].amount for group in groups)
        findings.doubt(
            f"{problem}. A peptide that is listed for each of its proteins counts once ('max'), "
            "parts of its amount add up ('sum'), and 'keep' counts each row",
            repeated="max" if 2 * copied >= len(groups) else "sum",
        )
    elif options.repeated == "keep":
        findings.notes.append(f"{problem}, and each row counts")
    else:
        for group in groups:
            if options.constitutive is None and len({entry.kind for entry in group}) > 1:
                rows = list_rows([entry.row for entry in group])
                raise TableError(f"{quoted(group[0].name)} has both classes, in {rows}")
            amounts = [entry.amount for entry in group]
            group[0].amount = max(amounts) if options.repeated == "max" else math.fsum(amounts)
        later = [entry for group in groups for entry in group[1:]]
        return findings.keep(entries, later, f"repeating a name, combined by {options.repeated}")
    return entries


def _check_nameless(entries: list[Entry], options: Options, findings: Findings) -> None:
    """Some tables write a name only in the first of its rows."""
    pairs = (p for p in pairwise(entries) if p[0].name and not p[1].name)
    rows = [entry.row for before, entry in pairs if entry.amount == before.amount > 0]
    if rows and options.repeated != "keep":
        findings.doubt(
            f"{list_rows(rows)}: the name is empty and the amount is that of the row above, so the "
            "peptide may be repeated; give each row its name"
        )
