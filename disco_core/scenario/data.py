"""The rows of a scenario as a node sees them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.errors import ModelError, suggestion
from disco_core.tables.arrays import Indices, take, to_numpy
from disco_core.tables.text import squash

T = TypeVar("T")

_NUMBERS = (pa.int64(), pa.float64())

Part = tuple[Mapping[str, pa.Array], Indices]
"""Whole columns by name, and the rows to show of them; a row of -1 shows blanks."""


class Rows:
    """Some rows of a scenario, column by column: `rows["cost"]` is a read-only NumPy array.

    `len` counts the rows, iterating gives the columns' names, and `in` asks for a column. A name matches
    in any case and spacing.
    """

    origin: tuple[str, str]
    """The method of `NodeData` that gave these rows, and its argument: all that a checkpoint saves."""

    def __init__(self, parts: Sequence[Part]) -> None:
        """Of two parts with the same column, the later one gives it."""
        self._parts = parts
        self._arrays: dict[str, NDArray[Any]] = {}

    def __len__(self) -> int:
        return len(self._parts[0][1])

    def __iter__(self) -> Iterator[str]:
        """The names of the columns, sorted."""
        return iter(sorted({name for columns, _ in self._parts for name in columns}))

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A read-only array. A blank is NaN among numbers, and "" in text. An unknown name is a KeyError."""
        if name not in self._arrays:
            found = self._find(name)
            if found is None:
                raise KeyError(
                    f'There is no column "{name}" among {", ".join(self)}.{suggestion(name, self)}'
                )
            self._arrays[name] = _values(*found)
            self._arrays[name].flags.writeable = False
        return self._arrays[name]

    def _find(self, name: str) -> tuple[pa.Array, Indices] | None:
        for columns, rows in reversed(self._parts):
            if name in columns:
                return columns[name], rows
            for title, column in columns.items():
                if squash(title) == squash(name):
                    return column, rows
        return None


def _values(column: pa.Array, rows: Indices) -> NDArray[Any]:
    """Arrow's take costs tens of microseconds, which adds up over 100,000 small nodes."""
    if not len(rows):
        return to_numpy(column.slice(0, 0)).copy()
    if len(rows) == 1 and rows[0] >= 0:
        return to_numpy(column.slice(rows[0], 1)).copy()
    if column.type in _NUMBERS and not column.null_count and -1 not in rows:
        return to_numpy(column)[rows]
    return to_numpy(take(column, rows))


class _Finder(Protocol):
    @property
    def edges(self) -> Callable[[int, str, bool], Rows]: ...
    @property
    def table(self) -> Callable[[int, str], Rows]: ...


class NodeData(Rows):
    """A node's vertices in file order: their keys, their labels and their node type's data."""

    def __init__(self, parts: Sequence[Part], finder: _Finder, node: int) -> None:
        super().__init__(parts)
        self._finder = finder
        self._node = node
        self._derived: dict[tuple[Any, ...], Any] = {}

    def derived(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """`function(data, *arguments)`, which a worker computes once for all of a scenario's replications.

        The function must be one of a module, and use nothing but its arguments. Its result is shared, so
        copy whatever is to change.
        """
        key = function, *arguments
        if key not in self._derived:
            self._derived[key] = function(self, *arguments)
        result: T = self._derived[key]
        return result

    def outbound(self, simproc: str) -> Rows:
        """The edges that leave the node's vertices, with their data, `source_node` and `target_node`.

        They are those of one simproc's layer, in file order. `Node.edge_column` gives a column in the order
        of `successors`. An unknown simproc is a KeyError.
        """
        return _from("outbound", simproc, self._finder.edges(self._node, simproc, True))

    def inbound(self, simproc: str) -> Rows:
        """As `outbound`, for the edges that reach the node's vertices. An edge inside the node is both."""
        return _from("inbound", simproc, self._finder.edges(self._node, simproc, False))

    def table(self, name: str) -> Rows:
        """The rows of a data table whose `key` is one of the node's vertices, in file order.

        Raises KeyError unless model.yml lists the table, under `tables` or as a `node-data-table`.
        """
        return _from("table", name, self._finder.table(self._node, name))

    def _along(self, successors: list[tuple[str, str]], simproc: str, column: str, fill: Any) -> NDArray[Any]:
        edges, wanted = self.outbound(simproc), set(successors)
        values = edges[column]
        by_successor: dict[tuple[str, str], Any] = {}
        for node, value in zip(edges["target_node"].tolist(), values.tolist(), strict=True):
            known = by_successor.setdefault((node, simproc), value)
            if (node, simproc) in wanted and repr(known) != repr(value):
                raise ModelError(
                    f'several edges lead to "{node}", with {column} {known!r} and {value!r}. '
                    f'Combine the rows of data.outbound("{simproc}") by their target_node instead.'
                )
        kind: type = object
        if values.dtype.kind in "biuf":
            kind = float
        ordered: NDArray[Any] = np.array(
            [by_successor.get(successor, fill) for successor in successors], kind
        )
        ordered.flags.writeable = False
        return ordered


def _from(method: str, argument: str, rows: Rows) -> Rows:
    rows.origin = method, argument
    return rows
