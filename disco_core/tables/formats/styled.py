"""Workbooks for people to read: number formats, frozen headers, and text that stays text."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain, islice
from typing import Any, NamedTuple

from disco_core.tables.formats.books import MAX_SHEET_ROWS
from disco_core.tables.formats.writing import guarded

GENERAL = "General"

_MAX_COLUMNS, _MAX_TEXT = 16_384, 32_767
_EXACT_INTEGERS = 10**15
"""A spreadsheet keeps 15 digits."""
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_ROWS_MEASURED = 200
_LEAST_WIDTH, _NUMBER_WIDTH, _MOST_WIDTH = 8, 11, 80


class Formatted(NamedTuple):
    """A number or a date, with a spreadsheet's format such as "0.00%"."""

    value: object
    format: str


class Sheet(NamedTuple):
    """`name` must be one that a sheet can have. The header and the first `frozen_columns` stay in view."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    frozen_columns: int = 1


def size_problem(rows: int, columns: int) -> str | None:
    """Why no sheet can hold a table of this size under its header, as a clause; None if one can."""
    if rows >= MAX_SHEET_ROWS:
        return f"it has {rows:,} rows, and a sheet holds {MAX_SHEET_ROWS - 1:,}"
    if columns > _MAX_COLUMNS:
        return f"it has {columns:,} columns, and a sheet holds {_MAX_COLUMNS:,}"
    return None


def workbook_of(sheets: Iterable[Sheet]) -> bytes:
    """An .xlsx file. None and NaN leave a cell blank, and what is no number, date or truth value is text."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for sheet in sheets:
        _Writer(book.create_sheet(sheet.name)).write(sheet)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


class _Writer:
    """Fills one worksheet."""

    def __init__(self, worksheet: Any) -> None:
        from openpyxl.cell import Cell

        self._worksheet, self._cell_class = worksheet, Cell
        self._styles: dict[tuple[str, bool], Any] = {}

    def write(self, sheet: Sheet) -> None:
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

        worksheet, rows = self._worksheet, iter(sheet.rows)
        first_rows = [sheet.header, *islice(rows, _ROWS_MEASURED)]
        for number, column in enumerate(zip(*first_rows, strict=True), 1):
            worksheet.column_dimensions[get_column_letter(number)].width = _width_of(column)
        worksheet.freeze_panes = f"{get_column_letter(sheet.frozen_columns + 1)}2"
        header = list(map(self._text, sheet.header))
        for cell in header:
            cell.font = Font(name="Calibri", size=11, bold=True)
        worksheet.append(header)
        for row in chain(first_rows[1:], rows):
            worksheet.append(list(map(self._cell, row)))

    def _cell(self, content: object) -> Any:
        value, number_format = content, GENERAL
        if isinstance(content, Formatted):
            value, number_format = content
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, float) and math.isnan(value):
            return None
        if _is_held_as_it_is(value):
            return self._styled(value, number_format)
        return self._text(str(value))

    def _text(self, text: str) -> Any:
        """Left to itself, openpyxl takes "=1" for a formula and "#N/A" for an error."""
        text = _NOT_IN_XML.sub("\ufffd", text)
        text = _LIKE_AN_ESCAPE.sub("_x005F_", text)  # A spreadsheet reads "_x0041_" as "A".
        if len(text) > _MAX_TEXT:
            text = f"{text[: _MAX_TEXT - 1]}…"
        # With a prefix it stays text when it is edited, too.
        needs_prefix = guarded(text) != text or text[:1].isdigit()
        cell = self._styled(text, GENERAL, needs_prefix)
        cell.data_type = "s"
        return cell

    def _styled(self, value: object, number_format: str, has_prefix: bool = False) -> Any:
        """Setting a style takes several times as long as making a cell, so each is set once and copied."""
        if (number_format, has_prefix) not in self._styles:
            model = self._cell_class(self._worksheet)
            model.number_format, model.quotePrefix = number_format, has_prefix
            self._styles[number_format, has_prefix] = model._style
        return self._cell_class(self._worksheet, 1, 1, value, self._styles[number_format, has_prefix])


def _is_held_as_it_is(value: object) -> bool:
    if isinstance(value, int):
        return abs(value) < _EXACT_INTEGERS
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, date) and value.year >= 1900


def _width_of(column: Iterable[object]) -> int:
    """In characters. A number that does not fit would show as ####."""
    widths = [_LEAST_WIDTH]
    for content in column:
        if isinstance(content, str):
            widths.append(len(content))
        elif isinstance(content, Formatted) and isinstance(content.value, float):
            widths.append(
                max(len(f"{content.value:,.0f}") + len(content.format.partition(".")[2]), _NUMBER_WIDTH)
            )
        elif isinstance(content, Formatted):
            widths.append(max(len(content.format), _NUMBER_WIDTH))
        elif content is not None:
            widths.append(_NUMBER_WIDTH)
    return min(max(widths) + 2, _MOST_WIDTH)
