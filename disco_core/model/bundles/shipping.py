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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from msgspec.structs import replace

from disco_core.errors import InputError, StorageError, suggestion
from disco_core.model.bundles.privacy import spelt_in_code
from disco_core.model.code.from_code import Shipment, load_shipment, model_as_shipped, model_of_shipment
from disco_core.model.code.objects import Objects
from disco_core.model.code.packing import Packed, callers_changes, pack_changes, pack_code, pack_held
from disco_core.model.code.stored_arrays import store_arrays
from disco_core.model.dependencies.capture import held
from disco_core.model.dependencies.excerpts import excerpts_of
from disco_core.model.dependencies.identity import identify
from disco_core.model.dependencies.installed import is_users
from disco_core.model.dependencies.libraries import FILE_MODULE, is_known
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.interface import Model, ModelRef
from disco_core.model.isolation.carrying import NO_CHANGES, Changes, Uncopyable, with_derived
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.process import process
from disco_core.model.loading import reload_model
from disco_core.model.node import Node
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.records import Damaged, checksum, pack, unpack

FUNCTION_SPEC = {
    "simprocs": ["flow"],
    "node-types": {"function": {"class": "function:Function"}},
    "scenario-reader": "function:tables",  # It takes whatever tables there are.
}

_FORMAT, _VERSION = "code", 1
# Payloads find their classes by name, so a process must have one copy of a model at a time.
_loaded: weakref.WeakValueDictionary[str, Model] = weakref.WeakValueDictionary()
_shipped: weakref.WeakValueDictionary[str, Model] = weakref.WeakValueDictionary()
_imported_under: weakref.WeakKeyDictionary[Tracker, str | None] = weakref.WeakKeyDictionary()
"""For a folder's model, the identity of the caller's changes when its modules were imported."""
_loading = threading.RLock()


def ship(
    store: BlobStore, code: Any, objects: Objects, name: str, spec: dict[str, Any], folder: str = ""
) -> Model:
    """`code` is a function, or node classes by type, and `objects` are the params that go with it.

    `folder` is where it finds the modules that it imports. The model that comes back is for checking an
    experiment, and `open_code` finds it for as long as somebody holds it.
    """
    return _store(store, code, objects, _pack(code, objects, name, spec), _bare(name, spec), folder)


def ship_changes(store: BlobStore, model: Model) -> str:
    """Stores what the caller has changed in the modules that a folder's model uses, and returns its digest.

    That is empty if there is nothing. Raises Uncopyable for a change that no worker can be given.
    """
    changes = callers_changes(model.tracker)
    settings = identify(changes.decisive)
    if _imported_under.setdefault(model.tracker, settings) != settings:
        model = reload_model(model)  # Its modules may have copied a setting as it was then.
        changes = callers_changes(model.tracker)
        _imported_under[model.tracker] = identify(changes.decisive)
    if changes.decisive == NO_CHANGES:
        return ""
    others = model.tracker.other_modules()
    own = [module for name, module in model.tracker.modules().items() if name not in others]
    data, identity = pack_changes(with_derived(changes, own, model.ref.location))
    digest = _digest(identity)
    store.put(keys.code(digest), pack(_FORMAT, _VERSION, replace(_bare("changes", {}), code=data)))
    return digest


def load_changes(store: BlobStore, digest: str) -> Changes:
    """What `ship_changes` has stored."""
    changes: Changes = load_shipment(store, _shipment(store, digest)).value
    return changes


def _pack(code: Any, objects: Objects, name: str, spec: dict[str, Any]) -> Packed:
    """The user's other modules are copied if they can be. If not, workers import them."""
    with suppress(Exception):
        return pack_code(code, objects, spec, deep=True)
    try:
        return pack_code(code, objects, spec, deep=False)
    except InputError:
        raise
    except Exception as error:
        cause = f"{name} cannot be sent to a worker, since it uses {_culprit(code, objects)}: {error}."
        raise Uncopyable(f"{cause} Make that inside the model.") from None


@contextmanager
def holding(
    store: BlobStore, code: Any, objects: Objects, name: str, spec: dict[str, Any]
) -> Iterator[Model]:
    """For the block, a model that runs in this process alone, and that no result has been cached for."""
    holder = secrets.token_hex(8)
    try:
        bare = replace(_bare(name, spec), is_held=True)
        yield _store(store, code, objects, pack_held(code, objects, holder), bare)
    finally:
        held.pop(holder, None)


def ship_file(store: BlobStore, reference: str) -> Model:
    """Runs the file of `/path/bank.py:bank` afresh, and ships that function."""
    file, _, name = reference.rpartition(":")
    if not os.path.isfile(file):
        raise InputError(f'There is no model "{reference}": no file {file}.')
    folder = os.path.dirname(file)
    with _loading, _on_path(folder):
        linecache.checkcache(file)
        process.make_room()
        module = _run_file(file)
        if not hasattr(module, name):
            raise InputError(f'{file} has no "{name}".{suggestion(name, vars(module))}')
        function = getattr(module, name)
        if not callable(function) or (isinstance(function, type) and issubclass(function, Node)):
            raise InputError(
                f'{file}: "{name}" must be a function. Node classes go in a folder\'s model.yml.'
            )
        return ship(store, function, {}, name, FUNCTION_SPEC, folder)


