"""What a heading says of its numbers: that they are logarithms, or in a unit other than copies."""

import re
import unicodedata

from tcellsweep.spec.peptides.columns import says, says_copies
from tcellsweep.spec.peptides.findings import USUAL_TOTAL, Findings
from tcellsweep.spec.peptides.options import Options
from tcellsweep.spec.tables.headers import Table
from tcellsweep.spec.tables.sheets import TableError, at, quoted, text_of

_LOG = re.compile(
    r"(?i:(?<![a-z])(?:log|lg(?=[ (_])|ln(?!-?\d))(?:arithm\w*|ged)?)"
    r"(?:[ _(-]{0,2}(10|2)(?!\d)|(?![a-z])(?<![A-Z]{2})|(?![A-Za-z]))"
)
_UNIT = re.compile(
    r"""(?ix)
    (?<!\d)(?<!\d\s)[%\u2030\u2031]  # After a number it tells of the experiment.
    | (?<![a-z])(
        percent(age)?s? | per.?cent | pct | prozent | fractions? | frac | shares? | proportions?
        | rel(ative)? | freq(uency)? | normali[sz]ed | ppm | [tc]pm | fpkm
        | thousands? | millions? | tsd | mio | [afpn\u03bcu]mol(es?)?
    )(?![a-z])
    | (?<![a-z])[x\u00d7*/]\s*(1[,.' ]?0|\d+(\.\d+)?e) | \b1e[+-]?\d | \b10\s*(\^|\*\*)
    | [(\[]\s*(in\s+)?(k|m|[np\u03bcu]m|'?000s?|1[,.' ]?000s?|10[3-9])\s*[)\]] | _k$
    | (/|(?<![a-z])per)[\s_]*(\d[\d,.^e ]*\s*cells|[mn\u03bcu]?[gl](?![a-z]))
    """
)
_LONGEST_UNIT = 20  # Anything longer above a heading is a title.
_INTENSITY = re.compile(r"(?i)intensit|(?<![a-z])(int|area|lfq|ibaq)(?![a-z])")
# A heading that says only "copies" may have these beside it, and still mean just that.
_HARMLESS = re.compile(r"[\s!-$&-*,-~\u00b0\u00ba\u00b9\u00b2\u00b3\u00a7\u2010-\u2021\u2116]")


def check_unit(table: Table, column: int, options: Options, findings: Findings) -> None:
    heading, above = table.headings[column], text_of(at(table.above, column))
    above *= table.sheet.separator != " "  # There it is just a word of a title.
    longest = max((len(cells) for _, cells in table.rows), default=0)
    if table.sheet.separator == " " and longest < len(table.headings):
        heading = " ".join(table.headings)  # Some of its words head no column of their own.
    is_named_copies = options.column is None and says_copies(heading)
    if problem := _problem(heading, options):
        # The name of a Series outlives the arithmetic that turns it into copies.
        if table.sheet.values_at is None or is_named_copies:
            raise problem
        findings.doubt(str(problem), **problem.remedy)
    elif len(above) <= _LONGEST_UNIT and (problem := _problem(above, options)):
        findings.doubt(f"above the header, {problem}", **problem.remedy)
    elif problem := next(filter(None, (_problem(unit, options) for unit in _units(table))), None):
        findings.doubt(f"in the column of units, {problem}", **problem.remedy)
    elif options.total is None and _INTENSITY.search(heading):
        findings.notes.append(f"{quoted(heading)} was taken as copies; `total` scales intensities")
    elif options.total is None and is_named_copies and (sign := _HARMLESS.sub("", heading)):
        findings.doubt(f"the heading {quoted(heading)} may give a unit, {sign!r}", column=heading)


def _units(table: Table) -> list[str]:
    cells = (at(row, i) for i in table.columns(says("units?")) for _, row in table.rows)
    return sorted(set(map(text_of, cells)))


def _problem(heading: str, options: Options) -> TableError | None:
    text, said = unicodedata.normalize("NFKC", heading), quoted(heading)
    if found := _LOG.search(text):
        if found[0].lower().startswith("ln"):
            return TableError(f"{said} gives natural logarithms; convert them to copies")
        base = int(found[1]) if found[1] else options.log
        if options.log is None or options.log != base:
            problem = f"{said} gives logarithms" + (f" to the base {base}" if base else "")
            return TableError(problem if base else f"{problem}; is their base 10?", log=base or 10)
    if options.total is None and (unit := _UNIT.search(text)):
        return TableError(
            f"{said} has a unit or a scale, {quoted(unit[0])}, so these are not copies for each "
            "cell; say how many there are in all",
            total=USUAL_TOTAL,
        )
    return None
