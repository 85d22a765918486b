"""A model with no folder: node classes or a function, as they were captured in someone's session."""

from __future__ import annotations

import copy
import inspect
import linecache
import os
import sys
import weakref
from collections.abc import Mapping
from functools import cached_property
from itertools import count
from pathlib import PurePath
from types import ModuleType
from typing import Any

import msgspec

from disco_core.errors import InputError
from disco_core.kernel.shapes import declare
from disco_core.model.code.function_node import PROVIDED, FunctionNode
from disco_core.model.code.objects import objects_in
from disco_core.model.dependencies.callers import watch_files
from disco_core.model.dependencies.capture import Loaded, load
from disco_core.model.dependencies.trail import Trail
from disco_core.model.isolation.carrying import NO_CHANGES
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.process import Origin, process
from disco_core.model.loading import Model, ModelRef
from disco_core.model.numba_cache import use_numba_cache
from disco_core.model.spec import NO_DURATION, ModelSpec
from disco_core.storage.cache import cache_folder


class Shipment(msgspec.Struct, frozen=True):
    """All that a worker needs.

    `code` is the function or the node classes by type, the params that are objects, and the caller's changes.
    """

    name: str
    python: str
    spec: dict[str, Any]
    code: bytes
    imports: list[str]
    path: list[str]
    """Folders that the imports need on the search path."""
    texts: dict[str, str]
    """The lines that the code came from, by its file's name, for tracebacks."""
    root: str = ""
    """From an archive: the folder in which the files that it read lie again, under their former paths."""
    copied: dict[str, str] = {}
    """The file of each module that came by value, by its name."""


