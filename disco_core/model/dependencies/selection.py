"""Which variables of a user's modules some code can use, so that no other one travels with it."""

from __future__ import annotations

import dis
import importlib.util
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any

_ATTRIBUTE_STEPS = frozenset({"LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "DELETE_ATTR"})
_IMPORTS_BY_NAME = frozenset({"import_module", "__import__", "modules"})


@dataclass
class Selection:
    """What a capture takes. Unless `deep`, only what `__main__` or a function defines goes by value."""

    deep: bool
    shared: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """By id, the objects that belong to a module which the worker imports, each with its path there."""
    words: set[str] = field(default_factory=set)
    """All the names in the code."""
    bare: set[str] = field(default_factory=set)
    """Those whose value it uses as a whole, and not just for an attribute."""
    aliases: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """By module, the names that the code knows it under."""
    shared_memory: dict[int, Any] = field(default_factory=dict)
    """By id, the arrays whose views stay views."""
    stand_in_for: Callable[[str], str | None] = lambda text: None
    """For a text that holds a password, what is stored in its place."""
    is_learnt: bool = False
    holder: str = ""
    """If set, what cannot be copied stays in this process, under this key of `capture.held`."""

    @property
    def imports_by_name(self) -> bool:
        """Whether the code may import modules whose names it computes."""
        return not self.words.isdisjoint(_IMPORTS_BY_NAME)

    def takes(self, module: str, name: str) -> bool:
        """Whether a variable of a module goes along. All do if the module is passed around as a value."""
        if name in self.words or self.imports_by_name:
            return True
        return not self.aliases[module].isdisjoint(self.bare) or (self.is_learnt and not self.aliases[module])

    def learn(self, functions: Iterable[FunctionType]) -> None:
        """Widens the selection to all that these functions can use."""
        self.is_learnt = True
        for function in functions:
            for name, value in _variables_of(function):
                if isinstance(value, ModuleType):
                    self.aliases[value.__name__].add(name)
            for code in with_inner(function.__code__):
                self._learn_code(code)

    def _learn_code(self, code: CodeType) -> None:
        self.words.update(code.co_names)
        for text in (constant for constant in code.co_consts if isinstance(constant, str)):
            self.words.update(re.findall(r"\{\w*\.(\w+)", text))  # As in "{config.RATE}".format.
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        imported = ""
        for step, following in pairwise(steps):
            if step.opname == "IMPORT_NAME":
                imported = step.argval
            if step.opname.startswith("IMPORT_") and following.opname.startswith("STORE_"):
                bound = {following.argval} if isinstance(following.argval, str) else set(following.argval)
                self._bind(imported, step, bound)
            elif "LOAD_" in step.opname and step.opname != "LOAD_CONST":
                names = list(step.argval) if isinstance(step.argval, tuple) else [step.argval]
                self.bare.update(names[:-1] if following.opname in _ATTRIBUTE_STEPS else names)

    def _bind(self, imported: str, step: dis.Instruction, names: set[str]) -> None:
        package = imported.partition(".")[0]
        self.aliases[imported].add(imported)  # Its import alone does not pass it around.
        if step.opname == "IMPORT_NAME":
            self.aliases[package] |= names
        else:
            self.aliases[f"{imported}.{step.argval}"] |= names
            self.aliases[f"{package}.{step.argval}"] |= names


def with_inner(code: CodeType) -> list[CodeType]:
    """The code, and that of the functions and classes which it defines."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [code, *(each for constant in inner for each in with_inner(constant))]


def imports_in(functions: Iterable[FunctionType]) -> Iterator[str]:
    """The modules that they import as they run. The last part of a name may be something in a module."""
    for function in functions:
        for code in with_inner(function.__code__):
            if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
                yield from _imports_of(code, function.__globals__.get("__package__"))


def _imports_of(code: CodeType, package: str | None) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    module = ""
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            module = ""
            with suppress(ImportError):
                module = importlib.util.resolve_name("." * steps[at - 2].argval + step.argval, package)
                yield module
        elif step.opname == "IMPORT_FROM" and module:
            yield f"{module}.{step.argval}"


def _variables_of(function: FunctionType) -> Iterator[tuple[str, object]]:
    yield from list(function.__globals__.items())
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            yield name, cell.cell_contents
