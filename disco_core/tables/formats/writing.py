"""Files for a spreadsheet to open, in which no user's text can run as a formula.

In CSV, text that starts as a formula does gets a leading apostrophe, and reading takes it off again. So that
this is exact, text that has apostrophes before such a start gets one more.
"""

from __future__ import annotations

import codecs
import math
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
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"


def guarded(text: str) -> str:
    """A text as a cell of a CSV file, in which it cannot run as a formula."""
    if re.match(_RISKY, text):
        return f"'{text}"
    return text


def unguarded(cells: pa.Array) -> pa.Array:
    """A column of text from a CSV file, as it was before it was guarded."""
    return pc.replace_substring_regex(cells, f"^'{_RISKY}", r"\1")


def write_table(path: Path, table: pa.Table, delimiter: str = ",") -> None:
    """Writes CSV with all text in quotes, so that no choice of delimiter can start a cell inside it."""
    columns = []
    for column in map(contiguous, table.columns):
        if pa.types.is_string(column.type):
            column = pc.replace_substring_regex(column, f"^{_RISKY}", r"'\1")
        columns.append(column)
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8)  # Without it, Excel garbles accents.
        pa.csv.write_csv(
            pa.table(columns, list(map(guarded, table.column_names))),
            file,
            pa.csv.WriteOptions(delimiter=delimiter),
        )


def write_workbook(path: Path, tables: Mapping[str, pa.Table]) -> None:
    """Writes an .xlsx file with a sheet a table. Raises InputError for a table that no sheet can hold."""
    import openpyxl

    for name, table in tables.items():
        texts = (column for column in table.columns if pa.types.is_string(column.type))
        has_controls = any(pc.any(pc.match_substring_regex(column, _CONTROL)).as_py() for column in texts)
        if has_controls or len(table) >= MAX_SHEET_ROWS:
            raise InputError(
                f'The table "{name}" is too long for a sheet, or has control characters. Name a folder.'
            )
    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        for row in (table.column_names, *zip(*(column.to_pylist() for column in table.columns), strict=True)):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _cell(sheet: Any, value: object) -> Any:
    """Left to itself, openpyxl takes text that starts with = for a formula, and drops the 17th digit."""
    if not isinstance(value, str | float):
        return value
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"
        cell.quotePrefix = guarded(value) != value  # It stays text when the cell is edited.
    else:
        cell = WriteOnlyCell(sheet, repr(value).removesuffix(".0"))
        cell.data_type = "n" if math.isfinite(value) else "s"
    return cell
