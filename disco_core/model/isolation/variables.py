"""The variables of some modules, each with a hash of its value that is the same in any process.

Run as a program, it gives those hashes as a new process has them. So it imports nothing that is slow.
"""

from __future__ import annotations

import hashlib
import importlib
import json
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from enum import Enum
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from disco_core.model.dependencies.caches import CACHED, calls_kept_by, can_be_filled
from disco_core.model.dependencies.libraries import is_known, top_of
from disco_core.model.dependencies.reach import home_of, names_of

Path = tuple[str, ...]
"""A module's name, and the attributes that lead from it to a variable."""

KEPT_CALLS = "<cached results>"
"""In a path, this stands for what a function under `functools.cache` has kept."""

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
_LONGEST_PATH = 6
_DEEPEST_VALUE = 12
_PLAIN_DATA = frozenset({
    "builtins", "collections", "array", "datetime", "decimal", "fractions", "pathlib", "re", "argparse",
    "itertools", "functools", "numpy", "pandas", "scipy",
})  # fmt: skip
_GENERATOR_MODULES = ("random", "numpy.random")


def variables_of(modules: Iterable[ModuleType]) -> Iterator[tuple[Path, Any]]:
    """Those of the modules, of their classes and objects, and of their functions' defaults and closures."""
    for module in modules:
        names = names_of(module)
        yield from _attributes((names["__name__"],), names, {id(names)})


def _attributes(path: Path, names: Any, above: set[int]) -> Iterator[tuple[Path, Any]]:
    for name, value in list(names.items()):
        if isinstance(name, str) and not _is_bookkeeping(name, value):
            yield (*path, name), value
            if len(path) < _LONGEST_PATH and id(value) not in above:
                yield from _attributes((*path, name), _parts(value, path[0]), above | {id(value)})


def _is_bookkeeping(name: str, value: Any) -> bool:
    if issubclass(type(value), ModuleType):
        return home_of(value).endswith(f".{name}")  # It appears when a submodule is imported.
    if name in ("__defaults__", "__kwdefaults__"):
        return False
    return name == "_abc_impl" or (name.startswith("__") and name.endswith("__") and not callable(value))


def _parts(value: Any, module: str) -> Any:
    """By name, the variables inside a value of this module."""
    kind = type(value)
    if kind in (staticmethod, classmethod):
        return {"__func__": value.__func__}
    if kind is FunctionType and home_of(value) == module:
        parts = {"__defaults__": value.__defaults__, "__kwdefaults__": value.__kwdefaults__, **vars(value)}
        for number, cell in enumerate(value.__closure__ or ()):
            with suppress(ValueError):
                parts[str(number)] = cell.cell_contents
        return parts
    if kind is CACHED and value.__module__ == module and can_be_filled(value):
        return {KEPT_CALLS: calls_kept_by(value)}
    if issubclass(kind, type):
        if home_of(value) == module and not issubclass(value, Enum):
            return vars(value)
        return {}
    if not _is_record(value):
        return {}
    return vars(value)


def _is_record(value: Any) -> bool:
    """Whether all its state lies in its attributes."""
    kind = type(value)
    if kind is SimpleNamespace:
        return True
    bases = kind.__mro__[:-1]
    has_slots = any(vars(base).get("__slots__") for base in bases)
    is_plain = not any(home_of(base) in ("builtins", "enum", "random", "_random") for base in bases)
    return is_plain and not has_slots and not is_known(home_of(kind)) and bool(kind.__dictoffset__)


def hash_of(value: Any) -> str:
    """An object whose attributes are variables of their own counts only by its class."""
    described = _name_of(type(value))
    if not _is_record(value):
        described = _describe(value, _DEEPEST_VALUE, set())
    return hashlib.blake2b(ascii(described).encode(), digest_size=8).hexdigest()


def _describe(value: Any, depth: int, above: set[int]) -> Any:
    kind = type(value)
    if kind in _SCALARS:
        if kind is int:
            return hex(value)
        return value
    if kind is FunctionType or issubclass(kind, type | ModuleType):
        return _name_of(value)
    if not depth or id(value) in above or home_of(kind).startswith(_GENERATOR_MODULES):
        return _name_of(kind)
    depth, above = depth - 1, above | {id(value)}
    if kind in (staticmethod, classmethod, property):
        return _describe(getattr(value, "__func__", None) or value.fget, depth, above)
    if issubclass(kind, set | frozenset):
        return sorted(ascii(_describe(item, depth, above)) for item in value)
    if issubclass(kind, dict | list | tuple | deque):
        items = dict.items(value) if issubclass(kind, dict) else value
        return _name_of(kind), [_describe(item, depth, above) for item in items]
    if kind is ContextVar:
        return _describe(value.get(None), depth, above)
    if kind is threading.local:
        return _describe(vars(value), depth, above)
    if callable(value) and isinstance(getattr(value, "__qualname__", None), str):
        return _name_of(kind), value.__qualname__
    if top_of(home_of(kind)) in _PLAIN_DATA or not is_known(home_of(kind)) or kind is SimpleNamespace:
        with suppress(Exception):
            reduced = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
            if isinstance(reduced, str):
                return reduced
            return _name_of(kind), _describe(reduced[1:3], depth, above)
    return _name_of(kind)


def _name_of(value: Any) -> str:
    if type(value) is FunctionType:
        return f"{home_of(value)}:{value.__code__.co_qualname}"
    if issubclass(type(value), type):
        return f"{home_of(value)}:{value.__qualname__}"
    return home_of(value)


def _main() -> None:
    """Takes the modules' names, and writes each path with its hash to the descriptor that it is given."""
    names, descriptor = json.loads(sys.argv[2]), int(sys.argv[3])
    modules = []
    for name in names:
        with suppress(Exception):
            modules.append(importlib.import_module(name))
    hashes = [(path, hash_of(value)) for path, value in variables_of(modules)]
    with open(descriptor, "w") as file:
        json.dump([[module.__name__ for module in modules], hashes], file)
    os._exit(0)