def code_keys(get: Callable[[str], bytes], digest: str) -> list[str]:
    """The keys of all the blobs of shipped code, its own first. `get` reads a blob.

    If that is lost or damaged, there is only its own.
    """
    arrays: list[str] = []
    with suppress(KeyError, Damaged):
        arrays = unpack(_FORMAT, _VERSION, get(keys.code(digest)), Shipment).arrays
    return [keys.code(each) for each in (digest, *arrays)]


def spelt_passwords(stored: bytes) -> dict[Path, str]:
    """The files from which stored code has taken a password as it is written there, each with the reason."""
    shipment = unpack(_FORMAT, _VERSION, stored, Shipment)
    return spelt_in_code(shipment.texts, shipment.code)


def open_code(store: BlobStore, ref: ModelRef) -> Model:
    """Stored code, for checking an experiment. What this process has just shipped is not loaded again."""
    return _shipped.get(ref.digest) or load_code(store, ref)


def load_code(store: BlobStore, ref: ModelRef) -> Model:
    """This process's copy of stored code, for running it. Raises InputError if it cannot be loaded."""
    with _loading:
        model = _loaded.get(ref.digest)
        if model and not model.tracker.has_changed():
            return model
        if model:
            model.tracker.evict()
        model = _loaded[ref.digest] = model_of_shipment(store, ref, _shipment(store, ref.digest))
        return model


def _shipment(store: BlobStore, digest: str) -> Shipment:
    try:
        return unpack(_FORMAT, _VERSION, store.get(keys.code(digest)), Shipment)
    except KeyError:
        raise StorageError(f"The store {store.url} has lost the model's code. Run it again.") from None


def _digest(identity: str | None) -> str:
    return checksum(f"{_VERSION} {sys.implementation.cache_tag} {identity or secrets.token_hex()}".encode())


def _bare(name: str, spec: dict[str, Any]) -> Shipment:
    return Shipment(name, sys.implementation.cache_tag, spec, b"", [], [], {})


def _store(
    store: BlobStore, code: Any, objects: Objects, packed: Packed, bare: Shipment, folder: str = ""
) -> Model:
    shipment = replace(
        bare,
        code=packed.data,
        imports=packed.imports,
        texts=excerpts_of(packed.functions),
        copied=packed.copied,
        arrays=list(packed.arrays),
    )
    if folder:
        shipment = replace(shipment, path=[folder])
    digest = _digest(packed.identity)
    store_arrays(store, packed.arrays)
    store.put(keys.code(digest), pack(_FORMAT, _VERSION, shipment))
    ref = ModelRef(f"{kind_of(code)}:{digest}", digest)
    model = _shipped[digest] = model_as_shipped(ref, shipment, code, objects)
    return model


def kind_of(code: Any) -> str:
    """What the location of such code starts with."""
    if isinstance(code, dict):
        return "nodes"
    return "function"


def _run_file(file: str) -> ModuleType:
    """As a module that is not kept in `sys.modules`, so that all of it is copied."""
    tracker = Tracker(None, {}, {})
    tracker.follow([file])
    for name in sorted(tracker.imported & sys.stdlib_module_names):
        clash = os.path.join(os.path.dirname(file), f"{name}.py")
        if os.path.isfile(clash):
            raise InputError(f'{clash}: Python has a module "{name}" of its own. Rename the file.')
    tracker.evict()
    module = ModuleType(_module_name(file))
    other = sys.modules.get(module.__name__)
    module.__file__, sys.modules[module.__name__] = file, module
    try:
        source = SourceFileLoader(module.__name__, file).get_data(file)
        with fixed_chance():
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = error.__traceback__ and error.__traceback__.tb_next
        details = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise InputError(f"{file} cannot be imported.\n{details}") from None
    finally:
        del sys.modules[module.__name__]
        if other:
            sys.modules[module.__name__] = other
    return module


def _module_name(file: str) -> str:
    """The name under which a process that the model starts can import it, unless that is taken."""
    name = os.path.basename(file).removesuffix(".py")
    is_taken = name in sys.modules and getattr(sys.modules[name], "__file__", None) != file
    if name.isidentifier() and not is_known(name) and not is_taken:
        return name
    return FILE_MODULE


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
        if identify(values) is None:
            return f'the param "{name}"'
    pending, seen = [code], set()
    if isinstance(code, dict):
        pending = list(code.values())
    for found in pending:
        if id(found) in seen:
            continue
        seen.add(id(found))
        for name, value in _named_by(found).items():
            if isinstance(value, type | FunctionType):
                if is_users(value.__module__) or value.__module__ not in sys.modules:
                    pending.append(value)
            elif identify(value) is None:
                return f'"{name}"'
    return "something that cannot be copied"


def _named_by(found: Any) -> dict[str, Any]:
    if isinstance(found, FunctionType):
        variables = inspect.getclosurevars(found)
        return {**variables.globals, **variables.nonlocals}
    return {name: value for name, value in getattr(found, "__dict__", {}).items() if name[:2] != "__"}
