"""The sheets of an xlsx workbook. Calamine gives the stored values, and `appearance` the rest."""

import io
import zipfile
from functools import partial
from typing import Any

from tcellsweep.spec.limits import MOST_WORKBOOK_BYTES, MOST_WORKBOOK_CELLS
from tcellsweep.spec.tables.appearance import Appearance, Workbook
from tcellsweep.spec.tables.sheets import MERGED, Sheet, TableError, at, tidied


def workbook_sheets(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            limit = MOST_WORKBOOK_BYTES // 2**20
            raise TableError(f"it is above the limit of {limit:,} MiB after decompression")
        shown = dict(Workbook(archive).appearances())
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return [_sheet(book.get_sheet_by_name(name), shown[name]) for name in shown]
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise TableError(f"it is not an xlsx workbook ({error}); save it as one") from None


def _sheet(stored: Any, shown: Appearance) -> Sheet:
    top, left = stored.start or (0, 0)
    rows = {
        number: [""] * left + cells
        for number, cells in enumerate(stored.to_python(), top + 1)
        if cells.count("") < len(cells)
    }

    def put(number: int, column: int, cell: Any) -> None:
        cells = rows.setdefault(number, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = cell

    for (number, column), cell in shown.cells.items():
        put(number, column, cell)
    last, widest, covered = max(rows, default=0), max(map(len, rows.values()), default=0), 0
    for (top, left), (bottom, right) in stored.merged_cell_ranges or ():
        # It stands in each row that it spans, and covers whatever else is stored there.
        cell = at(rows.get(top + 1, []), left)
        for number in filter(rows.__contains__, range(top + 1, min(bottom + 1, last) + 1)):
            if (covered := covered + 1) > MOST_WORKBOOK_CELLS:
                raise TableError("its merged cells overlap")
            for column in range(left, min(right + 1, widest)):
                if (number, column) != (top + 1, left):
                    put(number, column, cell if column == left else "")
                    shown.marks[MERGED].add((number, column))
    return Sheet(partial(tidied, sorted(rows.items())), stored.name, marks=dict(shown.marks))
