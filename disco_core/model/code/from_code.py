"""A model with no folder: node classes or a function, as they were captured in someone's session."""

from __future__ import annotations

import copy
import inspect
import linecache
import os
import sys
import weakref
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

import msgspec

from disco_core.errors import InputError, StorageError
from disco_core.findings import Findings
from disco_core.kernel.shapes import declare
from disco_core.model.code.function_node import PROVIDED, FunctionNode
from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.code.stored_arrays import map_array
from disco_core.model.dependencies.callers import watch_files
from disco_core.model.dependencies.reach import reach_of
from disco_core.model.dependencies.revival import Loaded, load
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.interface import Model, ModelRef, code_version
from disco_core.model.isolation.carrying import NO_CHANGES
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.process import Origin, process
from disco_core.model.node import Node
from disco_core.model.numba_cache import use_numba_cache
from disco_core.model.spec import NO_DURATION, ModelSpec
from disco_core.storage.blobs import BlobStore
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
    arrays: list[str] = []
    """The digests of its large arrays, each of which is a blob of its own."""
    is_held: bool = False
    """Whether it could not be copied whole, and runs in the caller's process alone."""


class CodeModel(Model):
    """Its digest is the identity of its code. What that imports and reads is followed as for any model.

    `version` names its place in numba's cache.
    """

    def __init__(
        self, ref: ModelRef, shipment: Shipment, loaded: Loaded, tracker: Tracker, version: str
    ) -> None:
        spec = ModelSpec.model_validate(shipment.spec | {"name": shipment.name})
        sources = {file: text.encode(errors="replace") for file, text in shipment.texts.items()}
        super().__init__(spec, ref, _numba_folder(), tracker, sources)
        tracker.captured = shipment.code
        self._shipment, self._loaded, self._version = shipment, loaded, version
        self._code, self._objects = loaded.value[:2]
        self._modules = list(loaded.modules)
        self.node_classes = self._find_classes()

    def activate(self) -> None:
        """Makes this the model that `import` and numba see."""
        _activate(self._shipment, self._version)

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        """As for any model. A label is not judged as the text that it is."""
        return super().check_params({**params, **dict.fromkeys(objects_in(params, self._objects))})

    def _find_classes(self) -> dict[str, type[Node]]:
        raise NotImplementedError

    def _origin(self) -> Origin:
        changes = next(iter(self._loaded.value[2:]), NO_CHANGES)
        objects = {self._shipment.name: self._code, "params": self._objects, "changes": changes}
        return Origin(self._modules, objects, self._importable(), changes)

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


