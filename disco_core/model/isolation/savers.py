"""Saves and puts back the objects whose state lies outside Python's plain containers."""

from __future__ import annotations

import array
import copy
import gc
import io
import itertools
import operator
import sys
from contextlib import suppress
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from disco_core.model.dependencies.caches import CACHED, Call, calls_kept_by, can_be_filled, fill
from disco_core.model.dependencies.reach import home_of
from disco_core.model.dependencies.views import writes_through
from disco_core.model.isolation.mapped import MappedFile, mapping_of
from disco_core.model.isolation.watchlist import has_same_bytes
from disco_core.simpy.native.kernel import BaseResource, Environment

_UNSET = object()
_HOLDERS = ("_pa_array", "_ndarray", "_data", "_mask")
"""Where pandas keeps the values of its own kinds of column."""


class Saver(Protocol):
    """One object's state at one moment."""

    def has_changed(self) -> bool: ...

    def restore(self) -> bool:
        """Puts the state back, and returns whether that could be done."""


def saver_for(value: Any) -> Saver | None:
    """None for an object that needs none."""
    kind = type(value)
    if issubclass(kind, np.ndarray):
        return _array_saver(value)
    if kind in (bytearray, array.array):
        return _Buffer(value)
    if kind is CACHED:
        return Cache(value)
    pandas = sys.modules.get("pandas")
    if pandas and issubclass(kind, pandas.DataFrame | pandas.Series):
        return _Frame(value)
    if issubclass(kind, io.IOBase):
        return _file_saver(value)
    if kind is ContextVar or hasattr(kind, "__next__") or home_of(kind).startswith(("sqlite3", "polars")):
        return _Opaque(value)
    if issubclass(kind, Environment | BaseResource):
        return _Opaque(value)
    return None


class Slot:
    """An attribute that `__slots__` declares."""

    def __init__(self, owner: Any, member: Any) -> None:
        self._owner, self._member = owner, member
        self.value = self._read()

    def has_changed(self) -> bool:
        return self._read() is not self.value

    def restore(self) -> bool:
        if self.value is _UNSET:
            self._member.__delete__(self._owner)
        else:
            self._member.__set__(self._owner, self.value)
        return True

    def _read(self) -> Any:
        try:
            return self._member.__get__(self._owner)
        except AttributeError:
            return _UNSET


class Cache:
    """A function under `functools.cache`. What it has kept may hold random numbers or a variant's setting."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._misses = function.cache_info().misses
        self._calls = calls_kept_by(function)

    def has_changed(self) -> bool:
        if self._function.cache_info().misses != self._misses:
            return True
        # It may have been cleared, and filled as far again.
        return bool(self._calls) and _results_of(calls_kept_by(self._function)) != _results_of(self._calls)

    def restore(self) -> bool:
        is_possible = not self._calls or can_be_filled(self._function)
        if not is_possible:
            self._calls = []
        fill(self._function, self._calls)
        self._misses = len(self._calls)
        return is_possible


def _results_of(calls: list[Call]) -> set[int]:
    return {id(result) for _, _, result in calls}


def _array_saver(values: np.ndarray[Any, Any]) -> Saver | None:
    if writes_through(values) or not values.flags.writeable:
        return None
    mapping = mapping_of(values)
    if mapping is not None:
        return _MappedArray(values, mapping)
    return _Array(values)


class _MappedArray:
    """Its file is the copy."""

    def __init__(self, values: np.ndarray[Any, Any], mapping: MappedFile) -> None:
        self._values, self._mapping = values, mapping
        self._form = _form_of(values)

    def has_changed(self) -> bool:
        return _form_of(self._values) != self._form or self._mapping.is_written()

    def restore(self) -> bool:
        self._mapping.reset()
        return _form_of(self._values) == self._form


def _form_of(values: np.ndarray[Any, Any]) -> tuple[Any, ...]:
    return values.shape, values.dtype, values.flags.writeable


class Heirs:
    """A class's subclasses. One that a replication has defined stays among them until it is collected."""

    def __init__(self, base: type) -> None:
        self._base = base
        self._count = len(type.__subclasses__(base))

    def has_changed(self) -> bool:
        return len(type.__subclasses__(self._base)) > self._count

    def restore(self) -> bool:
        gc.collect()
        return not self.has_changed()


class _Array:
    def __init__(self, values: np.ndarray[Any, Any]) -> None:
        self._values = values
        self._saved = np.array(values, order="K", subok=False)

    def has_changed(self) -> bool:
        values, saved = self._values, self._saved
        if self._is_reshaped():
            return True
        if values.strides == saved.strides:
            return not has_same_bytes(values, saved)
        return np.ndarray.tobytes(values) != saved.tobytes()

    def restore(self) -> bool:
        if self._is_reshaped():
            return False
        np.copyto(self._values.view(np.ndarray), self._saved)
        return True

    def _is_reshaped(self) -> bool:
        return _form_of(self._values) != _form_of(self._saved)


class _Buffer:
    def __init__(self, values: Any) -> None:
        self._values, self._saved = values, copy.copy(values)

    def has_changed(self) -> bool:
        return bytes(self._values) != bytes(self._saved)

    def restore(self) -> bool:
        self._values[:] = self._saved
        return True


