"""Keeps what a node lays out from its rows, so that a warm worker does it for one replication only."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from disco_core.scenario import NodeData

T = TypeVar("T")

MOST_KEPT = 4  # For each node and function. Variants take turns, and each may have its own.

_kept: WeakKeyDictionary[NodeData, dict[Any, dict[Any, Any]]] = WeakKeyDictionary()


def kept(function: Callable[..., T], data: NodeData, *arguments: Hashable) -> T:
    """What `function(data, *arguments)` returns, or did before. Copy whatever of it you will change.

    It is dropped when the worker lets go of the scenario.
    """
    results: dict[Any, T] = _kept.setdefault(data, {}).setdefault(function, {})
    if arguments not in results:
        if len(results) == MOST_KEPT:
            results.popitem()  # The newest: when more take turns, the others still hit.
        results[arguments] = function(data, *arguments)
    return results[arguments]
