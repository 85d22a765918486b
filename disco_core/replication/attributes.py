"""Pickles a node's own attributes, with the engine's objects by reference and array views as views."""

from __future__ import annotations

import importlib
import io
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import ModelError
from disco_core.kernel.events import Event
from disco_core.kernel.logger import DataLogger
from disco_core.kernel.streams import Stream, Streams
from disco_core.model.dependencies.views import as_view, can_change, have_overlap, view
from disco_core.model.node import Node
from disco_core.scenario.data import NodeData, Rows
from disco_core.storage.passwords import has_revealed, reveal, stand_in_for

_PUBLIC_PACKAGES = ("scenario", "model", "graph", "experiment")


def engine_object(kind: str, *details: Any) -> Any:
    """Stands in a pickle for what `_Unpickler` makes. Stored checkpoints hold this name and the kinds."""
    raise pickle.UnpicklingError("Only the engine can load a node's attributes.")


def dump_attributes(node: Node) -> bytes:
    """Raises ModelError naming an attribute that cannot be saved."""
    state = node.__getstate__()
    try:
        return _dump(node, state)
    except Exception as error:
        raise ModelError(
            f"a checkpoint cannot save {_culprit(node, state)}: {error}. Keep plain data in a node's "
            "attributes, or leave this one out in __getstate__ and rebuild it in __setstate__."
        ) from None


def load_attributes(node: Node, data: bytes) -> None:
    state = _Unpickler(data, node).load()
    if hasattr(node, "__setstate__"):
        node.__setstate__(state)
    else:
        for name, value in _by_name(state).items():
            object.__setattr__(node, name, value)


def _by_name(state: Any) -> dict[str, Any]:
    """A class with slots has two dicts of state."""
    if not isinstance(state, tuple):
        state = (state,)
    return {name: value for part in state if isinstance(part, dict) for name, value in part.items()}


def _dump(node: Node, state: Any) -> bytes:
    buffer = io.BytesIO()
    kind = _Pickler
    if has_revealed():
        kind = _ConcealingPickler
    pickler = kind(buffer, node)
    pickler.dump(state)
    # Arrays that each own their memory cannot overlap, and finding their bounds is slow.
    if not all(array.flags.owndata for array in pickler.copied) and have_overlap(pickler.copied):
        raise pickle.PicklingError("it shares memory with another array in a way that cannot be restored")
    return buffer.getvalue()


def _culprit(node: Node, state: Any) -> str:
    tried = {}
    for name, value in _by_name(state).items():
        tried[name] = value
        try:
            _dump(node, tried)
        except Exception:
            return f'the attribute "{name}"'
    return "what __getstate__ returns"


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, node: Node) -> None:
        super().__init__(file, protocol=5)
        self._node = node
        self.copied: list[NDArray[Any]] = []

    def reducer_override(self, value: Any) -> Any:
        reference = self._array(value) if isinstance(value, np.ndarray) else self._reference(value)
        if reference is None:
            return NotImplemented
        return (engine_object, reference)

    def _array(self, array: NDArray[Any]) -> tuple[Any, ...] | None:
        if not can_change(array):
            return None
        arguments = as_view(array)
        if arguments is None:
            self.copied.append(array)
            return None
        return "view", *arguments

    def _reference(self, value: Any) -> tuple[Any, ...] | None:
        node, kind = self._node, type(value)
        if value is node:
            return ("node",)
        if isinstance(value, Node):
            raise pickle.PicklingError(f'it holds the node "{value.name}", and nodes share no state')
        if kind is Stream:
            return "stream", value.name, value.key
        if kind is Streams:
            return "stream", value.name, value.keys
        if kind is Event:
            return "event", *value.__reduce__()[1]
        if kind is DataLogger:
            return ("dlogger",)
        if kind is NodeData:
            return ("data",)
        if kind is Rows:
            return "rows", *value.origin
        if kind is np.random.Generator and node._owns_rng(value):
            return ("rng",)
        if kind.__module__ == "disco_core.graph.core" and node._host.graph.owns(value):
            mask = value.mask_vector
            if mask is None:
                return "graph", None
            return "graph", mask.to_coo()
        return None


class _ConcealingPickler(_Pickler):
    """Slower, since it is asked about every object. A node may keep the URL that it was given."""

    def persistent_id(self, value: Any) -> bytes | None:
        stand_in = stand_in_for(value)
        if stand_in is None:
            return None
        return stand_in.encode(errors="surrogatepass")


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, node: Node) -> None:
        super().__init__(io.BytesIO(data))
        self._node = node

    def persistent_load(self, stand_in: bytes) -> str:
        return reveal(stand_in.decode(errors="surrogatepass"))

    def find_class(self, module: str, name: str) -> Any:
        if name == "engine_object" and module.startswith("disco_core."):
            return self._engine_object
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            if not module.startswith("disco_core."):
                raise
            return _public(name)

    def _engine_object(self, kind: str, *details: Any) -> Any:
        node = self._node
        match kind:
            case "node":
                return node
            case "view":
                return view(*details)
            case "stream":
                return node.stream(*details)
            case "event":
                return Event(*details)
            case "rows":
                return getattr(node.data, details[0])(details[1])
            case "graph":
                import graphblas

                graph = node.graph
                graph.set_mask(details[0] and graphblas.Vector.from_coo(*details[0], size=graph.num_vertices))
                return graph
        return getattr(node, kind)


def _public(name: str) -> Any:
    """A node can keep only what the engine offers it, and that keeps its name wherever it moves."""
    for package in _PUBLIC_PACKAGES:
        exported = importlib.import_module(f"disco_core.{package}")
        if name in exported.__all__:
            return getattr(exported, name)
    raise pickle.UnpicklingError(f"The engine no longer has {name}.")
