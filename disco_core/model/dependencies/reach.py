"""The packages that a model's code can get at, as this process has them loaded."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from disco_core.model.dependencies.imports import imported_by
from disco_core.model.dependencies.libraries import is_known, top_of

# A larger package imports all sorts of things in functions that a model never calls.
_SMALL_PACKAGE_MODULES = 30


def names_of(module: ModuleType) -> dict[str, Any]:
    """A module's variables. Unlike `vars`, it does not wake a module that loads itself on first use."""
    names: dict[str, Any] = object.__getattribute__(module, "__dict__")
    return names


def loaded_modules(tops: Iterable[str]) -> dict[str, list[ModuleType]]:
    """For each of these packages that is loaded, its modules in order of name."""
    wanted = set(tops)
    loaded = sys.modules.copy()
    packages: dict[str, list[ModuleType]] = {}
    for name in sorted(name for name in loaded if top_of(name) in wanted):
        module = loaded[name]
        if issubclass(type(module), ModuleType) and names_of(module).get("__name__") == name:
            packages.setdefault(top_of(name), []).append(module)
    return packages


def reach_of(modules: Iterable[str]) -> set[str]:
    """The packages of these modules, and those that they use in turn. A known library leads no further."""
    reached: set[str] = set()
    found = set(map(top_of, modules))
    while found:
        reached |= found
        unknown = {top for top in found if not is_known(top) and top != "__main__"}
        packages = loaded_modules(unknown).values()
        found = {top_of(used) for package in packages for used in _used_by(package)} - reached
    return reached - {"", "__main__"}


def _used_by(package: list[ModuleType]) -> Iterator[str]:
    for module in package:
        names = names_of(module)
        for value in list(names.values()):
            yield home_of(value)
        if len(package) <= _SMALL_PACKAGE_MODULES:
            yield from filter(sys.modules.__contains__, _imported_in(names.get("__file__")))


def home_of(value: Any) -> str:
    """The name of a module, or of the one that defines a function, a class or an object's class."""
    kind = type(value)
    if issubclass(kind, ModuleType):
        home = names_of(value).get("__name__")
    elif kind is FunctionType:
        home = value.__globals__.get("__name__")  # A wrapper bears the `__module__` of what it wraps.
    elif issubclass(kind, type):
        home = getattr(value, "__module__", None)
    else:
        home = kind.__module__
    if not isinstance(home, str):
        return ""
    return home


@cache
def _imported_in(file: str | None) -> set[str]:
    if file and file.endswith(".py"):
        with suppress(OSError):
            return set(map(top_of, imported_by(Path(file).read_bytes())))
    return set()
