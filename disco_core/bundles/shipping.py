"""Puts node classes or a function in the blob store, as a model that any worker can load."""

from __future__ import annotations

import inspect
import linecache
import os
import secrets
import sys
import threading
import traceback
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from types import FunctionType, ModuleType
from typing import Any

from msgspec.structs import replace

from disco_core.errors import InputError, StorageError, suggestion
from disco_core.model.code.from_code import CodeModel, Shipment, held
from disco_core.model.code.objects import Objects
from disco_core.model.loading import ModelRef
from disco_core.model.node import Node
from disco_core.provenance.capture import capturing
from disco_core.provenance.excerpts import excerpts_of, imports_in
from disco_core.provenance.identity import identify
from disco_core.provenance.installed import is_users, places_of
from disco_core.provenance.trail import Trail
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.records import checksum, pack, unpack

FUNCTION_SPEC = {
    "simprocs": ["flow"],
    "node-types": {"function": {"class": "function:Function"}},
    "scenario-reader": "function:tables",  # It takes whatever tables there are.
}

_FORMAT, _VERSION = "code", 1
# Payloads find their classes by name, so a process must have one copy of a model at a time.
_loaded: weakref.WeakValueDictionary[str, CodeModel] = weakref.WeakValueDictionary()
_loading = threading.RLock()


class Uncopyable(InputError):
    """The code uses something that cannot go to another process, such as an open file."""


def ship(
    store: BlobStore, code: Any, objects: Objects, name: str, spec: dict[str, Any], folder: str = ""
) -> ModelRef:
    """`code` is a function, or node classes by type, and `objects` are the params that go with it.

    `folder` is where it finds the modules that it imports.
    """
    # The user's other modules are copied if they can be. If not, workers import them.
    for deep in (True, False):
        with capturing(deep) as capturer:
            try:
                capturer.dump((code, objects))
            except Exception as error:
                cause = (
                    f"{name} cannot be sent to a worker, since it uses {_culprit(code, objects)}: {error}."
                )
                continue
        imports = sorted({*capturer.referenced, *imports_in(capturer.codes)})
        places = (place for module in imports for place in places_of(module.partition(".")[0]) if folder)
        files = {each.co_filename for each in capturer.codes}
        shipment = replace(
            _bare(name, spec),
            code=capturer.buffer.getvalue(),
            imports=imports,
            path=[folder] if any(os.path.dirname(place) == folder for place in places) else [],
            texts={file: "".join(linecache.getlines(file)) for file in sorted(files)},
            excerpts=excerpts_of(capturer.functions),
        )
        return _store(store, code, identify((code, objects, spec), deep), shipment)
    raise Uncopyable(f"{cause} Make that inside the model.")


@contextmanager
def holding(
    store: BlobStore, code: Any, objects: Objects, name: str, spec: dict[str, Any]
) -> Iterator[ModelRef]:
    """For the block, a model that runs in this process alone, and that no result has been cached for."""
    ref = _store(store, code, None, _bare(name, spec))
    held[ref.digest] = code, objects
    try:
        yield ref
    finally:
        del held[ref.digest]


def ship_file(store: BlobStore, reference: str) -> ModelRef:
    """Runs the file of `/path/bank.py:bank` afresh, and ships that function."""
    file, _, name = reference.rpartition(":")
    if not os.path.isfile(file):
        raise InputError(f'There is no model "{reference}": no file {file}.')
    with _loading, _on_path(folder := os.path.dirname(file)):
        linecache.checkcache(file)
        module = _run_file(file)
        if not hasattr(module, name):
            raise InputError(f'{file} has no "{name}".{suggestion(name, vars(module))}')
        function = getattr(module, name)
        if not callable(function) or (isinstance(function, type) and issubclass(function, Node)):
            raise InputError(
                f'{file}: "{name}" must be a function. Node classes go in a folder\'s model.yml.'
            )
        return ship(store, function, {}, name, FUNCTION_SPEC, folder)


def load_code(store: BlobStore, ref: ModelRef) -> CodeModel:
    with _loading:
        model = _loaded.get(ref.digest)
        if model and not model._trail.has_changed():
            return model
        if model:
            model._trail.evict()
        try:
            shipment = unpack(_FORMAT, _VERSION, store.get(keys.code(ref.digest)), Shipment)
        except KeyError:
            raise StorageError(f"The store {store.url} has lost the model's code. Run it again.") from None
        model = _loaded[ref.digest] = CodeModel(ref, shipment)
        return model


def _bare(name: str, spec: dict[str, Any]) -> Shipment:
    return Shipment(name, sys.implementation.cache_tag, spec, b"", [], [], {}, {})


def _store(store: BlobStore, code: Any, identity: str | None, shipment: Shipment) -> ModelRef:
    digest = checksum(f"{_VERSION} {shipment.python} {identity or secrets.token_hex()}".encode())
    store.put(keys.code(digest), pack(_FORMAT, _VERSION, shipment))
    return ModelRef(f"{'nodes' if isinstance(code, dict) else 'function'}:{digest}", digest)


def _run_file(file: str) -> ModuleType:
    """As a module that nothing else can import, so that all of it is copied."""
    trail = Trail(None, {}, {})
    trail.follow([file])
    for name in sorted(trail.standard):
        if os.path.isfile(clash := os.path.join(os.path.dirname(file), f"{name}.py")):
            raise InputError(f'{clash}: Python has a module "{name}" of its own. Rename the file.')
    trail.evict()
    module = ModuleType(f"_disco_file_{secrets.token_hex(4)}")
    module.__file__, sys.modules[module.__name__] = file, module
    try:
        source = SourceFileLoader(module.__name__, file).get_data(file)
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = error.__traceback__ and error.__traceback__.tb_next
        details = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise InputError(f"{file} cannot be imported.\n{details}") from None
    finally:
        del sys.modules[module.__name__]
    return module


@contextmanager
def _on_path(folder: str) -> Iterator[None]:
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def _culprit(code: Any, objects: Objects) -> str:
    """The variable that cannot be copied, looked for among the params and those that the code names."""
    for name, values in objects.items():
        if identify(values, deep=False) is None:
            return f'the param "{name}"'
    pending, seen = [*code.values()] if isinstance(code, dict) else [code], set()
    for found in pending:
        if id(found) in seen:
            continue
        seen.add(id(found))
        for name, value in _named_by(found).items():
            if isinstance(value, type | FunctionType):
                pending += (
                    [value] if is_users(value.__module__) or value.__module__ not in sys.modules else []
                )
            elif identify(value, deep=False) is None:
                return f'"{name}"'
    return "something that cannot be copied"


def _named_by(found: Any) -> dict[str, Any]:
    if isinstance(found, FunctionType):
        variables = inspect.getclosurevars(found)
        return {**variables.globals, **variables.nonlocals}
    return {name: value for name, value in getattr(found, "__dict__", {}).items() if name[:2] != "__"}
