"""A log's cells, from one file or several, from the sheets of a workbook, or from a DataFrame."""

from __future__ import annotations

import glob
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.tables.conventions import Conventions
from disco_core.tables.grids import Grid
from disco_core.tables.source import Source, table_files
from disco_core.tables.text import squash
from disco_core.tables.unread import is_remark


class Cells:
    """The rows of grids that have the same columns, one after another. `part` has each row's grid."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self.grids = grids
        self.place = grids[0].place
        self.part = np.repeat(np.arange(len(grids)), [len(grid.rows) for grid in grids])
        self._rows = np.concatenate([grid.rows for grid in grids])
        self._columns = [_by_title(grid) for grid in grids]
        self.titles = list(self._columns[0])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, title: str) -> pa.Array:
        """A column of all the grids. Raises InputError if one lacks it."""
        parts = []
        for grid, columns in zip(self.grids, self._columns, strict=True):
            same = [column for own, column in columns.items() if squash(own) == squash(title)]
            if not same:
                raise InputError(f'{grid.place} has no column "{title}", as {self.place} has.')
            parts.append(columns.get(title, same[0]))
        if len(parts) == 1:
            return parts[0]
        if len({part.type for part in parts}) > 1:
            parts = [part.cast(pa.string()) for part in parts]
        return pa.concat_arrays(parts)

    def sample(self, title: str, size: int = 2000) -> pa.Array:
        """Cells that are not blank, from all over a column of the first grid."""
        filled = self._columns[0][title].drop_null()
        return filled.take(np.arange(0, len(filled), len(filled) // size + 1))

    def title_of(self, typed: str) -> str:
        """The title that a user means, in whatever case and spacing. Raises InputError if there is none."""
        if typed in self.titles:
            return typed
        for title in self.titles:
            if squash(title) == squash(typed):
                return title
        hint = suggestion(typed, self.titles) or f" It has {', '.join(self.titles):.400}."
        raise InputError(f'{self.place} has no column "{typed}".{hint}')

    def where(self, row: int) -> str:
        """The place of a row, as its author sees it."""
        return f"{self.grids[self.part[row]].place}, row {self._rows[row]}"


def read_cells(log: Any, expected: Collection[str], encoding: str | None) -> Cells:
    """`log` is a path, a pattern, a list of them, or a table. `expected` titles help to find the header."""
    if isinstance(log, str | os.PathLike):
        log = [log]
    if not isinstance(log, list | tuple):
        grids = [Source("The log", {"log": _plain_table(log)}).grid("log", expected)]
    else:
        conventions = Conventions.checked(encoding=encoding)
        grids = []
        for path in _files(log):
            grids += _grids_in(Source(path, conventions=conventions), expected)
    filled = [grid for grid in map(Grid.data_rows, grids) if len(grid.rows)]
    if not filled:
        raise InputError(f"{grids[0].place} has no rows.")
    return Cells(filled)


def _files(paths: Sequence[Any]) -> list[Path]:
    files = []
    for given in paths:
        path = Path(given).expanduser()
        found = [Path(name) for name in sorted(glob.glob(str(path)))]
        if path.is_dir():
            found = [file for file in table_files(path) if not is_remark(file.name)]
        elif path.exists():
            found = [path]
        if not found:
            raise InputError(f"There is no log at {given}.")
        files += found
    if not files:
        raise InputError("Name at least one log.")
    return list({file.resolve(): file for file in files}.values())


def _grids_in(source: Source, expected: Collection[str]) -> list[Grid]:
    """Of a workbook, the sheet that looks most like a log, and those that have the same titles."""
    grids = [source.grid(name, expected) for name in source.names]

    def titles(grid: Grid) -> set[str]:
        return set(map(squash, grid.header)) - {""}

    best = max(grids, key=lambda grid: (len(titles(grid).intersection(expected)), len(grid.rows)))
    return [grid for grid in grids if titles(grid) == titles(best)]


def _plain_table(table: Any) -> Any:
    """A DataFrame's index may hold the times, and a column that nobody needs may hold any objects."""
    if not isinstance(table, pd.DataFrame):
        return table
    if any(table.index.names) or isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(allow_duplicates=True)
    mixed = table.select_dtypes(include="object", exclude="string").columns
    return table.astype(dict.fromkeys(mixed, "string"))


def _by_title(grid: Grid) -> dict[str, pa.Array]:
    """A title that is there twice gets a number the second time: `Time`, `Time 2`."""
    columns: dict[str, pa.Array] = {}
    for title, column in zip(map(str.strip, grid.header), grid.columns, strict=True):
        name, count = title, 1
        while name in columns:
            count += 1
            name = f"{title} {count}"
        if title:
            columns[name] = column
    return columns
