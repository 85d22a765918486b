"""A node's attributes as `initialize` left them, from which the next replication of a batch can start."""

from __future__ import annotations

from typing import Any

import numpy as np

from disco_core.model.node import Node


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
    """Whether it says so, its `initialize` has left nothing to chance, and its arrays are plain memory."""
    if not node.is_rewindable or node._has_used_chance():
        return False
    arrays = filter(_can_change, vars(node).values())
    return all(array.flags.c_contiguous and not array.dtype.hasobject for array in arrays)


def _can_change(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0 and value.flags.writeable