class FunctionModel(CodeModel):
    """A function, which one node calls. It gets the params that are objects as they are."""

    def findings(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> Findings:
        """Warns of what the function never sees. Raises InputError if it needs a duration, and has none."""
        name, named = self._shipment.name, inspect.signature(self._code).parameters
        is_timed = duration != NO_DURATION
        if not is_timed and "duration" in named and named["duration"].default is inspect.Parameter.empty:
            raise InputError(f"{name} takes a duration, so the experiment must give one.")
        # The monitors heed a warm-up. Every function's scenario has three tables of its own.
        given = {"duration": is_timed and not warmup, "warmup": warmup, "tables": len(scenario.tables) > 3}
        if "simpy" in reach_of(self._shipment.imports):
            del given["warmup"]
        unseen = (each for each, is_given in given.items() if is_given and each not in named)
        warnings = [
            f'{name} has no argument "{each}", so it never sees what the experiment gives.' for each in unseen
        ]
        return Findings.of(warnings)

    @cached_property
    def _initializers(self) -> list[Any]:
        def stand_in() -> None: ...

        named = inspect.signature(self._code).parameters.values()
        params = [each for each in named if each.name not in PROVIDED]
        first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
        stand_in.__signature__ = inspect.Signature([first, *params])  # type: ignore[attr-defined]
        return [stand_in]

    def _find_classes(self) -> dict[str, type[Node]]:
        members = {
            "function": staticmethod(self._code),
            "objects": self._objects,
            "signature": inspect.signature(self._code),
        }
        return {"function": type("Function", (FunctionNode,), members)}


class NodesModel(CodeModel):
    """Node classes by type. They get a module to be found in, as payloads and checkpoints need."""

    def activate(self) -> None:
        """Makes this the model that `import`, pickle and numba see."""
        super().activate()
        sys.modules[self._module.__name__] = self._module

    def params_for_node(self, params: dict[str, Any]) -> dict[str, Any]:
        """A copy, with a copy of the object in place of each label."""
        copied = super().params_for_node(params)
        objects = objects_in(params, self._objects)
        if objects:
            copied |= copy.deepcopy(objects)
        return copied

    def _find_classes(self) -> dict[str, type[Node]]:
        self._module = ModuleType(f"_disco_{self.digest[:16]}")
        self._modules.append(self._module)
        weakref.finalize(self, _unregister, self._module)
        for made in self._loaded.made:
            if isinstance(made, type) or "." not in made.__qualname__.rpartition("<locals>.")[2]:
                self._adopt(made)
        if self._loaded.made:
            self.activate()
        for made in self._loaded.made:
            if getattr(made, "compiled_payload", Any) is not Any:
                declare(made.compiled_payload)
        for kind in self._code.values():
            self._check_hooks(kind, kind.__name__)
        return dict(self._code)

    def _adopt(self, made: Any) -> None:
        name = stem = made.__name__.strip("<>")
        number = 1
        while hasattr(self._module, name):
            number += 1
            name = f"{stem}_{number}"
        made.__module__, made.__qualname__ = self._module.__name__, name
        setattr(self._module, name, made)


def model_as_shipped(ref: ModelRef, shipment: Shipment, code: Any, objects: Objects) -> CodeModel:
    """The model around the caller's own objects. It serves to check an experiment, and never to run it."""
    return _class_of(ref)(ref, shipment, Loaded((code, objects), [], []), Tracker(None, {}, {}), ref.digest)


def model_of_shipment(store: BlobStore, ref: ModelRef, shipment: Shipment) -> CodeModel:
    """The model around a new copy of the code. Raises InputError if this process cannot make one."""
    if shipment.python != sys.implementation.cache_tag:
        raise InputError(
            f"{shipment.name} was captured by {shipment.python}, and cannot run on "
            f"{sys.implementation.cache_tag}. Give the workers the same Python."
        )
    process.make_room()
    tracker = Tracker(None, {}, {})
    tracker.has_callers_modules = shipment.is_held
    watch_files(shipment.texts, tracker)
    _activate(shipment, ref.digest)
    tracker.follow(shipment.imports)
    if tracker.holds_old_code():
        tracker.evict()
    version = code_version(ref.digest, tracker.dependencies())
    _activate(shipment, version)
    for file, text in shipment.texts.items():
        if text and not linecache.getlines(file):
            linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    loaded = load_shipment(store, shipment)
    if shipment.root:
        for module in loaded.modules:
            _redirect(vars(module), shipment.root)
    model = _class_of(ref)(ref, shipment, loaded, tracker, version)
    model.activate()
    return model


def load_shipment(store: BlobStore, shipment: Shipment) -> Loaded:
    """A new copy of its code. Raises InputError if this process cannot make one."""
    try:
        with fixed_chance():
            return load(shipment.code, partial(map_array, store))
    except StorageError:
        raise
    except Exception as error:
        raise InputError(f"{shipment.name} cannot be loaded here: {type(error).__name__}: {error}") from error


def _class_of(ref: ModelRef) -> type[CodeModel]:
    if ref.is_function:
        return FunctionModel
    return NodesModel


def _numba_folder() -> Path:
    return cache_folder() / "code"


def _activate(shipment: Shipment, version: str) -> None:
    use_numba_cache(_numba_folder(), version)
    path = shipment.path
    if sys.path[: len(path)] != path:
        sys.path[:] = [*path, *(folder for folder in sys.path if folder not in path)]


def _redirect(variables: dict[str, Any], root: str) -> None:
    """Points `__file__`, and the globals that were made of it, at the archive's copies."""
    for name, value in variables.items():
        if not isinstance(value, str | PurePath):
            continue
        path = str(value)
        is_absolute = path.startswith("/") and path.strip("/")
        if is_absolute and (name == "__file__" or os.path.exists(root + path)):
            variables[name] = type(value)(root + path)


def _unregister(module: ModuleType) -> None:
    if sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]
