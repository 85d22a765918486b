"""A workbook of any format, and the table in each of its sheets."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from disco_core.errors import InputError
from disco_core.tables.formats.books import (
    MAX_SHEET_CELLS,
    MAX_SHEET_ROWS,
    Book,
    Number,
    Uncalculated,
    no_value,
    too_large,
)
from disco_core.tables.grids import HEADER_ROWS, Grid, check_size, column_letters, find_header, text_columns
from disco_core.tables.text import squash

MAX_UNPACKED_BYTES = 300_000_000
MAX_INFLATION = 100
_SMALL_BYTES = 10_000_000

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""The first bytes of a workbook."""


class Workbook:
    """An .xlsx, .xls or .ods file, whatever its suffix. Whatever is wrong with it raises InputError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._used: set[str] = set()
        check_size(str(path), 0, 0, path.stat().st_size)
        data = path.read_bytes()
        with self._reading():
            self._book = self._open(data)
        self.titles = list(self._book.sheets)

    def grid(self, name: str, wanted: Collection[str]) -> Grid:
        """The sheet of that name, or else the one sheet whose header has the most of the wanted names."""
        with self._reading():
            title, header_index = self._find(name, wanted)
            self._used.add(title)
            place = self.place(title)
            rows = list(self._rows(title))
            doubts = self._book.doubts(title, place)
            for column, first, end in self._book.merges(title):
                if first > header_index:
                    _fill_down(rows[first:end], column)
        header = rows[header_index] if rows else []
        body = rows[header_index + 1 :]
        header += [""] * (max(map(len, body), default=0) - len(header))
        check_size(place, len(body), len(header))
        stored_numbers = {
            index: np.array([index < len(row) and isinstance(row[index], Number) for row in body], bool)
            for index in range(len(header))
        }
        columns = text_columns(body, len(header))
        numbers = np.arange(len(body)) + header_index + 2
        return Grid(place, header, columns, numbers, stored_numbers=stored_numbers, warnings=doubts)

    def unread(self) -> list[str]:
        """The titles of the sheets that no grid came from."""
        return [title for title in self.titles if title not in self._used]

    def opening(self, title: str) -> list[list[str]]:
        """A sheet's first rows."""
        with self._reading():
            return list(islice(self._book.rows(title), HEADER_ROWS))

    def place(self, title: str) -> str:
        """A sheet, as a message names it."""
        return f'{self._path}, sheet "{title}"'

    def _open(self, data: bytes) -> Book:
        if data.startswith(OLD_EXCEL):
            from disco_core.tables.formats.xls import XlsBook

            return XlsBook(data)
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_INFLATION * len(data))):
            raise InputError(
                f"{self._path} unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}, and "
                f"{MAX_INFLATION} times the size of the file. Save its tables as CSV or Parquet."
            )
        if "content.xml" in archive.namelist():
            from disco_core.tables.formats.ods import OdsBook

            return OdsBook(archive, str(self._path))
        from disco_core.tables.formats.xlsx import XlsxBook

        return XlsxBook(archive, data)

    def _find(self, name: str, wanted: Collection[str]) -> tuple[str, int]:
        """The sheet's title, and the index of its header."""
        titles = [title for title in self.titles if squash(title) == squash(name)]
        titles = titles or [title for title in self.titles if self._book.sheets[title]]
        headers = {title: find_header(self._rows(title), wanted) for title in titles}
        most = max(score[0] for score, _ in headers.values())
        best = [title for title, (score, _) in headers.items() if score[0] == most]
        if most and len(best) > 1:
            listed = " and ".join(f'"{title}"' for title in best)
            raise InputError(f"{self._path}: the sheets {listed} could each be the table {name}. Keep one.")
        return best[0], headers[best[0]][1]

    def _rows(self, title: str) -> Iterator[list[str]]:
        place = self.place(title)
        cells = characters = 0
        for number, row in enumerate(self._book.rows(title), 1):
            cells += len(row)
            if cells > MAX_SHEET_CELLS or number > MAX_SHEET_ROWS:
                raise too_large(place)
            characters += sum(map(len, row))  # A text that is stored once may fill any number of cells.
            if characters > MAX_UNPACKED_BYTES:
                raise InputError(f"{place} exceeds the limit of {MAX_UNPACKED_BYTES:,} characters.")
            types = list(map(type, row))
            if Uncalculated in types:
                raise no_value(place, f"{column_letters(types.index(Uncalculated))}{number}")
            while row and not row[-1]:
                row.pop()
            yield row

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They concern styles and extensions, which hold no data.
                yield
        except InputError:
            raise
        except Exception as error:  # A damaged workbook surfaces as any of a dozen exceptions.
            raise InputError(
                f"{self._path} cannot be read as a workbook ({error}). "
                "Save it again as .xlsx, without a password."
            ) from None


def _fill_down(rows: list[list[str]], column: int) -> None:
    """Cells that are merged down a column show one value for all their rows, but store it in the first."""
    if rows and column < len(rows[0]):
        for row in filter(None, rows[1:]):
            row += [""] * (column + 1 - len(row))
            row[column] = rows[0][column]
