"""Loops over a set in a model's source. They matter only in a process whose hash seed is not fixed."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

_MAY_ORDER = re.compile(rb"set\(|\bin \{|= *\{[^:}]*\}")
_KEEPS_ORDER = {"list", "tuple", "enumerate", "zip", "iter"}


def set_order(sources: Mapping[str, bytes]) -> Iterator[str]:
    """A warning for each file's first loop over what is plainly a set."""
    for file, tree in _trees(sources):
        nodes = list(_run_by_import(tree))
        is_set: dict[str, bool] = {}
        for node in nodes:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                for target in map(ast.unparse, targets):
                    is_set[target] = is_set.get(target, True) and _is_set(node.value)
        orderless = filter(None, map(_orderless, nodes))
        unordered = {id(each.iter) for inner in orderless for each in getattr(inner, "generators", ())}
        for looped in filter(None, map(_looped, nodes)):
            if id(looped) not in unordered and (_is_set(looped) or is_set.get(ast.unparse(looped))):
                yield (
                    f"{file}, line {looped.lineno}: this goes through a set, whose order differs from one "
                    "Python to the next unless PYTHONHASHSEED is 0, as it is in worker processes. Use "
                    "sorted()."
                )
                break


def _trees(sources: Mapping[str, bytes]) -> Iterator[tuple[str, ast.Module]]:
    for file, source in sources.items():
        if _MAY_ORDER.search(source):
            with suppress(SyntaxError, ValueError):
                yield file, ast.parse(source)


def _run_by_import(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and "__name__" in ast.unparse(child.test)):
            yield child
            yield from _run_by_import(child)


def _is_set(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_set(node.left) or _is_set(node.right)
    is_made = isinstance(node, ast.Call) and ast.unparse(node.func) in ("set", "frozenset")
    return is_made or isinstance(node, ast.Set | ast.SetComp)


def _looped(node: ast.AST) -> ast.expr | None:
    if isinstance(node, ast.For | ast.comprehension):
        return node.iter
    if isinstance(node, ast.Call) and node.args and getattr(node.func, "id", None) in _KEEPS_ORDER:
        return node.args[0]
    return None


def _orderless(node: ast.AST) -> ast.AST | None:
    """The comprehension in it whose order cannot matter, if there is one."""
    if isinstance(node, ast.Call) and node.args:
        takes_any_order = getattr(node.func, "id", None) in ("sorted", "any", "all", "min", "max", "set")
        if not takes_any_order:
            return None
        return node.args[0]
    if not isinstance(node, ast.SetComp):
        return None
    return node
