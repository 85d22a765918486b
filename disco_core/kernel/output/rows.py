"""Recorded rows, held in memory until the worker writes them out."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import ModelError

FULL_AT_VALUES = 500_000
ENGINE_COLUMNS = ("repid", "variant", "repno", "node", "epoch", "_row")
_TABLE_NAME = re.compile(r"[^\W_][\w -]{0,99}")
_SORTS: dict[type, str] = {bool: "flags", int: "numbers", float: "numbers", str: "text", bytes: "bytes"}
_ARRAY_SORTS = {"b": "flags", "i": "numbers", "u": "numbers", "f": "numbers", "U": "text", "S": "bytes"}

# The node, its count of earlier rows and the epoch; then one value, or one array, for each column.
Entry = tuple[Any, ...]


class RowBuffer:
    """Entries by (table, columns, whether they hold arrays)."""

    def __init__(self) -> None:
        self.is_full = False
        self._entries: dict[tuple[str, tuple[str, ...], bool], list[Entry]] = defaultdict(list)
        self._values = 0
        self._sorts: dict[tuple[str, str], str] = {}
        self._accepted: set[tuple[Any, ...]] = set()

    @property
    def is_empty(self) -> bool:
        """Whether it holds no row."""
        return not self._entries

    def add(self, table: str, node: int, row: int, epoch: float, columns: dict[str, Any]) -> int:
        """Keeps a copy of the values, and returns how many rows they make."""
        names, values = tuple(columns), tuple(columns.values())
        count, has_arrays = 1, False
        # Scalars of types that this table has taken before need no second look.
        signature = (table, names, *map(type, values))
        if signature not in self._accepted:
            _check_names(table, names)
            values = tuple(self._checked(table, name, value) for name, value in columns.items())
            lengths = {len(value) for value in values if isinstance(value, np.ndarray)}
            if len(lengths) > 1:
                raise ModelError(f'the arrays recorded in table "{table}" have different lengths.')
            if lengths:
                count, has_arrays = lengths.pop(), True
            elif not any(isinstance(value, np.ndarray) for value in columns.values()):
                self._accepted.add(signature)
        if count:
            self._entries[table, names, has_arrays].append((node, row, epoch, *values))
            self._values += (count + 2) * (len(names) + 3)
            self.is_full = self._values >= FULL_AT_VALUES
        return count

    def take(self) -> dict[tuple[str, tuple[str, ...], bool], list[Entry]]:
        entries, self._entries = self._entries, defaultdict(list)
        self._values, self.is_full = 0, False
        return entries

    def _checked(self, table: str, column: str, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        elif isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_SORTS:
            value = value.copy()
        elif hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set):
            value = np.array(list(value), object)
        for sort in _sorts_of(value):
            if sort not in _SORTS.values():
                raise ModelError(
                    f'column "{column}" of table "{table}" cannot hold a {sort}. '
                    "Record numbers, text, bools, bytes or None, or a flat array of them."
                )
            earlier = self._sorts.setdefault((table, column), sort)
            if earlier != sort:
                raise ModelError(f'column "{column}" of table "{table}" holds {earlier}, not {sort}.')
        return value


def _sorts_of(value: Any) -> list[str]:
    if value is None:
        return []
    if not isinstance(value, np.ndarray):
        return [_sort_of(type(value))]
    array: NDArray[Any] = value
    if array.ndim != 1:
        return [f"{array.ndim}-dimensional array"]
    if array.dtype != object:
        return [_ARRAY_SORTS[array.dtype.kind]]
    return sorted(_sort_of(kind) for kind in set(map(type, array)) - {type(None)})


def _sort_of(kind: type) -> str:
    if issubclass(kind, np.generic):
        return _ARRAY_SORTS.get(np.dtype(kind).kind, kind.__name__)
    return next((sort for base, sort in _SORTS.items() if issubclass(kind, base)), kind.__name__)


def _check_names(table: object, columns: tuple[str, ...]) -> None:
    if not isinstance(table, str) or not _TABLE_NAME.fullmatch(table):
        raise ModelError(
            f"{table!r} cannot name a table. Start with a letter or digit, and add only those, "
            "spaces, - and _."
        )
    for column in columns:
        if column in ENGINE_COLUMNS:
            raise ModelError(f'disco adds the column "{column}" to table "{table}" itself. Rename yours.')
