"""A hash of code that has no file, and of all that it uses, which is the same in every session.

It walks what a capture would store. A pickle's own bytes will not do: they hold line numbers and the names of
a notebook's temporary files, and depend on which equal strings happen to be one object.
"""

from __future__ import annotations

import hashlib
import random
import sys
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any

import numpy as np

from disco_core.model.dependencies.capture import Capturer, capturing
from disco_core.model.dependencies.large_arrays import Digests
from disco_core.model.dependencies.reach import home_of
from disco_core.model.dependencies.selection import Selection

_SCALARS = (type(None), bool, int, float, complex, str)
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.SeedSequence)
_CODE = ("code", "consts", "names", "varnames", "freevars", "cellvars", "flags", "exceptiontable", "name")
_ARGUMENTS = ("argcount", "posonlyargcount", "kwonlyargcount")
# What a session adds to a class or a function on the way, or where it stands, and not what it does.
_INCIDENTAL = (
    "_cloudpickle_submodules",
    "__slotnames__",
    "__firstlineno__",
    "__module__",
    "__name__",
    "__package__",
)


def identify(value: Any, selection: Selection | None = None, digests: Digests | None = None) -> str | None:
    """None if some part of it cannot be looked into. By default, modules count by their names alone."""
    try:
        with capturing(selection or Selection(deep=False), digests) as capturer:
            return _Walk(capturer).digest(value)
    except Exception:
        return None


class _Walk:
    def __init__(self, capturer: Capturer) -> None:
        self._capturer = capturer
        self._met: dict[int, tuple[int, Any]] = {}

    def digest(self, value: Any) -> str:
        digest, pending = hashlib.sha256(), [value]
        while pending:
            value = pending.pop()
            if type(value) is int:  # Python refuses to write a very long one in decimal.
                digest.update(f"{hex(value)!a}\0".encode())
            elif type(value) in _SCALARS:
                digest.update(f"{value!a}\0".encode())
            elif type(value) in (bytes, bytearray):
                digest.update(b"bytes %d\0%b" % (len(value), value))
            else:
                parts = self._parts(value)
                digest.update(f"{type(value).__name__} of {len(parts)}\0".encode())
                pending += reversed(parts)
        return digest.hexdigest()

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        shared = self._capturer.shared_path(value)
        if shared:
            return list(shared)
        if kind is tuple:
            return list(value)
        if kind is CodeType:
            return [getattr(value, f"co_{name}") for name in (*_CODE, *_ARGUMENTS)]
        if kind in (set, frozenset):
            return sorted(self._apart(item) for item in value)
        if id(value) in self._met:
            return ["again", self._met[id(value)][0]]
        self._met[id(value)] = len(self._met), value
        if issubclass(kind, _GENERATORS):  # Each replication seeds it anew.
            return [kind, type(getattr(value, "bit_generator", None))]
        if kind is list:
            return list(value)
        if kind is dict:
            return [part for pair in value.items() for part in pair]
        if home_of(kind).startswith("numba.") and hasattr(value, "py_func"):  # It would give a random id.
            return [value.py_func, repr(sorted(getattr(value, "targetoptions", {}).items()))]
        return self._reduced(value)

    def _apart(self, item: Any) -> str:
        """The hash of a set's item, whichever of them came first."""
        if type(item) in _SCALARS:
            return ascii(item)
        walk = _Walk(self._capturer)
        walk._met = self._met.copy()
        return walk.digest(item)

    def _reduced(self, value: Any) -> list[Any]:
        reduced = self._capturer.reducer_override(value)
        if reduced is NotImplemented:
            if isinstance(value, type | FunctionType):
                return [value.__module__, value.__qualname__]
            reduce = self._capturer.dispatch_table.get(type(value))
            if reduce:
                reduced = reduce(value)
            else:
                reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [getattr(value, "__module__", None), reduced]
        parts = list(reduced)
        for at, items in enumerate(parts[3:5], 3):  # These two are iterators.
            if items is not None:
                parts[at] = list(items)
        if isinstance(value, type | FunctionType) or type(value).__name__ == "_Namespace":
            return [_essential(part, 2) for part in parts]
        if isinstance(value, BuiltinFunctionType) and value.__module__ in sys.modules:
            return [value.__module__, value.__qualname__]
        return parts


def _essential(part: Any, depth: int) -> Any:
    """Of the arguments and the state of a class or a function."""
    if type(part) is tuple and depth:
        return tuple(_essential(each, depth - 1) for each in part)
    if type(part) is dict:
        return {name: value for name, value in part.items() if name not in _INCIDENTAL}
    return part
