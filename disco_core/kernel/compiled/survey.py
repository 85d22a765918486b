"""Finds the code that a handler can reach, and the attributes that this code may use."""

from __future__ import annotations

import dis
import hashlib
import inspect
import marshal
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


class Survey:
    """It goes by names alone, so it may find too much; what is never used is never compiled.

    `methods` may be properties or static. `functions` are the model's own, outside the class, and those
    of the engine that say `is_compilable`.
    """

    def __init__(self, kind: Any) -> None:
        self.methods: dict[str, Any] = {"on_events": kind.on_events}
        self.functions: list[FunctionType] = []
        self.uncompiled: set[str] = set()
        self.assigned: set[str] = set()
        self._folder = Path(kind.on_events.__code__.co_filename).parent
        names, reached = set(), [kind.on_events]
        for function in reached:
            own = self._scan(function.__code__)
            names |= own
            for name in sorted(own - self.methods.keys()):
                member = inspect.getattr_static(kind, name, None)
                if getattr(member, "is_uncompiled", False):
                    self.uncompiled.add(name)
                elif function_of(member):
                    self.methods[name] = member
                    reached.append(function_of(member))
            for helper in _globals_named(function, sorted(own)):
                if helper not in reached and self._is_own(helper):
                    self.functions.append(helper)
                    reached.append(helper)
        self.names = sorted(names - self.methods.keys() - self.uncompiled)
        # Version 2 writes the same bytes whatever the process has interned.
        self.digest = hashlib.sha256(marshal.dumps([each.__code__ for each in reached], 2)).hexdigest()

    def _scan(self, code: CodeType) -> set[str]:
        self.assigned |= {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"}
        inner = [self._scan(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
        return set(code.co_names).union(*inner)

    def _is_own(self, value: Any) -> bool:
        if getattr(value, "is_compilable", False):
            return True
        file = Path(value.__code__.co_filename)
        return (
            file.is_relative_to(self._folder) and "site-packages" not in file.parts[len(self._folder.parts) :]
        )


def function_of(member: Any) -> Any:
    """The model's function behind a member of a class."""
    function: Any = member
    if isinstance(member, property):
        function = member.fget
    elif isinstance(member, staticmethod):
        function = member.__func__
    if not isinstance(function, FunctionType) or function.__module__.startswith("disco_core."):
        return None
    return function


def _globals_named(function: FunctionType, names: list[str]) -> Iterator[FunctionType]:
    for value in map(function.__globals__.get, names):
        candidates = [value]
        if isinstance(value, ModuleType):
            candidates = [vars(value).get(name) for name in names]
        for found in candidates:
            if isinstance(found, FunctionType):
                yield found