class _Frame:
    """A table's labels and blocks of columns, and what each block holds.

    pandas fills caches and regroups columns as a table is read, so other blocks need not mean a change.
    """

    def __init__(self, frame: Any) -> None:
        self._frame, self._labels = frame, _labels(frame)
        self._axes = list(frame._mgr.axes)
        self._names = [list(axis.names) for axis in self._axes]
        self._blocks = [(block, block.values, block.mgr_locs) for block in frame._mgr.blocks]
        self._savers = list(filter(None, (_block_saver(values) for _, values, _ in self._blocks)))

    def has_changed(self) -> bool:
        if _labels(self._frame) != self._labels or any(saver.has_changed() for saver in self._savers):
            return True
        for block, values, places in self._blocks:
            if block.values is not values or block.mgr_locs is not places:
                return True
        if self._has_its_own_parts():
            return False
        if not self._frame._mgr.equals(self._saved_manager()):
            return True
        self._put_back_parts()
        return False

    def restore(self) -> bool:
        restored = [saver.restore() for saver in self._savers if saver.has_changed()]
        for block, values, places in self._blocks:
            block.values, block.mgr_locs = values, places
        for axis, names in zip(self._axes, self._names, strict=True):
            axis.names = names
        self._put_back_parts()
        return all(restored) and _labels(self._frame) == self._labels

    def _has_its_own_parts(self) -> bool:
        now = [*self._frame._mgr.axes, *self._frame._mgr.blocks]
        then = [*self._axes, *(block for block, _, _ in self._blocks)]
        return len(now) == len(then) and all(map(operator.is_, now, then))

    def _saved_manager(self) -> Any:
        blocks = [block for block, _, _ in self._blocks]
        return type(self._frame._mgr).from_blocks(blocks, list(self._axes))

    def _put_back_parts(self) -> None:
        self._frame._update_inplace(SimpleNamespace(_mgr=self._saved_manager()))


def _labels(frame: Any) -> list[Any]:
    labels = [list(frame.attrs), *(list(axis.names) for axis in frame.axes)]
    if frame.ndim == 1:
        labels.append(frame.name)
    return labels


def _block_saver(values: Any) -> Saver | None:
    if isinstance(values, np.ndarray):
        return _array_saver(values)
    if home_of(values).startswith("pandas.") and any(hasattr(values, name) for name in _HOLDERS):
        return _ExtensionArray(values)
    return _OtherColumn(values)


class _OtherColumn:
    def __init__(self, column: Any) -> None:
        self._column, self._saved = column, column.copy()

    def has_changed(self) -> bool:
        return not self._column.equals(self._saved)

    def restore(self) -> bool:
        with suppress(TypeError, ValueError):
            self._column[:] = self._saved
        return not self.has_changed()


class _ExtensionArray:
    """A column of pandas's own kinds, such as text, dates or categories. It is a wrapper around arrays."""

    def __init__(self, column: Any) -> None:
        self._column = column
        self._held = {name: getattr(column, name) for name in _HOLDERS if hasattr(column, name)}
        arrays = (held for held in self._held.values() if isinstance(held, np.ndarray))
        self._arrays = [saver for saver in map(_array_saver, arrays) if saver]

    def has_changed(self) -> bool:
        is_replaced = any(getattr(self._column, name) is not held for name, held in self._held.items())
        return is_replaced or any(saver.has_changed() for saver in self._arrays)

    def restore(self) -> bool:
        for name, held in self._held.items():
            if getattr(self._column, name) is not held:
                setattr(self._column, name, held)
        return all([saver.restore() for saver in self._arrays])


class _File:
    def __init__(self, file: Any) -> None:
        self._file = file
        self._state = self._read_state()

    def has_changed(self) -> bool:
        return self._read_state() != self._state

    def restore(self) -> bool:
        with suppress(OSError, ValueError, TypeError):
            self._file.seek(self._state[0])
        return not self.has_changed()

    def _read_state(self) -> tuple[int | None, Any]:
        try:
            content = None
            if hasattr(self._file, "getvalue"):
                content = self._file.getvalue()
            return self._file.tell(), content
        except (OSError, ValueError):
            return None, None


def _file_saver(file: Any) -> Saver | None:
    """What a model writes to a log is no state."""
    with suppress(OSError, ValueError):
        if file.readable() and file.seekable():
            return _File(file)
    return None


class _Opaque:
    """An iterator, a connection or the like. A change can be seen, but not undone."""

    def __init__(self, value: Any) -> None:
        self._value = value
        self._position = _position(value)

    def has_changed(self) -> bool:
        return bool(_position(self._value) != self._position)

    def restore(self) -> bool:
        return False


def _position(value: Any) -> Any:
    """Something that changes when the object does. For an unknown iterator it is never the same twice."""
    kind = type(value)
    if kind is itertools.count:
        return repr(value)
    if kind is ContextVar:
        return id(value.get(None))
    if home_of(kind).startswith("sqlite3"):
        with suppress(Exception):  # It is closed, or a cursor.
            return value.total_changes
        return None
    if home_of(kind).startswith("polars"):
        if kind.__name__ in ("DataFrame", "Series"):
            return value.shape, hash(tuple(_row_hashes(value)))
        return None
    if hasattr(kind, "__length_hint__"):
        return value.__length_hint__()
    return object()


def _row_hashes(table: Any) -> Any:
    if not hasattr(table, "hash_rows"):
        return [table.name, table.hash().to_numpy().tobytes()]
    if not table.width:
        return []
    return [*table.columns, table.hash_rows().to_numpy().tobytes()]
