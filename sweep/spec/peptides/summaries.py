"""Rows that summarise others, and so are no peptides."""

import re
from collections import Counter

from tcellsweep.spec.peptides import figures
from tcellsweep.spec.peptides.findings import NO_OPTIONS, Entry, Findings
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.sheets import Sheet, TableError, quoted, width

_WORDS = r"(grand |sub-?)?totals?|sum|summe|gesamt|mean|average|median"
_SURE = re.compile(rf"(?i)({_WORDS}):?")
_LIKELY = re.compile(
    rf"(?i)\W*([^\W_]+[\W_]+){{0,2}}({_WORDS}|totale|totaal|somme|summ?a|gesamt\w+|ergebnis"
    r"|mittelwert|avg|overall|\u03a3|\u2211|\u5408[\u8ba1\u8a08]|\u0438\u0442\u043e\u0433\u043e)"
    r"([\W_]+[^\W_]+){0,3}\W*|all( \w+)?"
)
_POSSIBLE = re.compile(
    r"(?i)min(imum)?|max(imum)?|count|std|stdev|(25|50|75)%"
)  # MAX is also a gene.
_LONGEST_LABEL = 50
_REASON = "summarising others"


def without_empty_summaries(entries: list[Entry], sheet: Sheet, findings: Findings) -> list[Entry]:
    """Such as a row of totals whose formulas were never computed."""
    empty = [e for e in entries if not is_number(e.amount) and _SURE.fullmatch(_first(e))]
    if empty and findings.is_plain and width(empty[0].cells[sheet.labels :]):
        raise TableError(_is_a_summary(empty[0], _first(empty[0])), **NO_OPTIONS)
    return findings.keep(entries, empty, _REASON)


def without_summaries(
    entries: list[Entry], sheet: Sheet, options: Options, findings: Findings
) -> list[Entry]:
    """A row is left out where its label and its value both say so. Either alone is a doubt."""
    labels = _labels(entries)
    found = figures.summaries_among(entries, labels, options.log)
    if found and findings.is_plain:
        raise TableError(_is_a_summary(found[0], labels[found[0].row]), **NO_OPTIONS)
    entries = findings.keep(entries, found, _REASON)
    largest = max((entry.amount for entry in entries), default=0)
    doubts = []
    for entry in entries:
        first = _first(entry, 0 if entry.amount == largest else sheet.labels)
        if _SURE.fullmatch(first) or _SURE.fullmatch(first := _first(entry, sheet.labels)):
            raise TableError(_is_a_summary(entry, first))
        if _LIKELY.fullmatch(label := labels.get(entry.row, "")):
            doubts.append(f"row {entry.row}: {quoted(label)} looks like a summary")
    if total := figures.unlabelled_sum(entries, options.log):
        doubts.append(f"row {total.row} is the sum of the others, and may be their total")
        last, before = (width(entry.cells[sheet.labels :]) for entry in entries[:-3:-1])
        if findings.is_plain and total is entries[-1] and len(entries) > 3 and last < before:
            raise TableError(f"{doubts[-1]}; remove it")
    for doubt in doubts[-1:]:
        if options.repeated == "keep":
            findings.warn(f"{doubt}, but was counted")
        else:
            advice = "" if findings.is_plain else ", or count it by setting `repeated` to 'keep'"
            findings.doubt(f"{doubt}; remove it if it is no peptide{advice}")
    return entries


def _labels(entries: list[Entry]) -> dict[int, str]:
    """For each row that has one, the cell that calls it a summary."""
    labels = {}
    for entry in entries:
        # Where a row names a peptide, its other cells describe that.
        cells = [entry.name, _first(entry)] if entry.name else entry.cells
        texts = (c for c in cells if isinstance(c, str) and 0 < len(c) < _LONGEST_LABEL)
        if label := next((t for t in texts if _LIKELY.fullmatch(t) or _POSSIBLE.fullmatch(t)), ""):
            labels[entry.row] = label
    # Only subtotals come again. Anything else is a category, such as a tissue "All".
    counts = Counter(labels.values())
    return {
        row: label
        for row, label in labels.items()
        if counts[label] == 1 or (_SURE.fullmatch(label) and 2 * counts[label] <= len(entries))
    }


def _is_a_summary(entry: Entry, label: str) -> str:
    return f"row {entry.row}: {quoted(label)} is a summary and no peptide, so it must not count"


def _first(entry: Entry, start: int = 0) -> str:
    return str(next((cell for cell in entry.cells[start:] if cell != ""), ""))
