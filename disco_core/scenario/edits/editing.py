"""One of a user's tables with cells set in it, as if its file had been edited."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.scenario.distributions import CONSTANT, Distribution, is_named, parse_as_written
from disco_core.scenario.edits.cells import CellPath, Change, Value, text_of, whole_if_it_is
from disco_core.scenario.edits.row_names import RowNames, nearest
from disco_core.tables.arrays import text_array, to_arrow
from disco_core.tables.columns import MAX_WHOLE, NUMERIC, TIMES, Column, numeric_readings
from disco_core.tables.grids import Grid, tidy
from disco_core.tables.interpreting import match_header
from disco_core.tables.numbers import read_numbers
from disco_core.tables.text import squash
from disco_core.tables.times import Timescale

_UNLIMITED = ("unlimited", "infinite", "no limit", "∞")


class CellKind(NamedTuple):
    """Whether some cells hold only whole numbers, and whether they may go below 0."""

    is_count: bool
    is_signed: bool


class EditedTable:
    """A grid, as a reader asks for it. Rows are selected by what the file holds, whatever has been set.

    `may_add` says whether a column that is neither declared nor present means something to the model.
    It is None if the reader takes its declared `columns` alone.
    """

    def __init__(
        self,
        grid: Grid,
        columns: Sequence[Column],
        keys: Sequence[str],
        may_add: Callable[[str], bool] | None,
        marks: set[str],
        timescale: Timescale,
        respelled: Mapping[str, str],
    ) -> None:
        self._grid, self._may_add, self._marks, self._timescale = grid, may_add, marks, timescale
        self._declared = {squash(column.name): column for column in columns}
        matched = match_header(grid, columns, may_add is not None, [])
        self._read = {squash(name): position for name, position in matched.items()}
        self._positions = {squash(title): at for at, title in enumerate(grid.header)} | self._read
        self._rows = RowNames(grid, keys, lambda column: self._positions.get(squash(column)), respelled)
        self._values: dict[str, list[Value]] = {}
        self._set: dict[str, dict[int, Value]] = {}
        self._added: dict[str, str] = {}

    def values(self, path: CellPath) -> dict[str, Value]:
        """What the selected cells now hold, each under a path of its own. Raises InputError."""
        path, column, rows = self._select(path)
        values, ending = self._values_of(column), path.column
        if path.parameter:
            ending += f".{path.parameter}"
        found = {}
        for row in rows:
            value = values[row]
            if path.parameter and value is not None:
                value = self._parameter(column, row, path.parameter)
            found[f"{path.table}.{self._rows.selector(row)}.{ending}"] = value
        return found

    def kind(self, path: CellPath) -> CellKind:
        """What may be drawn into the selected cells. Raises InputError."""
        path, column, _ = self._select(path)
        declared = self._declared.get(column)
        if path.parameter or not declared:
            return CellKind(is_count=False, is_signed=not path.parameter)
        return CellKind(declared.kind == "integer", declared.minimum is None or declared.minimum < 0)

    def set(self, path: CellPath, setting: Value | Change) -> str | None:
        """Returns what changed in a few words; None if a change met only blanks. Raises InputError."""
        path, column, rows = self._select(path)
        values = self._values_of(column)
        if path.parameter or isinstance(setting, Change):
            rows = [row for row in rows if values[row] is not None]
        if path.parameter and not rows:
            raise InputError(
                f"{path.column} is blank there in {self._grid.place}, so it has no {path.parameter}. "
                "Give it a distribution, or name a row that has one."
            )
        if path.parameter:
            new = [self._with_parameter(column, row, path.parameter, setting) for row in rows]
        elif isinstance(setting, Change):
            new = [self._changed(column, row, setting) for row in rows]
        else:
            new = [setting] * len(rows)
        if not rows:
            return None
        old = values[rows[0]]
        for row, value in zip(rows, new, strict=True):
            values[row] = self._set.setdefault(column, {})[row] = value
        if column not in self._read:
            if column in self._declared:
                self._added[column] = self._declared[column].name
            else:
                self._added[column] = path.column
        if len(rows) > 1:
            return f"{_shown(setting)} in {len(rows):,} rows"
        if new[0] == old:
            return _shown(new[0])
        return f"{_shown(new[0])} (was {_shown(old)})"

    def grid(self) -> Grid:
        """With the cells in it. Raises InputError for text among numbers whose type is to be kept."""
        header, columns = [*self._grid.header], [*self._grid.columns]
        stored = dict(self._grid.stored_numbers)
        for column, cells in self._set.items():
            if column in self._added:
                header.append(self._added[column])
                columns.append(pa.nulls(len(self._grid.rows), pa.int64()))
            at = self._read.get(column, len(header) - 1)
            columns[at] = _with_cells(columns[at], cells)
            if pa.types.is_string(columns[at].type):
                if self._grid.typed and column not in self._declared and self._holds_numbers(column):
                    raise InputError(f"{self._grid.place}: {header[at]} holds no text, so it takes none.")
                stored[at] = np.array(stored.get(at, np.zeros(len(self._grid.rows), bool)))
                stored[at][list(cells)] = True
        return replace(self._grid, header=header, columns=columns, stored_numbers=stored)

    @cached_property
    def decimal_marks(self) -> frozenset[str]:
        """Those that the file's numbers show. The cells that show them may be the ones that are replaced."""
        marks = set()
        for column, at in self._read.items():
            cells, stored = self._grid.columns[at], self._grid.stored_numbers.get(at)
            declared, readings = self._declared.get(column), None
            if declared and declared.kind in NUMERIC:
                readings = read_numbers(cells, stored)
            elif not declared and not self._grid.typed:
                readings = numeric_readings(cells, column, stored)
            if readings:
                marks |= readings.evidence
        return frozenset(marks or self._marks)

    @property
    def decimal_mark(self) -> str:
        """The one to write the table with."""
        if self.decimal_marks == {","} or (not self.decimal_marks and self._grid.delimiter == ";"):
            return ","
        return "."

    def _select(self, path: CellPath) -> tuple[CellPath, str, list[int]]:
        """The path as it is meant, its column and its rows. It has a parameter only if no row fits."""
        try:
            return path, self._column(path.column), self._rows.select(path.row)
        except InputError:
            inner = path.into_distribution()
            if inner is None or self._has_row(path.row):
                raise
        return inner, self._column(inner.column), self._rows.select(inner.row)

    def _has_row(self, selector: str) -> bool:
        with suppress(InputError):
            return bool(self._rows.select(selector))
        return False

    def _column(self, name: str) -> str:
        column = squash(name)
        if column in self._read or column in self._declared or (self._may_add and self._may_add(name)):
            return column
        if column in self._positions:
            raise InputError(f'the model ignores the column "{name}" of {self._grid.place}.')
        known = [each.name for each in self._declared.values()]
        known += [self._grid.header[at] for own, at in self._read.items() if own not in self._declared]
        raise InputError(f'{self._grid.place} has no column "{name}".{nearest(name, known)}')

    def _holds_numbers(self, column: str) -> bool:
        return column in self._read and not pa.types.is_string(self._grid.columns[self._read[column]].type)

    def _values_of(self, column: str) -> list[Value]:
        if column not in self._values:
            at = self._read.get(column)
            if at is None:
                self._values[column] = [None] * len(self._grid.rows)
            else:
                self._values[column] = self._parse(column, at)
        return self._values[column]

    def _parse(self, column: str, at: int) -> list[Value]:
        """A number where a cell holds one beyond doubt, and otherwise its text."""
        cells = self._grid.columns[at]
        values: list[Value] = cells.to_pylist()
        if not pa.types.is_string(cells.type) or (self._grid.typed and column not in self._declared):
            return values
        readings = read_numbers(cells, self._grid.stored_numbers.get(at))
        numbers, ambiguous = readings.settle(self.decimal_marks, self._grid.delimiter)
        for row, number in enumerate(np.where(ambiguous, np.nan, numbers).tolist()):
            if not math.isnan(number):
                values[row] = whole_if_it_is(number)
            elif readings.missing[row] and not readings.unreadable.any():
                values[row] = None
        return values

    def _changed(self, column: str, row: int, change: Change) -> Value:
        if self._is_unlimited(column, row):
            return self._values[column][row]
        law = self._distribution(column, row)
        if law.kind == CONSTANT:
            return change.of(law.numbers[0])
        with self._blaming(column, row):
            if change.is_rounded and law.is_whole:
                return law.scaled(change.of).text
            law = law.scaled(Change(times=change.times).of)
            if change.plus:
                law = law.shifted(Change(plus=change.plus).of)
        return law.text

    def _parameter(self, column: str, row: int, name: str) -> Value:
        if self._is_unlimited(column, row):
            return math.inf
        law = self._distribution(column, row)
        with self._blaming(column, row):
            return whole_if_it_is(law.parameter(name))

    def _with_parameter(self, column: str, row: int, name: str, setting: Value | Change) -> Value:
        if isinstance(setting, Change) and self._is_unlimited(column, row):
            return self._values[column][row]
        law = self._distribution(column, row)
        with self._blaming(column, row):
            if isinstance(setting, Change):
                number = setting.of(law.parameter(name))
            else:
                number = self._number_for(name, setting)
            law = law.with_parameter(name, number)
        if law.kind == CONSTANT:
            return number
        return law.text

    def _number_for(self, parameter: str, value: Value) -> float:
        if isinstance(value, bool) or value is None:
            raise ValueError(f"its {parameter} must be a number, and not {_shown(value)}")
        with suppress(ValueError):
            return float(value)
        try:
            return self._timescale.duration(str(value))
        except ValueError:
            raise ValueError(f'its {parameter} must be a number or a time, and not "{value:.60}"') from None

    def _is_unlimited(self, column: str, row: int) -> bool:
        value, declared = self._values[column][row], self._declared.get(column)
        return bool(declared and declared.unlimited and str(value).casefold() in _UNLIMITED)

    def _distribution(self, column: str, row: int) -> Distribution:
        """What a cell holds. A number or a time is a constant."""
        value, declared = self._values[column][row], self._declared.get(column)
        if isinstance(value, str) and is_named(value):
            with self._blaming(column, row):
                return parse_as_written(value, self._timescale.duration, is_signed=True)
        if isinstance(value, str) and declared and declared.kind in TIMES:
            with suppress(ValueError):
                value = self._timescale.duration(value, clock=declared.clock or declared.kind == "date")
        if isinstance(value, str | bool | None):
            raise InputError(
                f"{self._holding(column, row)}, and times and plus need a number or a distribution. "
                "Give the new value itself."
            )
        return Distribution(CONSTANT, (float(value),))

    @contextmanager
    def _blaming(self, column: str, row: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise InputError(f"{self._holding(column, row)}; {str(error).rstrip('.')}.") from None

    def _holding(self, column: str, row: int) -> str:
        text = text_of(self._values[column][row])
        return f'{self._grid.place}, row {self._grid.rows[row]}, holds "{text:.60}"'


def _shown(value: Value | Change) -> str:
    if isinstance(value, Change):
        return str(value)
    return text_of(value) or "blank"


def _with_cells(column: pa.Array, cells: dict[int, Value]) -> pa.Array:
    """A column keeps its type if the new values allow it. Integers may become floats, and any type text."""
    if not pa.types.is_string(column.type):
        values = column.to_pylist()
        for row, value in cells.items():
            if pa.types.is_floating(column.type):
                values[row] = value
            else:
                values[row] = whole_if_it_is(value)
        kinds = {type(value) for value in values if value is not None}
        fits = all(abs(value) <= MAX_WHOLE for value in cells.values() if isinstance(value, int))
        if fits and (kinds <= {int, float} or kinds == {bool}):
            kind: type = np.int64
            if bool in kinds:
                kind = bool
            elif float in kinds or column.type == "double":
                kind = float
            blank = np.array([value is None for value in values], bool)
            return to_arrow(np.array([value or 0 for value in values], kind), blank)
    texts = [text or "" for text in column.cast(pa.string()).to_pylist()]
    for row, value in cells.items():
        texts[row] = text_of(value)
    return tidy(text_array(texts))
