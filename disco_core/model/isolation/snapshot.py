"""All the state that some modules and objects hold at one moment, to be put back after a replication."""

from __future__ import annotations

import functools
import gc
import threading
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Iterator
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)
from typing import Any, NamedTuple, cast

import numpy as np

from disco_core.model.dependencies.caches import CACHED
from disco_core.model.dependencies.libraries import is_known, top_of
from disco_core.model.dependencies.reach import home_of, names_of
from disco_core.model.dependencies.selection import with_inner
from disco_core.model.isolation.generators import GENERATORS, is_global
from disco_core.model.isolation.savers import Cache, Heirs, Saver, Slot, saver_for
from disco_core.model.isolation.watchlist import Watchlist, without_scalars

# Objects of the other known libraries, such as a lock, a logger or a thread pool, are machinery.
_LIBRARIES_WITH_DATA = frozenset({
    "builtins", "types", "collections", "argparse", "configparser", "queue", "functools", "weakref",
    "_weakrefset", "_thread", "numpy", "scipy", "sklearn", "statsmodels", "networkx", "pydantic",
})  # fmt: skip
_HOLDERS = (
    tuple, frozenset, MethodType, BuiltinMethodType, MethodWrapperType, MappingProxyType, functools.partial,
    property, staticmethod, classmethod,
)  # fmt: skip
"""They cannot change, but what they hold can."""
_BOOKKEEPING = frozenset({
    "__builtins__", "__spec__", "__loader__", "__path__", "__warningregistry__", "__slotnames__",
    "__annotations__", "__dataclass_fields__", "_abc_impl",
})  # fmt: skip
"""What Python keeps in a module or a class for itself."""


class Place(NamedTuple):
    """How an object was reached: by `key` from the object at `parent`."""

    parent: Place | None
    key: Any

    @property
    def path(self) -> list[str]:
        """The names and indices from the root on, which are the same in every process."""
        path = []
        if self.parent:
            path = self.parent.path
        if isinstance(self.key, str | int):
            path.append(str(self.key))
        return path


class Snapshot:
    """Of `modules`, and of `others` by name. It enters no other module, nor its classes or functions."""

    def __init__(self, modules: Iterable[ModuleType], others: dict[str, Any] | None = None) -> None:
        self._watchlist = Watchlist()
        self._places: list[Place] = []
        self._classes: dict[int, type] = {}
        self._savers: list[tuple[Place, Saver]] = []
        self.generators: list[tuple[str, Any]] = []
        """The random generators that were found, each with its path. They are seeded, and not put back."""
        self._seen: dict[int, Any] = {}
        self._homes: set[str] = set()
        self._namespaces: set[int] = set()
        self._asks_for_heirs = False
        self._heirs: set[int] = set()
        self.extend(modules, others)

    def extend(self, modules: Iterable[ModuleType], others: dict[str, Any] | None = None) -> None:
        """Adds what these hold now, and was not met before."""
        pending = deque[tuple[Place, Any]]()
        for module in modules:
            names = names_of(module)
            self._homes.add(names.get("__name__", ""))
            self._namespaces.add(id(names))
            pending.append((Place(None, names.get("__name__")), names))
        pending += ((Place(None, name), value) for name, value in (others or {}).items())
        while pending:
            place, value = pending.popleft()
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                parts = without_scalars(self._save(place, value))
                pending += ((Place(place, key), part) for key, part in parts)
        if self._asks_for_heirs:
            for at in self._classes.keys() - self._heirs:
                self._savers.append((self._places[at], Heirs(self._classes[at])))
            self._heirs = set(self._classes)

    def has_changed(self) -> bool:
        """Whether there is anything to put back."""
        return bool(self._watchlist.changed()) or any(saver.has_changed() for _, saver in self._savers)

    def changes(self) -> list[list[str]]:
        """The path of each variable that has changed. A cache that has grown does not count."""
        paths = [path for at in self._watchlist.changed() for path in self._changed_paths(at)]
        for place, saver in self._savers:
            if not isinstance(saver, Cache | Heirs) and saver.has_changed():
                paths.append(place.path)
        return paths

    def changed_containers(self) -> set[int]:
        """Their positions, for `accept`."""
        return set(self._watchlist.changed())

    def accept(self, positions: Iterable[int]) -> None:
        """Takes what these containers hold now as the state to put back."""
        for at in positions:
            self._watchlist.save(at)

    def restore(self) -> list[str] | None:
        """Puts everything back. Returns the path of something that could not be, if there is any."""
        for at in self._watchlist.changed():
            self._put_back(at)
            self._watchlist.save(at)
        lost = [place for place, saver in self._savers if saver.has_changed() and not saver.restore()]
        if not lost:
            return None
        return lost[0].path

    def _save(self, place: Place, value: Any) -> Iterable[tuple[Any, Any]]:
        """Returns its parts, each with its key."""
        kind = type(value)
        if issubclass(kind, ModuleType):
            return ()
        if issubclass(kind, type):
            return self._save_class(place, value)
        if kind is FunctionType:
            return self._save_function(place, value)
        if issubclass(kind, GENERATORS):
            if not is_global(value):
                self.generators.append((".".join(place.path), value))
            return ()
        return [*self._save_content(place, value), *self._save_attributes(place, value)]

    def _save_content(self, place: Place, value: Any) -> Iterable[tuple[Any, Any]]:
        kind = type(value)
        if issubclass(kind, dict):
            self._watch(place, value)
            items = [pair for pair in dict.items(value) if not _is_bookkeeping(pair[0])]
            return [*items, *((None, key) for key in dict.keys(value))]
        if issubclass(kind, list | deque | set | CellType):
            return enumerate(self._watchlist.saved(self._watch(place, value)))
        if issubclass(kind, tuple):
            return enumerate(tuple.__iter__(value))
        if issubclass(kind, _HOLDERS):
            return _referents(value)
        if not is_known(home_of(kind)) and not issubclass(kind, np.ndarray) and hasattr(value, "__dict__"):
            return ()  # An iterator that is written in Python keeps its position in its attributes.
        saver = saver_for(value)
        if saver is None or (kind is CACHED and value.__module__ not in self._homes):
            return ()
        self._savers.append((place, saver))
        if kind is CACHED:
            return _cached_results(value)
        if issubclass(kind, np.ndarray) and value.dtype == object:
            return enumerate(value.flat)
        return ()

    def _save_attributes(self, place: Place, value: Any) -> Iterator[tuple[Any, Any]]:
        kind = type(value)
        if is_known(home_of(kind)) and top_of(home_of(kind)) not in _LIBRARIES_WITH_DATA:
            return
        yield None, kind
        if issubclass(kind, threading.local):
            yield None, vars(value)
        elif kind.__dictoffset__:
            yield None, object.__getattribute__(value, "__dict__")
        for member in _slots_of(cast(Hashable, kind)):
            slot = Slot(value, member)
            self._savers.append((Place(place, member.__name__), slot))
            yield member.__name__, slot.value

    def _save_class(self, place: Place, kind: type) -> Iterable[tuple[Any, Any]]:
        if home_of(kind) not in self._homes:
            return ()
        names = namespace_of(kind)
        self._classes[self._watch(place, names)] = kind
        items = [pair for pair in names.items() if not _is_bookkeeping(pair[0])]
        return [*items, *((None, base) for base in kind.__bases__)]

    def _save_function(self, place: Place, function: FunctionType) -> Iterable[tuple[Any, Any]]:
        if id(function.__globals__) not in self._namespaces and home_of(function) not in self._homes:
            return [(None, vars(function).get("__wrapped__"))]
        self._watch(place, function)
        if any("__subclasses__" in code.co_names for code in with_inner(function.__code__)):
            self._asks_for_heirs = True
        parts = function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function)
        return enumerate(parts)

    def _watch(self, place: Place, container: Any) -> int:
        self._watchlist.add(container)
        self._places.append(place)
        return len(self._places) - 1

    def _changed_paths(self, at: int) -> list[list[str]]:
        path, container = self._places[at].path, self._watchlist.container(at)
        saved = self._watchlist.saved(at)
        if not isinstance(saved, dict):
            return [path]
        return [Place(self._places[at], key).path for key in changed_keys(container, saved)]

    def _put_back(self, at: int) -> None:
        container, saved = self._watchlist.container(at), self._watchlist.saved(at)
        if at in self._classes or id(container) in self._namespaces:
            for key in changed_keys(container, saved):
                put_back_name(self._classes.get(at), container, saved, key)
        else:
            _refill(container, saved)


