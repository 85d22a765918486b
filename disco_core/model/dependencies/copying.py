"""How to copy the objects that cloudpickle refuses, or copies only in part.

Stored code holds the names of the functions that rebuild them.
"""

from __future__ import annotations

import enum
import functools
import logging
import sys
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from disco_core.model.dependencies.libraries import is_known
from disco_core.model.dependencies.reach import home_of

_OF_EVERY_MEMBER = ("_value_", "_name_", "__objclass__", "_sort_order_")


def reduce_whole(value: Any) -> Any:
    """What pickle's `__reduce__` would give, if it kept all. None for any other object."""
    kind = type(value)
    if kind is ContextVar:
        return _context_variable, (value.name, value_of(value))
    if kind is threading.local:
        return _local, (dict(vars(value)),)
    if issubclass(kind, logging.Handler) and kind.__reduce__ is object.__reduce__:
        return _reduce_handler(value)
    if issubclass(kind, np.ndarray) and not is_known(home_of(kind)) and _has_unsaved_attributes(value):
        return np.ndarray.view, (np.asarray(value), kind), vars(value), None, None, _set_attributes
    return None


def reduce_cached(cached: Any) -> Any:
    """For a function under `functools.cache`. Its results are left out."""
    arguments = cached.cache_parameters(), cached.__module__
    return _cached, arguments, cached.__wrapped__, None, None, _fill_cached


def with_members(kind: type, reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """Adds to cloudpickle's copy of an Enum what its `__init__` has given each member."""
    if not issubclass(kind, enum.Enum):
        return reduced
    members = {
        member.name: {name: value for name, value in vars(member).items() if name not in _OF_EVERY_MEMBER}
        for member in kind.__members__.values()
    }
    if not any(members.values()):
        return reduced
    make, arguments, state, *_, set_state = reduced
    return make, arguments, (state, set_state, members), None, None, _fill_enum


def value_of(variable: ContextVar[Any]) -> tuple[Any, ...]:
    """What it gives in this thread, if anything."""
    try:
        return (variable.get(),)
    except LookupError:
        return ()


def _reduce_handler(handler: logging.Handler) -> Any:
    """The copy has a lock of its own. It opens its file again, or writes to its own process's terminal."""
    attributes = {name: value for name, value in vars(handler).items() if name != "lock"}
    terminal = None
    if isinstance(handler, logging.FileHandler):
        attributes |= {"stream": None, "mode": "a"}
    elif "stream" in attributes:
        terminal = _terminal_behind(attributes["stream"])
    if terminal:
        del attributes["stream"]
    return _handler, (type(handler), terminal), attributes, None, None, _set_attributes


def _terminal_behind(stream: Any) -> str | None:
    for name in ("stdout", "stderr"):
        if stream is getattr(sys, name) or stream is getattr(sys, f"__{name}__"):
            return name
    return None


def _handler(kind: type[logging.Handler], terminal: str | None) -> logging.Handler:
    handler = kind.__new__(kind)
    logging.Handler.createLock(handler)
    if terminal:
        vars(handler)["stream"] = getattr(sys, terminal)
    return handler


def _has_unsaved_attributes(array: Any) -> bool:
    reducer = next(base for base in type(array).__mro__ if "__reduce__" in vars(base))
    return reducer is np.ndarray and bool(getattr(array, "__dict__", None))


def _set_attributes(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _context_variable(name: str, value: tuple[Any, ...]) -> ContextVar[Any]:
    """The value is its default, since the model may be called in another thread than this one."""
    if value:
        return ContextVar(name, default=value[0])
    return ContextVar(name)


def _local(attributes: dict[str, Any]) -> threading.local:
    """Every thread starts with the caller's attributes, for the same reason."""

    class Local(threading.local):
        def __init__(self) -> None:
            vars(self).update(attributes)

    return Local()


def _cached(parameters: dict[str, Any], module: str = "__main__") -> Any:
    """An empty cache whose function comes later, since that may well refer to the cache."""

    def call(*given: Any, **named: Any) -> Any:
        return cached.__wrapped__(*given, **named)

    cached: Any = functools.lru_cache(**parameters)(call)
    cached.__module__ = module
    return cached


def _fill_cached(cached: Any, function: Callable[..., Any]) -> None:
    functools.update_wrapper(cached, function, assigned=("__name__", "__qualname__", "__doc__"), updated=())


def _fill_enum(kind: Any, parts: tuple[Any, Callable[..., Any], dict[str, Any]]) -> None:
    state, set_state, members = parts
    set_state(kind, state)
    for name, attributes in members.items():
        vars(kind[name]).update(attributes)
