"""Excel workbooks."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from disco_core.errors import InputError
from disco_core.tables.grids import Grid, check_size, find_header, text_columns
from disco_core.tables.text import squash

MAX_UNPACKED_BYTES = 300_000_000
MAX_INFLATION = 100
MAX_SHEET_CELLS = 20_000_000
_SMALL_BYTES = 10_000_000
_EXCEL_ROWS = 1_048_576

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb'<mergeCell ref="(\w+:\w+)"')


class _Number(str):
    """The text of a cell that holds a number."""


def sheet_names(path: Path) -> list[str]:
    with _open(path) as workbook:
        return [sheet.title for sheet in workbook.worksheets]


def read_sheet(path: Path, name: str, wanted: Collection[str]) -> Grid:
    """The sheet of that name, or else the one sheet whose header has the most of the wanted names."""
    with _open(path) as workbook:
        sheets = [sheet for sheet in workbook.worksheets if squash(sheet.title) == squash(name)]
        sheets = sheets or [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        headers = [find_header(_rows(sheet, str(path)), wanted) for sheet in sheets]
        most = max(score[0] for score, _ in headers)
        best = [index for index, (score, _) in enumerate(headers) if score[0] == most]
        if most and len(best) > 1:
            titles = " and ".join(f'"{sheets[index].title}"' for index in best)
            raise InputError(f"{path}: the sheets {titles} could each be the table {name}. Keep one.")
        sheet, (_, header_index) = sheets[best[0]], headers[best[0]]
        place = f'{path}, sheet "{sheet.title}"'
        rows = list(_rows(sheet, place))
        with sheet._get_source() as source:
            xml = source.read()
    if formula := _UNCALCULATED.search(xml):
        raise InputError(
            f"{place}: cell {formula[1].decode()} has a formula but no value. "
            "Open the workbook in a spreadsheet program and save it."
        )
    header, body = rows[header_index] if rows else [], rows[header_index + 1 :]
    check_size(place, len(body), len(header))
    for cells in _MERGED.findall(xml):
        _fill_down(rows, cells.decode(), header_index)
    stored_numbers = {
        index: np.array([index < len(row) and isinstance(row[index], _Number) for row in body], bool)
        for index in range(len(header))
    }
    numbers = np.arange(len(body)) + header_index + 2
    return Grid(place, header, text_columns(body, len(header)), numbers, stored_numbers=stored_numbers)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_INFLATION * path.stat().st_size)):
            raise InputError(
                f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}, and "
                f"{MAX_INFLATION} times the size of the file. Save its tables as CSV or Parquet."
            )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, which hold no data.
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
                yield workbook
    except InputError:
        raise
    except Exception as error:  # A damaged workbook surfaces as any of a dozen exceptions.
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx, without a password."
        ) from None


def _rows(sheet: Any, place: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some exporters state too small a size.
    cells = characters = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if cells > MAX_SHEET_CELLS or number > _EXCEL_ROWS:
            raise InputError(
                f"{place} exceeds the limit of {_EXCEL_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells."
            )
        texts = ["" if cell.value is None else _text(cell) for cell in row]
        characters += sum(map(len, texts))  # A text that is stored once may fill any number of cells.
        if characters > MAX_UNPACKED_BYTES:
            raise InputError(f"{place} exceeds the limit of {MAX_UNPACKED_BYTES:,} characters.")
        while texts and not texts[-1]:
            texts.pop()
        yield texts


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        # A format of 000 is how a spreadsheet shows the key 007.
        width = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return _Number(repr(value).removesuffix(".0").zfill(width if value == round(value) else 0))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).replace("_x000D_", "\r")


def _fill_down(rows: list[list[str]], cells: str, header_index: int) -> None:
    """Cells that are merged down a column show one value for all their rows, but store it in the first."""
    from openpyxl.utils import range_boundaries

    column, first, _, last = range_boundaries(cells)
    if header_index + 1 < first <= len(rows) and column <= len(rows[first - 1]):
        for row in filter(None, rows[first:last]):
            row += [""] * (column - len(row))
            row[column - 1] = rows[first - 1][column - 1]
