"""OpenDocument spreadsheets, as LibreOffice saves them.

The libraries that read them turn a cell with an error into a blank, which would be a silent misread.
"""

from __future__ import annotations

import datetime
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from disco_core.tables.formats.books import (
    MAX_SHEET_CELLS,
    MAX_SHEET_ROWS,
    Book,
    Merge,
    Uncalculated,
    cell_text,
    time_text,
    too_large,
)

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_TIME = re.compile(r"(-)?P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
_MAX_SPACES = 100


class OdsBook(Book):
    """Holds all its sheets, since the format keeps them in one file."""

    def __init__(self, archive: zipfile.ZipFile, place: str) -> None:
        self._sheets: dict[str, _Sheet] = {}
        self._place = place
        self._cells = 0
        sheet = _Sheet()
        with archive.open("content.xml") as content:
            for _, element in iterparse(content):
                if element.tag == f"{_TABLE}table-row":
                    self._add_row(sheet, element)
                    element.clear()
                elif element.tag == f"{_TABLE}table":
                    self._sheets[element.get(f"{_TABLE}name", "")] = sheet
                    sheet = _Sheet()
        self.sheets = dict.fromkeys(self._sheets, True)

    def rows(self, title: str) -> Iterator[list[str]]:
        return map(list, self._sheets[title].rows)

    def merges(self, title: str) -> list[Merge]:
        return self._sheets[title].merges

    def _add_row(self, sheet: _Sheet, element: Element) -> None:
        """Empty cells and rows are stored only before a filled one: files repeat them to the sheet's edge."""
        row: list[str] = []
        column = 0
        repeats = _count(element, "rows-repeated")
        for cell in element:
            text, width = _text(cell), _count(cell, "columns-repeated")
            if text or isinstance(text, Uncalculated):
                self._cells += (column + width - len(row)) * repeats
                if self._cells > MAX_SHEET_CELLS or sheet.height + repeats > MAX_SHEET_ROWS:
                    raise too_large(self._place)
                row += [""] * (column - len(row)) + [text] * width
            height = _count(cell, "rows-spanned")
            if height > 1:
                sheet.merges.append((column, sheet.height, sheet.height + height))
            column += width
        if row:
            sheet.rows += [[]] * (sheet.height - len(sheet.rows)) + [row] * repeats
        sheet.height += repeats


class _Sheet:
    def __init__(self) -> None:
        self.rows: list[list[str]] = []
        self.merges: list[Merge] = []
        self.height = 0


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _text(cell: Element) -> str:
    kind = cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join(map(_shown, paragraphs))
    if cell.get(_CALC_TYPE) == "error":
        if shown.startswith("#"):
            return shown
        return "#VALUE!"
    if kind in ("float", "percentage", "currency"):
        value = cell.get(f"{_OFFICE}value")
    else:
        value = cell.get(f"{_OFFICE}{kind}-value")
    if value is None and not paragraphs and cell.get(f"{_TABLE}formula"):
        return Uncalculated()
    if not value:
        return shown
    if kind == "date":
        return cell_text(datetime.datetime.fromisoformat(value))
    if kind == "time":
        return _time(value)
    if kind in ("string", "boolean"):
        return value
    if re.fullmatch(r"0\d+", shown):  # A key such as 007.
        return cell_text(float(value), "0" * len(shown))
    return cell_text(float(value))


def _time(value: str) -> str:
    """A time such as PT1H30M, written as on a clock. Any other text stays as it is."""
    time = _TIME.fullmatch(value)
    if not time:
        return value
    minus, *parts = time.groups()
    days, hours, minutes, seconds = (float(part or 0) for part in parts)
    days += hours / 24 + minutes / 1440 + seconds / 86_400
    if minus:
        days = -days
    return time_text(days)


def _shown(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), _MAX_SPACES)
    own = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_shown(child) + (child.tail or "") for child in element)
