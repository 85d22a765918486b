"""The public names of a known library, which is all of it that a patch can replace."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from types import MethodType, ModuleType
from typing import Any

from disco_core.model.dependencies.installed import places_of
from disco_core.model.dependencies.libraries import FILE_MODULE, is_known, top_of
from disco_core.model.dependencies.reach import home_of, names_of
from disco_core.model.isolation.snapshot import changed_keys, namespace_of, put_back_name
from disco_core.model.isolation.watchlist import Watchlist

_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_DEEPEST_MODULE = 2

Namespace = tuple[tuple[str, ...], type | None, dict[str, Any]]
"""The path to a module or a class, the class if it is one, and its names."""


def public_namespaces(modules: Iterable[ModuleType]) -> Iterator[Namespace]:
    """Of one library: its upper modules, and the classes that they show."""
    seen: set[int] = set()
    for module in modules:
        names = names_of(module)
        parts = names["__name__"].split(".")
        if len(parts) > _DEEPEST_MODULE or any(part.startswith("_") for part in parts):
            continue
        yield (names["__name__"],), None, names
        for name, value in list(names.items()):
            is_class = issubclass(type(value), type) and not name.startswith("_") and id(value) not in seen
            if is_class and _can_change(value) and top_of(home_of(value)) == parts[0]:
                seen.add(id(value))
                yield (names["__name__"], name), value, namespace_of(value)


def foreign_names(modules: Iterable[ModuleType]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The path and the value of each name in a library that stands for code from no known library."""
    for path, _, names in public_namespaces(modules):
        for name, value in list(names.items()):
            if isinstance(name, str) and is_foreign(value):
                yield (*path, name), value


def is_foreign(value: Any) -> bool:
    """Whether it is a function or a class of the user's or of an unknown package, or wraps one."""
    kind = type(value)
    if kind in (staticmethod, classmethod, MethodType):
        return is_foreign(value.__func__)
    if kind is property:
        return is_foreign(value.fget)
    if kind in (functools.partial, functools.partialmethod):
        return is_foreign(value.func)
    if kind.__name__ in ("Accessor", "CachedAccessor") and top_of(home_of(kind)) == "pandas":
        return is_foreign(value._accessor)
    if not callable(value) or issubclass(kind, ModuleType):
        return False
    home = home_of(value)
    if is_known(home):
        return home == "unittest.mock"
    return _is_importable(top_of(home))


def _is_importable(top: str) -> bool:
    """Compiled modules, a debugger's, and functions made from text bear names that lead nowhere."""
    if top in ("__main__", FILE_MODULE):
        return True
    return bool(top) and any("/_vendor" not in place for place in places_of(top))


def _can_change(kind: type) -> bool:
    return kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE


class Patches:
    """Undoes the patches that are made to one library. What the library does to itself is left alone."""

    def __init__(self) -> None:
        self._watchlist = Watchlist()
        self._namespaces: list[Namespace] = []
        self._seen: set[int] = set()

    def extend(self, modules: Iterable[ModuleType]) -> None:
        """Adds those of its modules that were not met before."""
        for namespace in public_namespaces(modules):
            if id(namespace[2]) not in self._seen:
                self._seen.add(id(namespace[2]))
                self._namespaces.append(namespace)
                self._watchlist.add(namespace[2])

    def changed_containers(self) -> set[int]:
        """Their positions, for `accept`."""
        return set(self._watchlist.changed())

    def accept(self, positions: Iterable[int]) -> None:
        """Takes what these namespaces hold now as the state to put back."""
        for at in positions:
            self._watchlist.save(at)

    def changes(self) -> list[list[str]]:
        """The path of each name that has been patched."""
        changed = self._watchlist.changed()
        return [[*self._namespaces[at][0], name] for at in changed for name in self._patched(at)]

    def restore(self) -> None:
        for at in self._watchlist.changed():
            _, kind, names = self._namespaces[at]
            for name in self._patched(at):
                put_back_name(kind, names, self._watchlist.saved(at), name)
            self._watchlist.save(at)

    def _patched(self, at: int) -> Iterator[str]:
        names, saved = self._namespaces[at][2], self._watchlist.saved(at)
        for name in changed_keys(names, saved):
            old = saved.get(name)
            is_replaced = not str(name).startswith("_") and (callable(old) or type(old) in (int, float))
            if is_replaced or is_foreign(names.get(name)):
                yield name
