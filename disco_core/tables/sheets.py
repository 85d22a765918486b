"""A table whose columns have been matched and typed, and that can point at its own cells."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from disco_core.errors import suggestion
from disco_core.tables.arrays import Indices, Mask, blanks, positions, text_array, to_arrow, to_numpy
from disco_core.tables.spellings import respellings
from disco_core.tables.text import squash
from disco_core.tables.times import Timescale, time_of_day

MAX_REPORTED = 20
_MAX_SUGGESTED_FROM = 10_000
_MAX_KEPT_ROWS = 1000


class Sheet:
    """A table as `Source.read` returns it: typed columns in file order, and `len` counts the rows.

    Its checks do not raise. They add to the `problems` of that Source.
    """

    def __init__(
        self,
        place: str,
        rows: Indices,
        cells: dict[str, pa.Array],
        problems: list[str],
        timescale: Timescale | None = None,
    ) -> None:
        self.place = place
        self.columns: dict[str, pa.Array] = {}
        self.is_whole = True
        """False if the table or a required column is missing, so that looking keys up in it is futile."""
        self.respelled: dict[str, str] = {}
        """The names that were taken for another spelling, each with that one."""
        self._rows = rows
        self._cells = cells
        self._problems = problems
        self._timescale = timescale or Timescale(None, None)
        self._words: dict[str, pa.Array] = {}
        self._arrays: dict[str, tuple[pa.Array, NDArray[Any]]] = {}
        self._rejected: dict[str, Mask] = {}
        self._found: dict[str, Indices] = {}  # Hashing ten million keys a second time would take seconds.

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A node may keep a Sheet, and one from an older checkpoint lacks what came later."""
        vars(self).update(vars(Sheet("", np.arange(0), {}, [])) | state)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        """Whether the file has the column."""
        return column in self._cells

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A copy of a column. A blank is NaN among numbers, and "" in text. An unknown one is a KeyError."""
        cells = self.columns[column]
        if len(cells) > _MAX_KEPT_ROWS:
            return to_numpy(cells).copy()
        # A reader asks for a small column many times, and converting it takes longer than using it.
        if column not in self._arrays or self._arrays[column][0] is not cells:
            self._arrays[column] = cells, to_numpy(cells)
        return self._arrays[column][1].copy()

    @property
    def table(self) -> pa.Table:
        """The typed columns as a pyarrow Table, which a `scenario-reader` may return as it is."""
        return pa.table(self.columns)

    def words(self, column: str) -> NDArray[Any]:
        """The words in a numeric column that allows them, and "" for its other cells."""
        if column not in self._words:
            return np.full(len(self), "", object)
        return to_numpy(self._words[column]).copy()

    def dates(self, column: str, whole_days: bool = False) -> NDArray[np.datetime64]:
        """A column's cells as calendar dates with their times of day, whatever the unit of time.

        A blank gives NaT, and so does a cell that is rejected for being no date. With `whole_days`, each
        is the day as it was written, without its time.
        """
        cells = self._cells.get(column, pa.nulls(len(self))).cast(pa.string())
        if whole_days:  # A year of invoices has a million moments to parse, but only 365 days.
            cells = pc.replace_substring_regex(cells, r",?[ Tt]+\d\d?:[0-5]\d.*$", "")
        encoded = cells.dictionary_encode()
        try:
            known = self._timescale.dates(encoded.dictionary.to_pylist())
        except ValueError as error:
            self.reject_alike(np.flatnonzero(~blanks(cells)), column, str(error))
            known = [None] * len(encoded.dictionary)
        dates = np.array([*known, None], "datetime64[us]").take(to_numpy(encoded.indices, -1))
        self.reject(np.isnat(dates) & ~blanks(cells), column, "it must be a date, such as 2026-01-05")
        if whole_days:
            return dates.astype("datetime64[D]")
        return dates

    def times_of_day(self, column: str, beside_dates: bool = False) -> NDArray[np.float64]:
        """The seconds since midnight of the cells that are a time of day, such as 09:30; NaN for the others.

        With `beside_dates`, a time that follows a date in its cell counts too.
        """
        cells = self._cells.get(column, pa.nulls(len(self))).cast(pa.string())
        if beside_dates:
            cells = pc.replace_substring_regex(cells, r"^.*?[ Tt](\d\d?:[\d:.]+(?i: ?[ap]m)?).*$", r"\1")
        encoded = cells.dictionary_encode()
        seconds = [time_of_day(text) for text in encoded.dictionary.to_pylist()]
        return np.array([*seconds, None], float).take(to_numpy(encoded.indices, -1))

    def respell(self, column: str, spellings: Mapping[str, str]) -> None:
        """In a column of text, replaces each name that `spellings` has by its value there."""
        if not spellings:
            return
        encoded = self.columns[column].dictionary_encode()
        names = encoded.dictionary.to_pylist()
        self.respelled |= {name: spellings[name] for name in names if name in spellings}
        self.columns[column] = text_array([spellings.get(name, name) for name in names]).take(encoded.indices)
        self._found.pop(column, None)

    def where(self, row: int, column: str | None = None) -> str:
        """The place of a row (an index into this sheet) as its author sees it: "stages.csv, row 14"."""
        place = f"{self.place}, row {self._rows[row]}"
        if column:
            return f"{place}, column {column}"
        return place

    def filter(self, keep: Mask) -> Sheet:
        """A sheet of the rows at which the boolean array is true, under their old row numbers."""
        sheet, mask = copy.copy(self), to_arrow(keep)
        sheet._rows = self._rows[keep]
        sheet.columns = {name: column.filter(mask) for name, column in self.columns.items()}
        sheet._cells = {name: column.filter(mask) for name, column in self._cells.items()}
        sheet._words = {name: column.filter(mask) for name, column in self._words.items()}
        sheet._rejected = {name: rejected[keep] for name, rejected in self._rejected.items()}
        sheet._found = {}
        return sheet

    def reject(self, rows: Mask | Indices, column: str, why: str | Callable[[int], str]) -> None:
        """Notes a problem, such as "it must be positive", for each chosen cell that has none yet.

        `rows` is a boolean array, or indices. `why` may be a function of the index. Past the first 20, a
        call's problems are only counted.
        """
        chosen = np.zeros(len(self), bool)
        chosen[rows] = True
        rejected = self._rejected.setdefault(column, np.zeros(len(self), bool))
        if not np.count_nonzero(chosen):
            return
        fresh = np.flatnonzero(chosen & ~rejected)
        rejected |= chosen
        for row in fresh[:MAX_REPORTED].tolist():
            cause = why if isinstance(why, str) else why(row)
            if not cause.endswith((".", "?")):
                cause += "."
            self._problems.append(f"{self.where(row)}: {column} is {self._quoted(row, column)}; {cause}")
        if len(fresh) > MAX_REPORTED:
            self._problems.append(
                f"{self.place}: {len(fresh) - MAX_REPORTED:,} more rows have a bad {column}."
            )

    def _quoted(self, row: int, column: str) -> str:
        """A cell as it was written, for a message."""
        if column not in self or not self._cells[column][row].is_valid:
            return "blank"
        return f'"{self._cells[column][row].as_py()!s:.80}"'

    def reject_alike(self, rows: Indices, column: str, why: str) -> None:
        """Rejects cells that one change would mend, with one problem for them all."""
        self.reject(rows[:1], column, why)
        self._rejected[column][rows] = True

    def require_unique(self, *columns: str) -> None:
        """Rejects each row that repeats an earlier one in all these columns. A blank repeats nothing."""
        codes, complete = np.zeros(len(self), np.int64), np.ones(len(self), bool)
        for name in columns:
            own = self._found.get(name)
            if own is None:
                own = to_numpy(self.columns[name].dictionary_encode().indices, -1)
            span = int(own.max(initial=0)) + 1
            if int(codes.max(initial=0)) * span > 2**62:
                codes = np.unique(codes, return_inverse=True)[1]
            codes = codes * span + own
            complete &= own >= 0
        ordered = np.sort(codes[complete])
        if (ordered[1:] != ordered[:-1]).all():
            return
        _, firsts, groups = np.unique(np.where(complete, codes, -1), return_index=True, return_inverse=True)
        first = firsts[groups]
        same = "it too"
        if len(columns) > 1:
            same = f"the same {', '.join(columns[:-1])} and {columns[-1]}"
        repeats = complete & (first != np.arange(len(self)))
        self.reject(repeats, columns[-1], lambda row: f"row {self._rows[first[row]]} has {same}")

    def lookup(self, column: str, other: Sheet, other_column: str) -> Indices:
        """The row of `other` that each cell names; -1 if it is blank, or is rejected for naming none.

        A cell that differs from just one name there only in case or spacing names it, and gets its spelling.
        """
        keys, known = self.columns[column], other.columns[other_column]
        rows = positions(keys, known)
        is_unknown = (rows < 0) & ~blanks(keys)
        if is_unknown.any() and pa.types.is_string(keys.type) and pa.types.is_string(known.type):
            unknown = keys.filter(to_arrow(is_unknown)).unique().to_pylist()
            self.respell(column, respellings(unknown, known.drop_null().to_pylist()))
            keys = self.columns[column]
            rows = positions(keys, known)
        self._found[column] = rows

        def why(row: int) -> str:
            key = str(keys[row].as_py())
            names = []
            if len(known) <= _MAX_SUGGESTED_FROM:
                names = [str(name) for name in known.drop_null().to_pylist()]
            hint = suggestion(next((name for name in names if squash(name) == squash(key)), key), names)
            return f"there is no such {other_column} in {other.place}.{hint}"

        if other.is_whole:
            self.reject((rows < 0) & ~blanks(keys), column, why)
        return rows
