"""Copies a DataFrame or a Series so that a write to it, or to an array in its memory, does what it did.

pandas parts two tables that share memory when one is written to, and a plain copy would not know to. So
each column goes by itself, unless an array that the code names shows the same memory.
"""

from __future__ import annotations

import weakref
from collections.abc import Container
from typing import Any

import numpy as np

from disco_core.model.dependencies.large_arrays import is_large
from disco_core.model.dependencies.reach import home_of
from disco_core.model.dependencies.views import owner_of

_HOLDERS = ("_ndarray", "_data", "_mask")
"""Where pandas keeps the arrays of its own kinds of column."""


def is_table(value: Any) -> bool:
    """Whether it is a DataFrame or a Series of pandas."""
    return type(value).__name__ in ("DataFrame", "Series") and home_of(type(value)).startswith("pandas")


def arrays_of(table: Any) -> list[np.ndarray[Any, Any]]:
    """Those that hold its columns."""
    return [array for block in table._mgr.blocks for array in _arrays_in(block.values)]


def reduce_table(table: Any, shared: Container[int]) -> Any:
    """As `__reduce__`. `shared` has the id of each array whose views stay views."""
    blocks, referenced = [], []
    for position, block in enumerate(table._mgr.blocks):
        if any(id(owner_of(array)) in shared for array in _arrays_in(block.values)):
            blocks.append(block.make_block_same_class(block.values))
            if block.refs.has_reference():
                referenced.append(position)
        else:
            blocks.append(block.make_block_same_class(_apart(block.values)))
    copy = table.copy(deep=False)
    copy._mgr.blocks = tuple(blocks)
    make, arguments, state = copy.__reduce_ex__(4)[:3]
    if not referenced:
        return make, arguments, state, None, None
    return make, arguments, (state, referenced), None, None, _fill_referenced


def _arrays_in(column: Any) -> list[np.ndarray[Any, Any]]:
    held = [column, *(getattr(column, name, None) for name in _HOLDERS)]
    return [each for each in held if isinstance(each, np.ndarray)]


def _apart(column: Any) -> Any:
    """Its values, as no view of another array. Large ones are not copied."""
    if is_large(column):
        return np.asarray(_Lent(column))
    backing = getattr(column, "_ndarray", None)  # Of dates and categories.
    if is_large(backing):
        return column._from_backing_data(np.asarray(_Lent(backing)))
    return column.copy()


class _Lent:
    """An array's memory, for another array that seems to own it."""

    def __init__(self, values: Any) -> None:
        self._values = values
        self.__array_interface__ = values.__array_interface__


def _fill_referenced(table: Any, parts: tuple[Any, list[int]]) -> None:
    """Has pandas copy these blocks before it writes to them. Stored code holds this function's name."""
    state, referenced = parts
    table.__setstate__(state)
    twins = [table._mgr.blocks[position].copy(deep=False) for position in referenced]
    weakref.finalize(table, twins.clear)
