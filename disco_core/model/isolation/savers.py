"""Saves and puts back the objects whose state lies outside Python's plain containers."""

from __future__ import annotations

import array
import copy
import functools
import io
import itertools
import sys
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

from disco_core.model.isolation.watchlist import has_same_bytes
from disco_core.simpy.native.kernel import BaseResource, Environment

CACHED: Any = type(functools.cache(len))
_UNSET = object()


class Saver(Protocol):
    """One object's state at one moment."""

    def has_changed(self) -> bool: ...

    def restore(self) -> bool:
        """Puts the state back, and returns whether that could be done."""


def saver_for(value: Any) -> Saver | None:
    """None for an object that needs none."""
    kind = type(value)
    if issubclass(kind, np.ndarray):
        return _Array(value) if value.flags.writeable and kind is not np.memmap else None
    if kind in (bytearray, array.array):
        return _Buffer(value)
    if kind is CACHED:
        return Cache(value)
    pandas = sys.modules.get("pandas")
    if pandas and issubclass(kind, pandas.DataFrame | pandas.Series):
        return _Frame(value)
    if issubclass(kind, io.IOBase):
        return _File(value) if _is_read(value) else None
    if kind is ContextVar or hasattr(kind, "__next__") or kind.__module__.startswith(("sqlite3", "polars")):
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

    def has_changed(self) -> bool:
        return bool(self._function.cache_info().misses != self._misses)

    def restore(self) -> bool:
        self._function.cache_clear()
        had_results, self._misses = self._misses > 0, 0
        return not had_results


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
        values, saved = self._values, self._saved
        return values.shape != saved.shape or values.dtype != saved.dtype or not values.flags.writeable


class _Buffer:
    def __init__(self, values: Any) -> None:
        self._values, self._saved = values, copy.copy(values)

    def has_changed(self) -> bool:
        return bytes(self._values) != bytes(self._saved)

    def restore(self) -> bool:
        self._values[:] = self._saved
        return True


class _Frame:
    """pandas fills caches of its own as a table is read, so only its content is compared."""

    def __init__(self, frame: Any) -> None:
        self._frame, self._saved = frame, frame.copy()

    def has_changed(self) -> bool:
        return _labels(self._frame) != _labels(self._saved) or not self._frame.equals(self._saved)

    def restore(self) -> bool:
        self._frame._update_inplace(self._saved.copy())
        return not self.has_changed()


def _labels(frame: Any) -> list[Any]:
    name = frame.name if frame.ndim == 1 else None
    return [name, list(frame.attrs), *(axis.names for axis in frame.axes)]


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
            content = self._file.getvalue() if hasattr(self._file, "getvalue") else None
            return self._file.tell(), content
        except (OSError, ValueError):
            return None, None


def _is_read(file: Any) -> bool:
    """What a model writes to a log is no state."""
    with suppress(OSError, ValueError):
        return bool(file.readable() and file.seekable())
    return False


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
    if kind.__module__.startswith("sqlite3"):
        with suppress(Exception):  # It is closed, or a cursor.
            return value.total_changes
        return None
    if kind.__module__.startswith("polars"):
        is_table = kind.__name__ in ("DataFrame", "Series")
        return (value.shape, hash(tuple(_row_hashes(value)))) if is_table else None
    if hasattr(kind, "__length_hint__"):
        return value.__length_hint__()
    return object()


def _row_hashes(table: Any) -> Any:
    if hasattr(table, "hash_rows"):
        return [*table.columns, table.hash_rows().to_numpy().tobytes() if table.width else b""]
    return [table.name, table.hash().to_numpy().tobytes()]