def namespace_of(kind: type) -> dict[str, Any]:
    """The dict behind a class's read-only `__dict__`. It is for watching: only `setattr` may change it."""
    [names] = gc.get_referents(vars(kind))
    assert isinstance(names, dict)
    return names


def changed_keys(now: dict[Any, Any], then: dict[Any, Any]) -> list[Any]:
    """Those that came, went, or stand for another object. A submodule that was imported is none of them."""
    absent = object()
    changed = [key for key in then if dict.get(now, key, absent) is not then[key]]
    for key, value in list(dict.items(now)):
        if key not in then and not _is_submodule(now, key, value):
            changed.append(key)
    return [key for key in changed if not _is_bookkeeping(key)]


def put_back_name(kind: type | None, names: dict[str, Any], saved: dict[str, Any], name: str) -> None:
    """In the namespace of a class or, with no class, of a module."""
    if kind is None and name in saved:
        names[name] = saved[name]
    elif kind is None:
        del names[name]
    elif name in saved:
        type.__setattr__(kind, name, saved[name])
    else:
        type.__delattr__(kind, name)


def _refill(container: Any, saved: Any) -> None:
    """By the methods of the plain type, since a subclass may count or refuse."""
    if isinstance(container, OrderedDict):
        OrderedDict.clear(container)
        for key, value in zip(saved[::2], saved[1::2], strict=True):
            OrderedDict.__setitem__(container, key, value)
    elif isinstance(container, dict):
        dict.clear(container)
        dict.update(container, saved)
    elif isinstance(container, list):
        list.__setitem__(container, slice(None), saved)
    elif isinstance(container, set):
        set.clear(container)
        set.update(container, saved)
    elif isinstance(container, deque):
        deque.clear(container)
        deque.extend(container, saved)
    elif isinstance(container, FunctionType):
        container.__code__, container.__defaults__, container.__kwdefaults__ = saved
    elif saved:
        container.cell_contents = saved[0]
    else:
        del container.cell_contents


def _referents(value: Any) -> list[tuple[Any, Any]]:
    return list(enumerate(gc.get_referents(value)))


def _cached_results(function: Any) -> Iterator[tuple[Any, Any]]:
    """With the function itself. The dict in which a cache keeps them is free to grow."""
    for part in gc.get_referents(function):
        if type(part) is dict:
            yield from enumerate(part.values())
        else:
            yield None, part


def _is_bookkeeping(key: Any) -> bool:
    return type(key) is str and key in _BOOKKEEPING


def _is_submodule(names: dict[Any, Any], key: Any, value: Any) -> bool:
    return issubclass(type(value), ModuleType) and home_of(value) == f"{dict.get(names, '__name__')}.{key}"


@functools.lru_cache(1024)
def _slots_of(kind: Any) -> list[Any]:
    declared = (vars(base) for base in kind.__mro__ if "__slots__" in vars(base))
    return [member for names in declared for member in names.values() if type(member) is MemberDescriptorType]
