"""Files for a spreadsheet to open, in which no user's text can run as a formula.

In CSV, text that starts as a formula does gets a leading apostrophe, and reading takes it off again. So that
this is exact, text that has apostrophes before such a start gets one more.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from disco_core.errors import InputError
from disco_core.tables.arrays import contiguous
from disco_core.tables.formats.books import MAX_SHEET_ROWS

_RISKY = r"('*\s*[=+\-@＝＋－＠])"


def guarded(text: str) -> str:
    """A cell of a CSV file."""
    return f"'{text}" if re.match(_RISKY, text) else text


def unguarded(cells: pa.Array) -> pa.Array:
    """A column of text from a CSV file, as it was before it was guarded."""
    return pc.replace_substring_regex(cells, f"^'{_RISKY}", r"\1")


def write_table(path: Path, table: pa.Table, delimiter: str = ",") -> None:
    """Writes CSV with all text in quotes, so that no choice of delimiter can start a cell inside it."""
    columns = [
        pc.replace_substring_regex(column, f"^{_RISKY}", r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in map(contiguous, table.columns)
    ]
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8)  # Without it, Excel garbles accents.
        pa.csv.write_csv(
            pa.table(columns, list(map(guarded, table.column_names))),
            file,
            pa.csv.WriteOptions(delimiter=delimiter),
        )


def write_workbook(path: Path, tables: Mapping[str, pa.Table]) -> None:
    """Writes an .xlsx file with a sheet a table, in which text is stored as text."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(sheet: Any, value: object) -> object:
        text = str(value)
        if not isinstance(value, str) and text not in ("inf", "-inf"):  # A workbook has no infinity.
            return None if text == "nan" else value
        stored = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        stored.data_type = "s"
        stored.quotePrefix = guarded(text) != text  # It stays text when the cell is edited.
        return stored

    if name := next((name for name, table in tables.items() if len(table) >= MAX_SHEET_ROWS), None):
        raise InputError(f'{path}: the table "{name}" has more rows than a sheet holds. Write it as CSV.')
    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in (table.column_names, *zip(*(column.to_pylist() for column in table.columns), strict=True)):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
