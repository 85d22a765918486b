"""The one way in for users' tables."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from disco_core.errors import InputError
from disco_core.tables.columns import Column
from disco_core.tables.conventions import Conventions
from disco_core.tables.delimited import read_delimited
from disco_core.tables.grids import Grid, grid_of, read_parquet
from disco_core.tables.interpreting import interpret
from disco_core.tables.sheets import Sheet
from disco_core.tables.text import squash
from disco_core.tables.times import Timescale
from disco_core.tables.workbooks import read_sheet, sheet_names

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"


class Source:
    """A folder with a file a table, a workbook with a sheet a table, or one file.

    A path such as `book.xlsx#north` offers only the tables `north_…`, under the rest of their names.

    Making one raises InputError if the path cannot be opened. Reading does not raise. It adds to
    `problems`, so that the user learns of all of them at once, and to `warnings`, which do not stop a
    run.
    """

    def __init__(
        self,
        path: str | Path,
        tables: Mapping[str, Any] | None = None,
        conventions: Conventions | None = None,
    ) -> None:
        """With `tables`, those are read in place of the files, and `path` only names them in messages."""
        self.path, self._part = split_part(path) if tables is None else (Path(path), "")
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._conventions = conventions or Conventions()
        self._timescale = Timescale(self._conventions)
        self._decimal_marks: defaultdict[str, set[str]] = defaultdict(set)
        try:
            self._tables = _tables_at(self.path) if tables is None else list(tables.items())
        except OSError as error:
            raise InputError(f"The scenario {self.path} cannot be read: {error.strerror}.") from None
        if self._part:
            self._tables = _tables_of_part(self.path, self._part, self._tables)
        self._titled: tuple[str, Grid] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A node may keep a Source, and one from a checkpoint of release 0.1.0 has no conventions."""
        vars(self).update(vars(Source("", {})) | state)

    @property
    def names(self) -> list[str]:
        """The tables on offer: the files' names without their suffixes, or the sheets' titles."""
        return [name for name, _ in self._tables]

    @property
    def time_unit(self) -> str | None:
        """The experiment's `time-unit` in the singular, such as "minute"; None if it names none."""
        return self._conventions.time_unit

    def duration(self, text: str) -> float:
        """A time with its unit, such as "90 min" or "1:30:00", as a number of the experiment's time units.

        Raises ValueError with a cause that suits `Sheet.reject`.
        """
        return self._timescale.duration(text)

    def titles(self, name: str, expected: Sequence[str] = ()) -> list[str]:
        """A table's header as it was typed, for a reader whose columns depend on it; empty if unreadable.

        The `expected` titles help to find the header.
        """
        try:
            grid = self._grid(name, set(map(squash, expected)))
        except (InputError, OSError):
            return []  # Reading the table will say why.
        self._titled = name, grid
        return [title.strip() for title in grid.header if squash(title)]

    def has(self, name: str) -> bool:
        """Whether it offers a table of this name, in any case and spacing."""
        return squash(name) in map(squash, self.names)

    def read(self, name: str, columns: Sequence[Column], others: bool = False) -> Sheet:
        """A table's declared columns and, with `others`, the rest too, typed by what they hold.

        A table that cannot be read comes back empty.
        """
        wanted = {squash(column.name) for column in columns}
        try:
            grid = self._grid(name, wanted)
        except InputError as error:
            self.problems += error.problems
        except OSError as error:
            self.problems.append(f"{error.filename} cannot be read: {error.strerror}.")
        else:
            if not others and (ignored := ", ".join(f'"{title}"' for title in grid.titles_beside(wanted))):
                self.warnings.append(f"{grid.place}: the model ignores these columns: {ignored:.300}.")
            marks = self._decimal_marks[grid.delimiter] if grid.delimiter in (";", "\t") else set()
            grid = self._edited(name, grid.data_rows(), columns, others, marks)
            return interpret(grid, columns, others, self.problems, marks, self._timescale)
        sheet = interpret(Grid(name, [], [], np.arange(0)), columns, others, [], set(), self._timescale)
        sheet.is_whole = False
        return sheet

    def converted(self, tables: Mapping[str, Any]) -> Source:
        """A source of the tables that a reader made from another format. Cells can be set in those too.

        It has its own `problems` and `warnings`.
        """
        return Source(self.path, tables, self._conventions)

    def raise_problems(self) -> None:
        """Raises InputError with each problem noted so far, if there is any."""
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

    def _edited(
        self, name: str, grid: Grid, columns: Sequence[Column], others: bool, marks: set[str]
    ) -> Grid:
        """Where an experiment's cells come in, before any cell has been given a meaning."""
        return grid

    def _grid(self, name: str, wanted: Collection[str]) -> Grid:
        titled, self._titled = self._titled, None
        if titled and titled[0] == name:  # A large file is read once for its titles and its rows.
            return titled[1]
        found = [table for title, table in self._tables if squash(title) == squash(name)]
        if not found:
            offered = ", ".join(self.names) or "none"
            raise InputError(f'{self.path}: the table "{name}" is missing. It has {offered:.300}.')
        if len(found) > 1:
            files = " and ".join(map(str, found))
            raise InputError(f'{self.path}: the table "{name}" is there twice, as {files}. Keep one.')
        if not isinstance(path := found[0], Path):
            return grid_of(f"{self.path}, table {name}", found[0])
        # The first bytes decide, because exporters put text in an .xls and a workbook in a .csv.
        signature = _signature(path)
        if signature == _OLD_EXCEL:
            raise InputError(f"{path} is an old or a locked workbook. Save it as .xlsx, without a password.")
        if signature == _ZIP:
            return read_sheet(path, self._part + name, wanted)
        return (
            read_parquet(path)
            if signature == _PARQUET
            else read_delimited(path, wanted, self._conventions.encoding)
        )


def table_files(path: Path) -> list[Path]:
    """The files that a source at this path may read."""
    return list(dict.fromkeys(file for _, file in _tables_at(path)))


def split_part(path: str | Path) -> tuple[Path, str]:
    """`book.xlsx#north` as the book and "north". A path that exists, # and all, has no part."""
    whole, mark, part = str(path).rpartition("#")
    if mark and whole and not os.path.exists(path) and os.path.exists(whole):
        return Path(whole), part
    return Path(path), ""


def _tables_of_part(path: Path, part: str, tables: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    prefix = f"{part}_".casefold()
    own = [(name[len(prefix) :], table) for name, table in tables if name.casefold().startswith(prefix)]
    if not own:
        parts = ", ".join(dict.fromkeys(name.partition("_")[0] for name, _ in tables if "_" in name))
        raise InputError(
            f'{path} has no table whose name starts with "{part}_". It has parts: {parts or "none":.300}.'
        )
    return own


def _tables_at(path: Path) -> list[tuple[str, Any]]:
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in _SUFFIXES]
        return [(_stem(file), file) for file in files if not file.name.startswith((".", "~$"))]
    return [(name, path) for name in (sheet_names(path) if _signature(path) == _ZIP else [_stem(path)])]


def _stem(file: Path) -> str:
    """Windows hides suffixes, so people end up with stages.csv.csv."""
    return _stem(Path(file.stem)) if file.suffix.lower() in _SUFFIXES else file.name


def _signature(file: Path) -> bytes:
    with file.open("rb") as handle:
        return handle.read(4)
