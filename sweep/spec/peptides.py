"""Reading a table of peptides. Every row counts, or is named in an error."""

import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.spec.decimals import is_number, read_numbers
from tcellsweep.spec.grid import kind_of
from tcellsweep.spec.limits import MOST_PEPTIDES
from tcellsweep.spec.sheets import MOST_TITLE_ROWS, Row, Sheet, numbered, read_sheets, too_many_rows
from tcellsweep.spec.values import SpecificationError, is_sequence, plain
from tcellsweep.storage.paths import local_path

# For a heading in lower case, without what is not a letter or a digit.
_COPIES = re.compile(
    r"(mean|average|estimated)?((n|no|nr|num|number)(of)?)?(peptide)?"
    r"(copies|copynumbers?|copyno|copynr|copycounts?)((per)?cell)?\d?|cpc"
)
_RANGE: Any = PARAMETERS["z_c"].values
_CLASS = re.compile(r"(antigen|peptide)?class\d?")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|median):?")


def read_peptides(given: Any) -> PeptideTable:
    is_file = isinstance(given, str | os.PathLike)
    try:
        if is_file:
            return _from_sheets(read_sheets(local_path(given)))
        return _from_sheets([Sheet(numbered(_rows_in_memory(given)), separator=",")], first_row=0)
    except SpecificationError as error:
        raise SpecificationError(f"peptides{f' {given}' if is_file else ''}: {error}") from None


def _rows_in_memory(given: Any) -> Iterator[list[Any]]:
    """With a header. Where copies are the only column, a missing one is an error."""
    pandas = sys.modules.get("pandas")
    if isinstance(given, Mapping) and not any(map(is_sequence, given.values())):
        given = list(given.values())  # The copies of each peptide, by its name.
    is_by_class = isinstance(given, Mapping) and given.keys() <= set(CLASSES)
    if is_by_class and all(map(is_sequence, given.values())):  # As `to_dict` gives it.
        yield ["copies", "class"]
        yield from ([copies, name] for name in given for copies in plain(name, given[name]))
    elif isinstance(given, Mapping) or (pandas and isinstance(given, pandas.DataFrame)):
        import pandas as pd

        try:
            frame = pd.DataFrame(given)
        except (TypeError, ValueError) as error:
            raise SpecificationError(f"its columns make no table ({error})") from None
        if frame.shape[1] == 1:
            frame = frame.assign(**{"class": CLASSES[0]})
        yield list(map(str, frame.columns))
        for row in zip(*(column.to_numpy() for _, column in frame.items()), strict=True):
            yield [None if pd.isna(cell) is True else cell for cell in row]
    elif is_sequence(given):
        yield ["copies", "class"]
        yield from ([copies, CLASSES[0]] for copies in plain("it", given))
    else:
        raise SpecificationError("it must be a file, a DataFrame or a sequence of copy numbers")


def _from_sheets(sheets: list[Sheet], first_row: int = 1) -> PeptideTable:
    found, seen = [], []
    for sheet in sheets:
        top = list(islice(sheet.rows, MOST_TITLE_ROWS))
        seen += [cells for _, cells in top[:5] if sheet.separator != " "]
        if (position := _find_header(top)) is not None:
            found.append(
                (top[position][1], sheet._replace(rows=chain(top[position + 1 :], sheet.rows)))
            )
    if not found:
        widest = max(seen, key=_width, default=[])
        start = f"it begins with {', '.join(map(repr, widest[:8]))}" if widest else "it is empty"
        raise SpecificationError(
            f"no column is named 'copies', 'copies per cell' or 'copy number'; {start}"
        )
    if len(names := [sheet.name for _, sheet in found if sheet.name]) > 1:
        raise SpecificationError(
            f"the sheets {names[0]!r} and {names[1]!r} both have a table; keep one"
        )
    # Spaces also stand within a heading, so they separate only where nothing else does.
    header, sheet = max(found, key=lambda f: (f[1].separator != " ", _width(f[0]), len(f[0])))
    rows = [(n + first_row - 1, cells) for n, cells in sheet.rows if cells != header]
    if len(rows) > MOST_PEPTIDES:
        raise too_many_rows()
    return _from_rows(header, rows, sheet.separator)


