"""Where an xlsx workbook shows something other than the value that it stores.

Calamine tells nothing of formulas, errors, formats or hidden rows, so their XML is looked at here.
Namespaces are passed over, since strict and transitional OOXML differ in them.
"""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from tcellsweep.spec.limits import MOST_TABLE_ROWS, MOST_WORKBOOK_CELLS
from tcellsweep.spec.tables.sheets import (
    MOST_TITLE_ROWS,
    Place,
    TableError,
    Unreadable,
    too_many_rows,
)

_HIDDEN, _STRUCK = "hidden", "struck through"
_SCALED = "shown as another number by the cell's format"
_UNCHECKED = "the stored result of a formula that no spreadsheet has recomputed"
_UNCOMPUTED = "{} is a formula that was never computed; recompute and save it in a spreadsheet"
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # Built in, and so not listed in a workbook.
_LITERAL = r'"[^"]*"|\\.'
_TRUE = ("1", "true")


class Appearance(NamedTuple):
    cells: dict[tuple[int, int], str]
    """To take the place of stored values."""
    marks: defaultdict[str, set[Place]]


class _Style(NamedTuple):
    percent: float = 0
    """What the value is multiplied by before its % sign, if it has one."""
    mark: str = ""


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._names = archive, {name.lower(): name for name in archive.namelist()}
        if "xl/workbook.xml" not in self._names:
            raise ValueError("it is some other zip archive, such as .ods or .xlsb")
        self._book = self._part("xl/workbook.xml")
        # Libraries store a placeholder for each formula, and ask the spreadsheet to compute it.
        self._is_stale = any(
            rule.get("fullCalcOnLoad") in _TRUE or rule.get("calcOnSave") in ("0", "false")
            for rule in self._book.iterfind("{*}calcPr")
        )
        strings = enumerate(self._part("xl/sharedStrings.xml"))
        self._rich = {str(i): text for i, item in strings if (text := _rich_text(item))}
        self._styles = _styles(self._part("xl/styles.xml"))

    def appearances(self) -> Iterator[tuple[str, Appearance]]:
        links = {link.get("Id"): link for link in self._part("xl/_rels/workbook.xml.rels")}
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            link = links[next(v for key, v in sheet.attrib.items() if key.endswith("}id"))]
            if link.attrib["Type"].endswith("/worksheet"):
                path = posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))
                shown = self._appearance(self._names[path[1:].lower()])
                if sheet.get("state", "visible") != "visible":
                    shown.marks[_HIDDEN].add((None, None))
                yield sheet.attrib["name"], shown

    def _part(self, name: str) -> Element:
        stored = self._names.get(name.lower())
        return fromstring(self._archive.read(stored)) if stored else Element("none")

    def _appearance(self, path: str) -> Appearance:
        shown, number, filled, widest = Appearance({}, defaultdict(set)), 0, 0, 0
        for _, element in iterparse(self._archive.open(path)):
            if element.tag.endswith("}col") and element.get("hidden") in _TRUE:
                columns = range(int(element.attrib["min"]) - 1, int(element.attrib["max"]))
                shown.marks[_HIDDEN].update((None, column) for column in columns[: 2**14])
            elif element.tag.endswith("main}row"):
                number = int(element.get("r", number + 1))
                if element.get("hidden") in _TRUE or float(element.get("ht", 1)) == 0:
                    shown.marks[_HIDDEN].add((number, None))
                if reach := self._look_at_row(element, number, shown):
                    filled, widest = filled + 1, max(widest, reach)
                    _check_size(filled, number, widest)
                element.clear()
        return shown

    def _look_at_row(self, row: Element, number: int, shown: Appearance) -> int:
        """Returns how far its filled cells reach."""
        column, reach = -1, 0
        for cell in row:
            name = cell.get("r")
            column = _column(name.rstrip("0123456789")) if name else column + 1
            if len(cell):
                reach, style = max(reach, column + 1), self._styles.get(cell.get("s", "0"))
                if style and style.mark:
                    shown.marks[style.mark].add((number, column))
                if text := self._text(cell, style):
                    shown.cells[number, column] = text
                elif self._is_stale and cell[0].tag.endswith("}f"):
                    shown.marks[_UNCHECKED].add((number, column))
        return reach

    def _text(self, cell: Element, style: _Style | None) -> str | None:
        """None where the stored value will do."""
        kind, first = cell.get("t", "n"), cell[0]
        value = (cell[-1].text or "") if cell[-1].tag.endswith("}v") else ""
        if first.tag.endswith("}f") and (
            value in ("", "0", "0.0") if self._is_stale else not value and kind != "str"
        ):
            return Unreadable.because(_UNCOMPUTED, f"={first.text or '...'}")
        if kind == "e":
            return Unreadable.because("{} is a spreadsheet's error", value)
        if kind == "n" and value and style and style.percent:
            return f"{float(value) * style.percent:.15g}%"
        if kind == "inlineStr":
            return _rich_text(cell[-1])
        return self._rich.get(value) if kind == "s" else None


def _check_size(filled: int, height: int, width: int) -> None:
    """Before Calamine, which takes memory for each cell of the rectangle."""
    if filled > MOST_TABLE_ROWS + MOST_TITLE_ROWS:
        raise too_many_rows()
    if height * width > MOST_WORKBOOK_CELLS:
        raise TableError(
            f"a sheet spans {height:,} rows and {width:,} columns, above the limit of "
            f"{MOST_WORKBOOK_CELLS:,} cells; is there a stray cell far from the table?"
        )


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1])) - 1


def _rich_text(string: Element) -> Unreadable | None:
    """Stored as plain text, a raised 3 after 10 gives 103, and so does a footnote."""
    runs = [(run.findtext("{*}t", ""), run.find("{*}rPr")) for run in string.iterfind("{*}r")]
    for font in (font for text, font in runs if text.strip() and font is not None):
        shifts = [shift.get("val", "") for shift in font.iterfind("{*}vertAlign")]
        if kinds := [s for s in shifts if s.endswith("script")] + [_STRUCK] * _is_struck(font):
            cause = f"{{}} is partly {kinds[0]}, which changes its meaning; write it plainly"
            return Unreadable.because(cause, "".join(text for text, _ in runs).strip())
    return None


def _is_struck(font: Element | None) -> bool:
    return font is not None and any(s.get("val", "1") in _TRUE for s in font.iterfind("{*}strike"))


def _styles(sheet: Element) -> dict[str, _Style]:
    listed = sheet.iterfind("{*}numFmts/{*}numFmt")
    codes = _PERCENT_FORMATS | {f.attrib["numFmtId"]: f.get("formatCode", "") for f in listed}
    struck = {str(i) for i, font in enumerate(sheet.iterfind("{*}fonts/*")) if _is_struck(font)}
    styles = {}
    for i, style in enumerate(sheet.iterfind("{*}cellXfs/*")):
        # The part for positive numbers, without its colours and padding.
        code = re.sub(r"\[.*?\]|[_*].", "", codes.get(style.get("numFmtId", ""), "0")).split(";")[0]
        digits, words = re.sub(_LITERAL, "", code), "".join(re.findall(_LITERAL, code))
        is_scaled = re.search(r"[0#],+(?![0#?,])", digits) or re.search(r"\d|\b[kKM]\b", words)
        marks = {_STRUCK: style.get("fontId") in struck, _SCALED: is_scaled, _HIDDEN: not code}
        percent = 100 if "%" in digits else int("%" in words)
        styles[str(i)] = _Style(percent, next(filter(marks.get, marks), ""))
    return styles
