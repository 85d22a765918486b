"""Nodes whose handlers numba compiles. Importing any module in this package imports numba."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, overload

from disco_core.errors import ModelError
from disco_core.kernel.shapes import declare

F = TypeVar("F", bound=Callable[..., None])


@overload
def compiled(on_events: F, /) -> F: ...
@overload
def compiled(*, payload: Any = Any, switches: Sequence[str] = ()) -> Callable[[F], F]: ...
def compiled(on_events: Any = None, /, *, payload: Any = Any, switches: Sequence[str] = ()) -> Any:
    """Marks a node's `on_events` to be compiled, with the methods and functions that it calls.

    `payload` is the type of `event.data`: float, int, bool, None, or a NamedTuple of a few scalars.
    Without it, the handler can pass on any payload but read none. Raises ModelError for another type, and
    on any method but `on_events`. With DISCO_COMPILE=0 the node runs as plain Python.

    `switches` names bool attributes that `initialize` sets for good. Code under `if self.switch:` is
    compiled only where the switch is on, and each combination is compiled by itself.
    """
    if payload is not Any:
        declare(payload)

    def mark(function: Any) -> Any:
        if getattr(function, "__name__", None) != "on_events":
            raise ModelError("write @compiled, or @compiled(payload=float), on on_events and nowhere else.")
        marked: Any = copy_function(function)  # The original may be a base class's.
        marked.compiled_payload = payload
        marked.compiled_switches = tuple(switches)
        return marked

    if on_events is None:
        return mark
    return mark(on_events)


def uncompiled(method: F) -> F:
    """Marks a method that compiled code calls as plain Python, at a microsecond or more a call.

    Its result is dropped. It gets copies of its arguments, and of the attributes that compiled code
    assigns it sees stale values.
    """
    vars(method)["is_uncompiled"] = True
    return method


def copy_function(function: Any, scope: dict[str, Any] | None = None) -> Any:
    """The same code as another function, with `scope` for its globals."""
    scope = scope or function.__globals__
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def is_compiling() -> bool:
    """Whether the environment lets handlers be compiled."""
    return os.environ.get("DISCO_COMPILE") != "0" and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0"


def is_marked(node: Any) -> bool:
    """Whether its `on_events` is marked as `compiled`."""
    return hasattr(node.on_events, "compiled_payload")


@cache
def compiler() -> Callable[[Any], Any]:
    """The function that gives a marked node its compiled handler. This imports numba."""
    from disco_core.kernel.compiled.handlers import compile_handler

    return compile_handler
