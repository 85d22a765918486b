"""Finds where compiled code can index a node's array or list without counting a reference to it.

numba drops an incref and its decref only if nothing between them can raise, as an index can. Both are atomic,
and cost several times what the index does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import ir

from disco_core.kernel.compiled.nodes import NodeType


def borrowed_in(block: Any, typeof: Callable[[str], Any]) -> set[str]:
    """The block's temporaries that hold an attribute only to index it, while the node keeps it alive."""
    is_replaceable, borrowed = dict[str, bool](), set[str]()
    for statement in block.body:
        if isinstance(statement, ir.Del):
            if is_replaceable.pop(statement.value, None) is not None:
                borrowed.add(statement.value)
            continue
        value: Any = statement.value if isinstance(statement, ir.Assign) else None
        operation = getattr(value, "op", None)
        owner = typeof(value.value.name) if operation == "getattr" else None
        node = owner if isinstance(owner, NodeType) else None

        if (
            operation == "call"
            or isinstance(statement, ir.SetAttr)
            or (node and node.is_property(value.attr))
        ):
            is_replaceable = {name: False for name, may_go in is_replaceable.items() if not may_go}
        sets_item = isinstance(statement, ir.SetItem | ir.StaticSetItem)
        if not sets_item and operation not in ("getitem", "static_getitem"):
            for variable in statement.list_vars():
                is_replaceable.pop(variable.name, None)
        if (
            node
            and statement.target.is_temp
            and isinstance(node.fields.get(value.attr), types.Array | types.List)
        ):
            is_replaceable[statement.target.name] = value.attr in node.assigned
    return borrowed
