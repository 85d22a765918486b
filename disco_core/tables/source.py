"""The one way in for users' tables."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from disco_core.errors import InputError
from disco_core.tables.columns import Column
from disco_core.tables.conventions import Conventions
from disco_core.tables.formats.delimited import read_delimited
from disco_core.tables.formats.workbooks import OLD_EXCEL, ZIP, Workbook
from disco_core.tables.grids import Grid, collected, grid_of, read_parquet
from disco_core.tables.interpreting import Findings, interpret
from disco_core.tables.sheets import Sheet
from disco_core.tables.text import squash
from disco_core.tables.times import Timescale
from disco_core.tables.unread import (
    Unread,
    column_warnings,
    file_opening,
    is_remark,
    is_table,
    table_warnings,
)

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_PARQUET = b"PAR1"


class Overlay(dict[str, Any]):
    """Given tables that replace, or add to, those at a path."""

    def __init__(self, tables: Mapping[str, Any], path: str) -> None:
        super().__init__(tables)
        self.path = path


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
        self.path, self._part = Path(path), ""
        given = tables or {}
        if isinstance(tables, Overlay):
            path, tables = tables.path, None
        if tables is None:
            self.path, self._part = split_part(path)
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._conventions = conventions or Conventions()
        self.timescale = Timescale(self._conventions.time_unit, self._conventions.start)
        self._findings = Findings(self.timescale)
        self._workbooks: dict[Path, Workbook] = {}
        self._sought: dict[str, None] = {}
        self._used: set[str] = set()
        self._ignored: set[str] = set()
        self._is_files = tables is None
        self._keeps_index = False
        self.is_from_user = False
        """Whether a user gave these tables, and no store or reader did."""
        try:
            if tables is None:
                self._tables = self._tables_on_disk()
            else:
                self._tables = self._given_tables(tables)
        except OSError as error:
            raise InputError(f"The scenario {self.path} cannot be read: {error.strerror}.") from None
        if self._part:
            self._tables = _tables_of_part(self.path, self._part, self._tables)
        if self._is_files and given:
            replaced = set(map(squash, given))
            kept = [(name, file) for name, file in self._tables if squash(name) not in replaced]
            self._tables = kept + self._given_tables(given)
        self._titled: tuple[str, Grid] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workbooks": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A node may keep a Source, and one from an older checkpoint has no conventions."""
        vars(self).update(vars(Source("", {})) | state)

    @property
    def names(self) -> list[str]:
        """The tables on offer: the files' names without their suffixes, or the sheets' titles."""
        return [name for name, _ in self._tables]

    @property
    def time_unit(self) -> str | None:
        """The experiment's `time-unit` in the singular, such as "minute"; None if it names none."""
        return self._conventions.time_unit

    @property
    def start(self) -> datetime | None:
        """The experiment's `start`, which is the moment of epoch 0; None if it names none."""
        if self._conventions.start is None:
            return None
        return self.timescale.start

    def duration(self, text: str) -> float:
        """A time with its unit, such as "90 min" or "1:30:00", as a number of the experiment's time units.

        Raises ValueError with a cause that suits `Sheet.reject`.
        """
        return self.timescale.duration(text)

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
        self._sought[name] = None
        return squash(name) in map(squash, self.names)

    def ignore(self, *names: str) -> None:
        """Says that these tables are left unread on purpose, so that they draw no warning."""
        self._ignored.update(map(squash, names))

    def read(self, name: str, columns: Sequence[Column], others: bool = False) -> Sheet:
        """A table's declared columns and, with `others`, the rest too, typed by what they hold.

        A table that cannot be read comes back empty.
        """
        wanted = {squash(column.name) for column in columns}
        self._sought[name] = None
        self._used.add(squash(name))
        try:
            grid = self._grid(name, wanted)
        except InputError as error:
            self.problems += error.problems
        except OSError as error:
            self.problems.append(f"{error.filename} cannot be read: {error.strerror}.")
        else:
            self.warnings += column_warnings(grid, [column.name for column in columns], others)
            self._findings.doubts += grid.warnings
            self._findings.problems = self.problems
            grid = self._edited(name, grid.data_rows(), columns, others, self._findings.marks_of(grid))
            return interpret(grid, columns, others, self._findings)
        sheet = interpret(Grid(name, [], [], np.arange(0)), columns, others, Findings(self.timescale))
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

    def closing_warnings(self) -> list[str]:
        """For the engine, once all is read: the `warnings`, its own doubts, and the tables that are left."""
        unread = []
        if self._used:  # A reader that has read nothing here opens the files itself.
            unread = list(self._unread())
        absent = [name for name in self._sought if squash(name) not in self._used]
        found = table_warnings(str(self.path), unread, list(self._sought), absent)
        return list(dict.fromkeys((*self.warnings, *self._findings.doubts, *found)))

    def read_for(self, is_asked_for: Callable[[str], bool], is_function: bool) -> None:
        """For the engine: says which undeclared columns the model may use, and whether it gets DataFrames.

        Any other column is text if its cells are not all sound numbers, where it would else be refused.
        """
        self._findings.is_asked_for, self._findings.takes_words = is_asked_for, is_function
        self._keeps_index, self.is_from_user = is_function, True

    def grid(self, name: str, expected: Collection[str]) -> Grid:
        """For the engine: a table's bare cells. The squashed `expected` titles help to find its header.

        Raises InputError if it cannot be read.
        """
        self._used.add(squash(name))
        try:
            return self._grid(name, expected)
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None

    def given(self, name: str) -> Any:
        """For the engine: the table as it was given, or the path of its file."""
        return dict(self._tables)[name]

    def _unread(self) -> Iterator[Unread]:
        for name, table in self._tables:
            if not isinstance(table, Path) and self._is_left(name):
                yield Unread(name, self._place_of(name), is_table=True)
        for workbook in self._workbooks.values():
            for title in workbook.unread():
                if self._is_left(title):
                    with suppress(InputError):
                        yield Unread(title, workbook.place(title), is_table(workbook.opening(title)))
        if not (self._is_files and self.path.is_dir()):
            return
        for file in _files_in(self.path):
            name = _stem(file)
            if file.suffix.lower() not in _SUFFIXES:
                yield Unread(file.name.partition(".")[0], str(file), is_table=False, is_readable=False)
            elif self._is_left(name):
                yield Unread(name, str(file), file.suffix.lower() != ".txt" or is_table(file_opening(file)))

    def _is_left(self, name: str) -> bool:
        """Whether a file or a sheet may hold a table of this source that nobody has asked for."""
        prefix = ""
        if self._part:
            prefix = f"{self._part}_".casefold()
        own = name[len(prefix) :]
        is_known = squash(own) in self._used | self._ignored or is_remark(own)
        return name.casefold().startswith(prefix) and not is_known

    def _place_of(self, name: str) -> str:
        return f"{self.path}, table {name}"

    def _given_tables(self, tables: Mapping[str, Any]) -> list[tuple[str, Any]]:
        return [(name, collected(self._place_of(name), table)) for name, table in tables.items()]

    def _tables_on_disk(self) -> list[tuple[str, Any]]:
        if self.path.is_dir():
            return [(_stem(file), file) for file in table_files(self.path)]
        workbook = self._workbook(self.path)
        if not workbook:
            return [(_stem(self.path), self.path)]
        # A reader of one table takes the first name, which must not be that of a cover sheet.
        return [(title, self.path) for title in sorted(workbook.titles, key=is_remark)]

    def _workbook(self, path: Path) -> Workbook | None:
        """The first bytes decide, because exporters put text in an .xls and a workbook in a .csv."""
        if path not in self._workbooks and _signature(path) in (ZIP, OLD_EXCEL):
            self._workbooks[path] = Workbook(path)
        return self._workbooks.get(path)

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
        [table] = found
        if isinstance(table, Path):
            return self._grid_in_file(table, name, wanted)
        grid = grid_of(self._place_of(name), table)
        if self._keeps_index:
            return grid
        return grid.without_index()

    def _grid_in_file(self, path: Path, name: str, wanted: Collection[str]) -> Grid:
        workbook = self._workbook(path)
        if workbook:
            return workbook.grid(self._part + name, wanted)
        if _signature(path) == _PARQUET:
            return read_parquet(path)
        return read_delimited(path, wanted, self._conventions.encoding)


def table_files(path: Path) -> list[Path]:
    """The files that a source at this path may read."""
    if not path.is_dir():
        return [path]
    return [file for file in _files_in(path) if file.suffix.lower() in _SUFFIXES]


def is_table_name(text: str) -> bool:
    """Whether a text ends as the name of a table's file does, or of a sheet in one."""
    return text.lower().endswith(_SUFFIXES) or text.rpartition("#")[0].lower().endswith(_SUFFIXES)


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


def _files_in(folder: Path) -> list[Path]:
    return [
        file
        for file in sorted(folder.iterdir())
        if not file.name.startswith((".", "~$")) and not file.is_dir()
    ]


def _stem(file: Path) -> str:
    """The name without any table's suffix. Windows hides those, so people end up with stages.csv.csv."""
    while file.suffix.lower() in _SUFFIXES:
        file = Path(file.stem)
    return file.name


def _signature(file: Path) -> bytes:
    with file.open("rb") as handle:
        return handle.read(4)
