"""Notices state that a model keeps outside its nodes: in a module, a class or a function's defaults."""

from __future__ import annotations

import functools
import gc
import itertools
import random
import sys
import time
import zlib
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_DEPTH = 6
_SHARE_OF_TIME = 0.02
_PLAIN = (type(None), bool, int, str, bytes)
_CACHED: Any = type(functools.cache(len))
_LOOKED_INTO = ("types", "argparse", "queue", "simpy", "ciw")


class Variable(NamedTuple):
    file: str
    name: str
    is_cache: bool = False


class SharedState:
    """The variables of some modules as they are now, to compare with later."""

    def __init__(self, modules: Iterable[ModuleType]) -> None:
        self._modules = list(modules)
        self._owners = {module.__name__ for module in self._modules}
        self._before = dict(self._signatures())
        self._caches = [
            (Variable(getattr(module, "__file__", ""), name, is_cache=True), value)
            for module in self._modules
            for name, value in self._variables(vars(module), "")
            if isinstance(value, _CACHED) and value.__module__ in self._owners
        ]
        self._results: dict[int, tuple[Any, Any]] = {}
        self._looked_at, self._cost_s = time.perf_counter(), 0.0

    def changed(self) -> list[Variable]:
        """Once large tables have proved both constant and slow to compare, it looks only now and then."""
        began = time.perf_counter()
        if self._cost_s > max(_SHARE_OF_TIME * (began - self._looked_at), 1e-3):
            return []
        found = [variable for variable, now in self._signatures() if now != self._before.get(variable, ...)]
        found += self._changed_results()
        self._looked_at = time.perf_counter()
        self._cost_s = 0.0 if found else self._looked_at - began
        return found

    def _changed_results(self) -> list[Variable]:
        """The cached functions whose results are not as they were when last looked at. Caches may grow."""
        earlier, self._results, found = self._results, {}, []
        for variable, function in self._caches:
            for result in _kept_by(function):
                self._results[id(result)] = result, (now := self._signature(result, _DEPTH))
                if earlier.get(id(result), (result, now))[1] != now:
                    found.append(variable)
        return list(dict.fromkeys(found))

    def _signatures(self) -> Iterator[tuple[Variable, Any]]:
        for module in self._modules:
            for name, value in self._variables(vars(module), ""):
                yield Variable(getattr(module, "__file__", ""), name), self._signature(value, _DEPTH)

    def _variables(self, names: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in list(names.items()):
            value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
            if isinstance(value, FunctionType):
                held = value.__defaults__, value.__kwdefaults__, vars(value), value.__closure__
                if value.__module__ in self._owners and any(held):
                    yield prefix + name, held
            elif isinstance(value, type):
                if value.__module__ in self._owners and prefix.count(".") < 2:
                    yield from self._variables(vars(value), f"{prefix}{name}.")
            elif not (isinstance(value, ModuleType) or name.startswith("__") or name[0] == name[-1] == "_"):
                yield prefix + name, value

    def _signature(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, float | complex | np.generic | itertools.count):
            return repr(value)
        if not depth or isinstance(value, type | FunctionType | ModuleType):
            return id(value)
        if kind is CellType:
            with suppress(ValueError):
                return self._signature(value.cell_contents, depth)
        if isinstance(value, dict):
            return [
                (self._signature(key, 1), self._signature(item, depth - 1)) for key, item in value.items()
            ]
        if isinstance(value, list | tuple | deque | set | bytearray | array):
            return [self._signature(item, depth - 1) for item in value]
        if isinstance(value, np.ndarray):
            return zlib.crc32(value.tobytes()) if value.flags.writeable else id(value)
        if isinstance(value, random.Random | np.random.Generator | np.random.RandomState):
            return _state_of(value)
        library = kind.__module__.partition(".")[0]
        if library == "pandas" and hasattr(value, "iloc"):
            with suppress(TypeError, ValueError):
                return value.shape, int(sys.modules["pandas"].util.hash_pandas_object(value).sum())
        if hasattr(kind, "__next__"):  # Where an iterator stands shows in its pickle, or in its frame.
            frame = getattr(value, "gi_frame", None)
            with suppress(Exception):
                return self._signature(
                    (frame.f_lasti, frame.f_locals) if frame else value.__reduce__(), depth - 1
                )
        if kind.__module__ in self._owners or library in _LOOKED_INTO:
            return self._signature(object.__getstate__(value), depth)
        return id(value)


def _kept_by(function: Any) -> Iterator[Any]:
    """A cache shows its results only to the collector: in a dict if it has no bound, and else one by one."""
    held = [each for each in gc.get_referents(function) if each is not vars(function)]
    if function.cache_parameters()["maxsize"] is None:
        held = [result for each in held if type(each) is dict for result in each.values()]
    else:  # The last dict is the cache's own index.
        index = next((each for each in reversed(held) if type(each) is dict), {})
        others = {id(index), *map(id, index)}
        held = [each for each in held if id(each) not in others]
    return (each for each in held if type(each) not in (*_PLAIN, float))


def _state_of(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    state = (
        generator.bit_generator.state if hasattr(generator, "bit_generator") else generator.get_state(False)
    )
    return repr(state)