class CodeModel(Model):
    """Its digest is the identity of its code. What that imports and reads is followed as for any model."""

    def __init__(self, ref: ModelRef, shipment: Shipment) -> None:
        if shipment.python != sys.implementation.cache_tag:
            raise InputError(
                f"{shipment.name} was captured by {shipment.python}, and cannot run on "
                f"{sys.implementation.cache_tag}. Give the workers the same Python."
            )
        self.spec = ModelSpec.model_validate(shipment.spec | {"name": shipment.name})
        self.ref, self.digest, self.files = ref, ref.digest, []
        self.folder = cache_folder() / "code"
        self._shipment, self._isolations = shipment, []
        self._sources = {file: text.encode(errors="replace") for file, text in shipment.texts.items()}
        self._version, self._module = ref.digest, ModuleType(f"_disco_{ref.digest[:16]}")
        process.make_room()
        self._trail = Trail(None, {}, {})
        watch_files(shipment.texts, self._trail)
        self.activate()
        self._trail.follow(shipment.imports)
        if self._trail.holds_old_code():
            self._trail.evict()
        self._version = self._version_with(self._trail.dependencies())
        self.activate()
        for file, text in shipment.texts.items():
            if text and not linecache.getlines(file):
                linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
        self._loaded = _load(shipment)
        self._code, self._objects = self._loaded.value[:2]
        if ref.is_function:
            self.node_classes = {"function": self._function_node()}
        else:
            self._adopt()
            self.node_classes = {name: self._checked(kind) for name, kind in self._code.items()}

    def activate(self) -> None:
        """Makes this the model that `import`, pickle and numba see."""
        use_numba_cache(self.folder, self._version)
        if (path := self._shipment.path) and sys.path[: len(path)] != path:
            sys.path[:] = [*path, *(folder for folder in sys.path if folder not in path)]
        if not self.ref.is_function:
            sys.modules[self._module.__name__] = self._module

    def resolve(self, reference: str) -> Any:
        """Raises InputError: it has no model.yml that could name anything."""
        raise InputError(f'{self._shipment.name} has no "{reference}".')

    @cached_property
    def _initializers(self) -> list[Any]:
        if not self.ref.is_function:
            return super()._initializers

        def stand_in() -> None: ...

        named = inspect.signature(self._code).parameters.values()
        params = [each for each in named if each.name not in PROVIDED]
        first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
        stand_in.__signature__ = inspect.Signature([first, *params])  # type: ignore[attr-defined]
        return [stand_in]

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        """As for any model. A label is not judged as the text that it is."""
        return super().check_params({**params, **dict.fromkeys(objects_in(params, self._objects))})

    def _copy_params(self, params: dict[str, Any]) -> dict[str, Any]:
        # A function gets the objects themselves, which are put back after each call.
        objects = {} if self.ref.is_function else objects_in(params, self._objects)
        return super()._copy_params(params) | (objects and copy.deepcopy(objects))

    def check(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
        """Raises InputError if the function needs a duration that the experiment lacks."""
        if not self.ref.is_function:
            return []
        name, named = self._shipment.name, inspect.signature(self._code).parameters
        is_timed = duration != NO_DURATION
        if not is_timed and "duration" in named and named["duration"].default is inspect.Parameter.empty:
            raise InputError(f"{name} takes a duration, so the experiment must give one.")
        # A warm-up cannot be given without a duration. Every function's scenario has three tables of its own.
        given = {"duration": is_timed and not warmup, "warmup": warmup, "tables": len(scenario.tables) > 3}
        unseen = (each for each, is_given in given.items() if is_given and each not in named)
        return [
            f'{name} has no argument "{each}", so it never sees what the experiment gives.' for each in unseen
        ]

    def _origin(self) -> Origin:
        changes = next(iter(self._loaded.value[2:]), NO_CHANGES)
        objects = {self._shipment.name: self._code, "params": self._objects, "changes": changes}
        modules = [*self._loaded.modules, self._module]
        return Origin(modules, objects, self._importable(), changes)

    def _importable(self) -> dict[str, ModuleType]:
        """The modules that came by value, each with all its definitions, which pickle finds by name."""
        files = self._shipment.copied
        importable = {each.__name__: each for each in self._loaded.modules if each.__name__ in files}
        for name, module in importable.items():
            if files[name]:
                vars(module).setdefault("__file__", files[name])
        for made in self._loaded.made:
            if made.__module__ in importable and made.__qualname__.isidentifier():
                vars(importable[made.__module__]).setdefault(made.__qualname__, made)
        return importable

    def _function_node(self) -> type[FunctionNode]:
        members = {"function": staticmethod(self._code), "objects": self._objects}
        return type("Function", (FunctionNode,), members | {"signature": inspect.signature(self._code)})

    def _adopt(self) -> None:
        """Gives each class and function a module to be found in, as payloads and checkpoints need."""
        for made in self._loaded.made:
            stem = made.__name__.strip("<>")
            names = (stem + f"_{number}" * (number > 1) for number in count(1))
            if isinstance(made, type) or "." not in made.__qualname__.rpartition("<locals>.")[2]:
                made.__module__ = self._module.__name__
                made.__qualname__ = next(name for name in names if not hasattr(self._module, name))
                setattr(self._module, made.__qualname__, made)
        for made in self._loaded.made:
            if getattr(made, "compiled_payload", Any) is not Any:
                declare(made.compiled_payload)
        weakref.finalize(self, _unregister, self._module)

    def _checked(self, kind: Any) -> Any:
        if problems := [f"{kind.__name__} {problem}" for problem in self._hook_problems(kind)]:
            raise InputError(*problems)
        return kind


def load_shipment(shipment: Shipment) -> Loaded:
    """A new copy of its code. Raises InputError if this process cannot make one."""
    try:
        with fixed_chance():
            return load(shipment.code)
    except Exception as error:
        raise InputError(f"{shipment.name} cannot be loaded here: {type(error).__name__}: {error}") from error


def _load(shipment: Shipment) -> Loaded:
    loaded = load_shipment(shipment)
    for module in loaded.modules if shipment.root else ():
        _redirect(vars(module), shipment.root)
    return loaded


def _redirect(variables: dict[str, Any], root: str) -> None:
    """Points `__file__`, and the globals that were made of it, at the archive's copies."""
    for name, value in variables.items():
        if isinstance(value, str | PurePath) and (path := str(value)).startswith("/") and path.strip("/"):
            is_copied = name == "__file__" or os.path.exists(root + path)
            variables[name] = type(value)(root + path) if is_copied else value


def _unregister(module: ModuleType) -> None:
    if sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]
