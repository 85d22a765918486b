"""Rows that a variant adds to a table, written as `table: {add: [{column: value, ...}, ...]}`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.scenario.edits.cells import CellPath, Change, Value, setting_of
from disco_core.scenario.edits.editing import EditedTable
from disco_core.tables.grids import Grid

Row = dict[str, Value]


def rows_of(given: Mapping[str, Any]) -> list[Row]:
    """The rows of a setting that `adds_rows`. One row needs no list. Raises InputError."""
    rows = given["add"]
    if isinstance(rows, Mapping):
        rows = [rows]
    is_list = isinstance(rows, Sequence) and len(rows) > 0
    if not (is_list and all(isinstance(row, Mapping) and row for row in rows)):
        raise InputError("add takes a list of rows, each of the form {column: value, column: value}.")
    return [{str(title): _value(cell) for title, cell in row.items()} for row in rows]


def with_rows(name: str, grid: Grid, rows: list[Row], table_of: Callable[[Grid], EditedTable]) -> Grid:
    """The grid with the rows at its end, as if they had been typed there. Raises InputError."""
    numbers = grid.rows.max(initial=1) + 1 + np.arange(len(rows))
    longer = replace(
        grid,
        columns=[pa.concat_arrays([column, pa.nulls(len(rows), column.type)]) for column in grid.columns],
        rows=np.concatenate([grid.rows, numbers]),
        stored_numbers={at: np.pad(mask, (0, len(rows))) for at, mask in grid.stored_numbers.items()},
    )
    table = table_of(longer)
    for number, row in zip(numbers.tolist(), rows, strict=True):
        for title, value in row.items():
            table.set(CellPath(name, f"#{number}", title), value)
    return table.grid()


def summary_of(rows: list[Row]) -> str:
    """What was added, in a few words."""
    if len(rows) > 1:
        return f"{len(rows):,} rows added"
    cells = ", ".join(f"{title} {value}" for title, value in rows[0].items())
    return f"a row added: {cells:.200}"


def _value(cell: object) -> Value:
    if isinstance(cell, date):
        return cell.isoformat()
    value = setting_of(cell)
    if isinstance(value, Change):
        raise InputError("a new row takes values, since it has none for times or plus to change.")
    return value
