"""Excel's workbooks since 2007, in the usual form and in the strict one."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import to_excel

from disco_core.tables.formats.books import Book, Merge, cell_text, no_value, shows_no_date, time_text

# The strict form differs from the usual one, for our purpose, only in the names of its namespaces.
_STRICT = re.compile(rb"""(?<=["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b(?P<attributes>[^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?(?:v|is)\b[^>]*>(?P<value>[^<]*))?"
)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="(\w+:\w+)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


class XlsxBook(Book):
    """Reads each sheet only when it is asked for."""

    def __init__(self, archive: zipfile.ZipFile, data: bytes) -> None:
        index = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        file = io.BytesIO(data)
        if _STRICT.search(index):
            file = _in_usual_form(archive)
        self._book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        self._awaits_calculation = bool(_NEVER_CALCULATED.search(index))
        self.sheets = {sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets}

    def rows(self, title: str) -> Iterator[list[str]]:
        sheet = self._book[title]
        sheet.reset_dimensions()  # Some exporters state too small a size.
        for row in sheet.iter_rows():
            yield list(map(self._text, row))

    def merges(self, title: str) -> Iterator[Merge]:
        for cells in _MERGED.findall(self._xml(title)):
            column, first, _, last = range_boundaries(cells.decode())
            yield column - 1, first - 1, last

    def doubts(self, title: str, place: str) -> list[str]:
        """A library that cannot calculate stores 0 for a formula, and asks for a calculation on opening."""
        zeros, has_values = [], False
        for formula in _FORMULA.finditer(self._xml(title)):
            value = formula["value"]
            is_text = re.search(rb't="(str|inlineStr)"', formula["attributes"])
            if value is None or not (value or is_text):
                raise no_value(place, _name(formula))
            if value in (b"0", b"0.0") and self._awaits_calculation:
                zeros.append(formula)
            else:
                has_values |= bool(value)
        if zeros and not has_values:
            raise no_value(place, _name(zeros[0]))
        return [
            f"{place}: the formula in cell {_name(zero)} is read as 0, but may never have been calculated. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
            for zero in zeros[:1]
        ]

    def _xml(self, title: str) -> bytes:
        with self._book[title]._get_source() as source:
            return bytes(source.read())

    def _text(self, cell: Any) -> str:
        value = cell.value
        if value is None:
            return ""
        if isinstance(value, str):
            return value.replace("_x000D_", "\r")
        if isinstance(value, datetime.timedelta) and value.days < 0:
            return time_text(value / datetime.timedelta(days=1))
        # A time of 24 hours or more, in a format such as h:mm, comes as a date in January 1900.
        if isinstance(value, datetime.datetime) and value.year < 1905 and shows_no_date(cell.number_format):
            return time_text(to_excel(value, self._book.epoch))
        return cell_text(value, cell.number_format)


def _name(formula: re.Match[bytes]) -> str:
    name = re.search(rb'\br="(\w+)"', formula["attributes"])
    if not name:
        return "(unnamed)"
    return name[1].decode()


def _in_usual_form(archive: zipfile.ZipFile) -> io.BytesIO:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return file
