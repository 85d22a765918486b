"""A user's tables, read once and held in memory, and the scenarios that they give with cells set in them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from disco_core.errors import InputError, ModelError, StorageError
from disco_core.model.interface import Model
from disco_core.scenario.edits.added_rows import Row, rows_of, summary_of, with_rows
from disco_core.scenario.edits.cells import CellPath, Cells, Change, Value, adds_rows, setting_of
from disco_core.scenario.edits.editing import CellKind, EditedTable
from disco_core.scenario.edits.frozen import Frozen
from disco_core.scenario.edits.row_names import nearest
from disco_core.scenario.edits.typed_tables import Question, TypedTable
from disco_core.scenario.reading import read_source, uses_reader
from disco_core.scenario.repeated_check import RepeatedCheck
from disco_core.scenario.scenario import Scenario
from disco_core.scenario.writing import write_grids
from disco_core.tables.columns import Column
from disco_core.tables.conventions import Conventions
from disco_core.tables.grids import Grid, grid_of
from disco_core.tables.interpreting import TypedColumns
from disco_core.tables.sheets import Sheet
from disco_core.tables.source import Overlay, Source
from disco_core.tables.text import squash

_MAX_PROBLEMS = 20


class Tables:
    """The tables of a folder or a file; or those given, which `path` then only names.

    Each is parsed when first needed, and kept. The files are never changed.
    """

    def __init__(
        self,
        model: Model,
        path: str | Path,
        conventions: Conventions | None = None,
        tables: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(tables, Overlay):
            path = tables.path
        self.model, self.path, self.given = model, Path(path), tables
        self.conventions = conventions or Conventions()
        self.has_reader = uses_reader(model, self.path)
        self.grids: dict[tuple[str, frozenset[str]], Grid] = {}
        self.respelled: dict[str, dict[str, str]] = {}
        """By table, the names that the reader takes for another spelling."""
        self.typed: dict[str, tuple[TypedTable, _Seen]] = {}
        self.typed_columns: TypedColumns = {}
        self.check = RepeatedCheck(model)
        self.frozen: Frozen | None = None
        self._latest: tuple[str, Edition] | None = None

    @classmethod
    def thawed(cls, model: Model, data: bytes) -> Tables:
        """The tables that `freeze` has packed. They need no file."""
        frozen = Frozen.from_bytes(data)
        tables = cls(model, frozen.path, frozen.conventions, frozen.given())
        tables.frozen, tables.has_reader, tables.grids = frozen, frozen.has_reader, frozen.grids
        return tables

    def freeze(self, cells: Cells) -> bytes:
        """For a worker that sets cells of its own: just the tables that the model reads with these.

        Raises InputError if the model's reader does not get all that it needs from them.
        """
        edition = self.edit(cells)
        data = Frozen.of(edition.source(), self.grids, self.conventions, self.has_reader).to_bytes()
        with suppress(InputError, ModelError):
            if Tables.thawed(self.model, data).scenario(cells).digest == edition.scenario.digest:
                return data
        raise InputError(
            f"{self.model.spec.scenario_reader} opens files of {self.path} by itself, so no cell can differ "
            "from one replication to the next. Have it read every table with source.read."
        )

    def kinds(self, cells: Cells, paths: Sequence[str]) -> list[CellKind]:
        """For each path, what its cells may hold once `cells` are set. Raises InputError."""
        return list(map(self.edit(cells).kind, paths))

    def scenario(self, cells: Cells) -> Scenario:
        """The scenario with these cells set. It raises as `edit` does."""
        return self.edit(cells).scenario

    def values(self, cells: Cells, path: str) -> dict[str, Value]:
        """What the cells that a path selects hold, once `cells` are set. Each has a path of its own."""
        # Hundreds of paths may be asked for in a row.
        if self._latest is None or self._latest[0] != repr(cells):
            self._latest = repr(cells), self.edit(cells)
        return self._latest[1].expand(path)

    def write(self, cells: Cells, folder: Path) -> None:
        """Writes the tables, with the cells in them, into a new folder."""
        self.edit(cells).write(folder)

    def edit(self, cells: Cells) -> Edition:
        """Raises InputError for a path that matches nothing, and for tables that are bad with these cells."""
        edition = Edition(self, cells)
        # Which rows share a name shows only once they have been read, and a path must select all of them.
        respelled = {name: sheet.respelled for name, sheet in edition._sheets.items() if sheet.respelled}
        edition._sheets.clear()
        if respelled and not self.respelled:
            self.respelled = respelled
            self.typed.clear()
            return Edition(self, cells)
        return edition


class _Edit(NamedTuple):
    text: str
    path: CellPath
    setting: Value | Change


class _Seen(NamedTuple):
    """A table that the reader has read. `depth` counts the conversions between it and the files."""

    name: str
    depth: int
    table: EditedTable
    grid: Grid


class Edition:
    """Tables with some cells set, and the `scenario` that they give, whose `changes` say what was set."""

    def __init__(self, tables: Tables, cells: Cells) -> None:
        self._tables = tables
        self._edits: dict[str, list[_Edit]] = defaultdict(list)
        self._added: dict[str, dict[str, list[Row]]] = defaultdict(dict)
        """By table, the new rows of each setting."""
        self._seen: dict[str, _Seen] = {}
        self._latest: dict[str, _Seen] = {}
        self._sheets: dict[str, Sheet] = {}
        self._changes: dict[str, str | None] = {}
        self._problems: list[str] = []
        for text, given in cells.items():
            with self._blaming(text):
                self._note(text, given)
        self._raise_problems()
        check = None
        if cells:  # More settings are likely to follow.
            check = tables.check
        opener = partial(_EditedSource, self, 0, tables.path, tables.given)
        try:
            self.scenario = read_source(
                tables.model, opener, tables.conventions, tables.has_reader, tables.given is None, check
            )
        except InputError:
            self._raise_problems()  # What else is wrong may follow from a cell that was not set.
            raise
        for text in (text for settings in self._added.values() for text in settings):
            with self._blaming(text):
                self._table(CellPath(text, "*", ""))
        for text, path, _ in (edit for edits in self._edits.values() for edit in edits):
            with self._blaming(text):
                self._table(path)
        self._raise_problems()
        self.scenario.changes = {text: self._changes[text] or "left blank" for text in cells}
        self.scenario.warnings += [
            f"{text} changes nothing: its cells are blank, and stay so. Give a value in place of the change."
            for text in cells
            if self._changes[text] is None
        ]

    def source(self) -> Source:
        """The tables with their cells set, as the model's reader sees them."""
        return _EditedSource(self, 0, self._tables.path, self._tables.given, self._tables.conventions)

    def expand(self, path: str) -> dict[str, Value]:
        """A path for each row that this one selects, in the file's order, with what its cell now holds.

        That is a number if it can be read as one, and None for a blank. Raises InputError.
        """
        try:
            parsed = CellPath.parse(path)
            return self._table(parsed).values(parsed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def kind(self, path: str) -> CellKind:
        """What the cells that a path selects may hold. Raises InputError."""
        try:
            parsed = CellPath.parse(path)
            return self._table(parsed).kind(parsed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def write(self, folder: str | Path) -> list[Path]:
        """Writes the tables that the model reads, with the cells in them, into a new or empty folder.

        They are CSV files, or Parquet where only that reads back to this scenario.
        """
        tables, deepest = self._tables, max(seen.depth for seen in self._seen.values())
        # One file that the reader converts, such as a chain of Willems's, has given way to what it became.
        is_replaced = deepest > 0 and sum(seen.depth == 0 for seen in self._seen.values()) == 1
        grids = {
            seen.name: (seen.grid, seen.table.decimal_mark)
            for seen in self._latest.values()
            if seen.depth or not is_replaced
        }
        if not tables.has_reader and "edges" not in grids:
            grids["edges"] = grid_of("edges", {"simproc": [], "source_key": [], "target_key": []}), "."
        is_export = bool(tables.model.spec.scenario_reader) and not tables.has_reader
        for keeps_types in (False, True):
            files = write_grids(grids, Path(folder), keeps_types=keeps_types, is_export=is_export)
            if self._is_in(Path(folder)):
                return files
            for file in files:
                file.unlink()
        raise StorageError(f"The tables of {tables.path} cannot be written so that they read back the same.")

    def _is_in(self, folder: Path) -> bool:
        try:
            written = Tables(self._tables.model, folder, self._tables.conventions).edit({})
        except InputError:
            return False
        return written.scenario.digest == self.scenario.digest

    def _table(self, path: CellPath) -> EditedTable:
        seen = self._seen.get(squash(path.table))
        if seen:
            return seen.table
        hint = nearest(path.table, (seen.name for seen in self._seen.values()))
        raise InputError(f'the model reads no table "{path.table}" from {self._tables.path}.{hint}')

    def _note(self, text: str, given: Any) -> None:
        if "." not in text and adds_rows(given):
            rows = self._added[squash(text)][text] = rows_of(given)
            self._changes[text] = summary_of(rows)
        else:
            path = CellPath.parse(text)
            self._edits[squash(path.table)].append(_Edit(text, path, setting_of(given)))

    def _add_rows(self, name: str, depth: int, grid: Grid, table_of: Callable[[Grid], EditedTable]) -> Grid:
        """A table that was converted from one that got the rows has them already."""
        earlier = self._seen.get(squash(name))
        if earlier and earlier.depth < depth:
            return grid
        for text, rows in self._added.get(squash(name), {}).items():
            with self._blaming(text):
                grid = with_rows(name, grid, rows, table_of)
        return grid

    def _apply(self, name: str, depth: int, table: EditedTable, grid: Grid) -> Grid:
        """The grid with its cells set. A table that was converted from one that had them stays as it is."""
        earlier = self._seen.get(squash(name))
        if earlier and earlier.depth < depth:
            self._latest[squash(name)] = _Seen(name, depth, table, grid)
            return grid
        edits = self._edits.get(squash(name))
        if edits:
            for text, path, setting in edits:
                with self._blaming(text):
                    self._changes[text] = table.set(path, setting)
            with self._blaming(name):
                grid = table.grid()
        self._seen[squash(name)] = self._latest[squash(name)] = _Seen(name, depth, table, grid)
        return grid

    @contextmanager
    def _blaming(self, text: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._problems.append(f"{text}: {error}")
            if len(self._problems) >= _MAX_PROBLEMS:
                self._raise_problems()

    def _raise_problems(self) -> None:
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))


class _EditedSource(Source):
    """Shows a reader the tables of an edition."""

    def __init__(
        self,
        edition: Edition,
        depth: int,
        path: Path,
        tables: Mapping[str, Any] | None,
        conventions: Conventions | None,
    ) -> None:
        super().__init__(path, tables, conventions)
        self._edition, self._depth = edition, depth
        if edition._edits and not depth:
            self._findings.typed = edition._tables.typed_columns
        if edition._tables.frozen:
            self.path = edition._tables.frozen.path

    def converted(self, tables: Mapping[str, Any]) -> Source:
        return _EditedSource(self._edition, self._depth + 1, self.path, tables, self._conventions)

    def read(self, name: str, columns: Sequence[Column], others: bool = False) -> Sheet:
        edition = self._edition
        if self._depth or not edition._edits or squash(name) in {*edition._edits, *edition._added}:
            sheet = super().read(name, columns, others)
        else:
            sheet = self._read_unedited(name, columns, others)
        edition._sheets[squash(name)] = sheet
        return sheet

    def _read_unedited(self, name: str, columns: Sequence[Column], others: bool) -> Sheet:
        edition, question = self._edition, Question.of(self, columns, others)
        kept = edition._tables.typed
        if name in kept and kept[name][0].question == question:
            typed, seen = kept[name]
            self._sought[name] = self._titled = None
            self._used.add(squash(name))
            edition._seen[squash(name)] = edition._latest[squash(name)] = seen
            return typed.read_into(self)
        counts = len(self.warnings), len(self._findings.doubts)
        sheet = super().read(name, columns, others)
        if not self.problems:
            kept[name] = TypedTable(self, question, sheet, *counts), edition._seen[squash(name)]
        return sheet

    def titles(self, name: str, expected: Sequence[str] = ()) -> list[str]:
        titles = {squash(title): title for title in super().titles(name, expected)}
        added = self._edition._added.get(squash(name), {})
        if not titles and not added:
            return []
        for rows in added.values():
            titles = {squash(title): title for row in rows for title in row} | titles
        for edit in self._edition._edits.get(squash(name), ()):
            inner = edit.path.into_distribution()
            if not (inner and squash(inner.column) in titles):
                titles.setdefault(squash(edit.path.column), edit.path.column)
        return list(titles.values())

    def has(self, name: str) -> bool:
        return super().has(name) or self._is_new(name)

    def _is_new(self, name: str) -> bool:
        """Whether the table is made of added rows alone. One file of another format gains no table."""
        is_one_file = not self._depth and len(self.names) == 1 and self.path.is_file()
        is_absent = squash(name) not in map(squash, self.names)
        return squash(name) in self._edition._added and is_absent and not is_one_file

    def _grid(self, name: str, wanted: Collection[str]) -> Grid:
        if self._is_new(name):
            return Grid(self._place_of(name), [], [], np.arange(0))
        if self._depth:
            return super()._grid(name, wanted)
        grids, key = self._edition._tables.grids, (name, frozenset(wanted))
        if key not in grids and self._edition._tables.frozen:
            raise InputError(f'The model reads the table "{name}" with these cells, and not without them.')
        if key not in grids:
            grids[key] = super()._grid(name, wanted)
        return grids[key]

    def _edited(
        self, name: str, grid: Grid, columns: Sequence[Column], others: bool, marks: set[str]
    ) -> Grid:
        may_add = None
        if others:
            may_add = self._may_add
        keys = self._keys(name, columns) or grid.header[:1]
        respelled = self._edition._tables.respelled.get(squash(name), {})

        def table_of(grid: Grid) -> EditedTable:
            return EditedTable(grid, columns, keys, may_add, marks, self.timescale, respelled)

        grid = self._edition._add_rows(name, self._depth, grid, table_of)
        table = table_of(grid)
        if squash(name) in self._edition._edits:
            marks |= table.decimal_marks
        return self._edition._apply(name, self._depth, table, grid)

    def _may_add(self, column: str) -> bool:
        """Whether the engine reads such a column, or the model's code has its name in quotes."""
        code = self._edition._tables.model.code_text
        return column == "load" or f'"{column}"' in code or f"'{column}'" in code

    def _keys(self, name: str, columns: Sequence[Column]) -> Sequence[str]:
        """Those of model.yml; else an edge's ends, or the first column that the reader asks for."""
        tables = self._edition._tables
        if tables.has_reader or not tables.model.spec.scenario_reader:
            for table, keys in tables.model.spec.row_keys.items():
                if squash(table) == squash(name):
                    return keys
        names = [column.name for column in columns]
        if "source_key" in names:
            return "source_key", "target_key", "simproc"
        return names[:1]
