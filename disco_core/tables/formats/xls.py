"""Excel's workbooks from before 2007."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from disco_core.tables.formats.books import Book, Merge, Uncalculated, cell_text, shows_no_date, time_text

# The record that names a file's owner, as the library xlwt writes it. It stores "" as each formula's value.
_BY_XLWT = b"\x5c\x00\x70\x00None"


class XlsBook(Book):
    """Holds all its sheets, which the format keeps small."""

    def __init__(self, data: bytes) -> None:
        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self._is_uncalculated = _BY_XLWT in data
        self.sheets = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def rows(self, title: str) -> Iterator[list[str]]:
        for row in self._book.sheet_by_name(title).get_rows():
            yield [self._text(cell) for cell in row]

    def merges(self, title: str) -> Iterator[Merge]:
        for first, end, column, _ in self._book.sheet_by_name(title).merged_cells:
            yield column, first, end

    def _text(self, cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return cell_text(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and self._is_uncalculated:
            return Uncalculated()
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return str(cell.value)
        style = self._book.format_map[self._book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return cell_text(cell.value, style)
        if cell.value < 1 or (shows_no_date(style) and cell.value < 1800):
            return time_text(cell.value)
        return cell_text(xlrd.xldate_as_datetime(cell.value, self._book.datemode))
