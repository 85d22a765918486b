"""A node's attributes as `initialize` left them, from which the next replication of a batch can start."""

from __future__ import annotations

from enum import Enum
from numbers import Number
from types import NoneType
from typing import Any

import numpy as np

from disco_core.kernel.streams import Stream, Streams
from disco_core.model.node import Node
from disco_core.scenario.data import Rows

_FIXED = (str, Number, np.bool_, bytes, NoneType, Enum, Rows, Stream, Streams)
"""What a run cannot change, and the streams, which the engine starts again."""


class Start:
    """What a node held before epoch 0: each attribute, and what was in those that are arrays or lists."""

    def __init__(self, node: Node) -> None:
        self._attributes = vars(node)
        self._values = dict(self._attributes)
        self._contents: list[tuple[Any, Any]] = []
        for value in self._values.values():
            if isinstance(value, list):
                self._contents.append((value, value.copy()))
            elif _can_change(value):
                # As bytes, since NumPy would copy records field by field.
                memory = value.reshape(-1).view(np.uint8).data
                self._contents.append((memory, memory.tobytes()))

    def put_back(self) -> None:
        """Arrays and lists stay the objects that they were."""
        self._attributes.clear()
        self._attributes.update(self._values)
        for container, content in self._contents:
            container[:] = content


def can_be_rewound(node: Node) -> bool:
    """Whether it says so, its `initialize` left nothing to chance, and all that it holds can be put back."""
    if not node.is_rewindable or node._has_used_chance() or hasattr(node, "__slots__"):
        return False
    return all(map(_can_be_put_back, vars(node).values()))


def _can_be_put_back(value: Any) -> bool:
    if type(value) is np.ndarray:
        return not _can_change(value) or (value.flags.c_contiguous and not value.dtype.hasobject)
    if type(value) is list:
        return all(map(_is_fixed, value))
    return _is_fixed(value)


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_fixed, value))
    return isinstance(value, _FIXED)


def _can_change(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0 and value.flags.writeable