def _find_header(rows: list[Row]) -> int | None:
    """The widest row that names the copies before any row gives them; a title may name them too."""
    best = None
    for position, (_, cells) in enumerate(rows):
        if best is not None and is_number(_at(cells, _columns(rows[best][1], _COPIES)[0])):
            break
        if _columns(cells, _COPIES) and (best is None or _width(cells) > _width(rows[best][1])):
            best = position
    return best


def _from_rows(header: list[Any], rows: list[Row], separator: str) -> PeptideTable:
    copies_at, class_at = _only_column(header, _COPIES), _only_column(header, _CLASS)
    assert copies_at is not None
    for number, cells in rows:
        if separator and any(
            _swallows_rows(c, separator) for c in cells if isinstance(c, str) and "\n" in c
        ):
            raise SpecificationError(f"row {number}: a quotation mark is not closed")
        is_split = separator == "," and len(cells) > len(header) and cells[copies_at + 1].isdigit()
        if separator and (is_split or _width(cells[len(header) :])):
            raise SpecificationError(
                f"row {number} has {len(cells)} fields and the header {len(header)}; quote any "
                f"value that holds a {separator!r}"
            )
        if _SUMMARY.fullmatch(word := str(next(cell for cell in cells if cell != ""))):
            raise SpecificationError(
                f"row {number}: {word!r} is a summary and no peptide; remove it"
            )
    copies = read_numbers([(number, _at(cells, copies_at)) for number, cells in rows], separator)
    if (
        len(rows) > 3
        and _width(rows[-1][1]) < _width(rows[-2][1])
        and math.isclose(2 * copies[-1], sum(copies), rel_tol=1e-6)
    ):
        raise SpecificationError(f"row {rows[-1][0]} is the sum of the others; remove it")
    by_class: dict[str, list[float]] = {name: [] for name in CLASSES}
    for (number, _), value, name in zip(rows, copies, _classes(rows, class_at), strict=True):
        if not _RANGE.lowest <= value <= _RANGE.highest:
            kind_of("z_c").parse(f"row {number}: copies", value)  # Raises, with the rule.
        by_class[name].append(float(f"{value:.12g}"))  # Spreadsheets keep fewer digits than floats.
    table = PeptideTable.of(list(by_class.values()))
    if not table.rows:
        raise SpecificationError("it has no row with a positive copy number")
    return table


def _swallows_rows(cell: str, separator: str) -> bool:
    """A note may span lines, but then its later ones do not look like rows."""
    lines = cell.split("\n")[1:]
    return any(is_number(field.strip()) for line in lines for field in line.split(separator))


def _classes(rows: list[Row], column: int | None) -> list[str]:
    names = ["" if column is None else str(_at(cells, column)).lower() for _, cells in rows]
    # A blank is the default, unless other rows spell that out: then it looks forgotten.
    allowed = CLASSES if CLASSES[0] in names else (*CLASSES, "")
    for (number, _), name in zip(rows, names, strict=True):
        if name not in allowed:
            problem = f"is {name!r}" if name else "is empty"
            raise SpecificationError(
                f"row {number}: the class {problem}; it must be {' or '.join(CLASSES)}"
            )
    return [name or CLASSES[0] for name in names]


def _only_column(header: list[Any], name: re.Pattern[str]) -> int | None:
    if len(found := _columns(header, name)) > 1:
        first, second = (header[column] for column in found[:2])
        raise SpecificationError(
            f"the columns {first!r} and {second!r} could both be meant; rename one"
        )
    return found[0] if found else None


def _columns(cells: list[Any], name: re.Pattern[str]) -> list[int]:
    return [
        i for i, cell in enumerate(cells) if isinstance(cell, str) and name.fullmatch(_key(cell))
    ]


def _key(text: str) -> str:
    return re.sub(r"[^a-z0-9,;\t|]", "", text.lower())


def _at(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def _width(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)
