"""Lines of a model that can give another answer on another run, found in its source."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

_MAY_DRAW = re.compile(rb"import.*\brandom\b|\brandom\b.*import|\.random\.(?!Generator\b)|\.rvs\(")
_MAY_ORDER = re.compile(rb"set\(|\bin \{|= *\{[^:}]*\}")
_SEEDABLE = {"Random", "default_rng", "RandomState", "SeedSequence", "PCG64", "MT19937", "Philox", "SFC64"}
_NO_DRAW = {"seed", "getstate", "get_state", "Generator"}
_KEEPS_ORDER = {"list", "tuple", "enumerate", "zip", "iter"}


def stray_chance(sources: Mapping[str, bytes], seeded: bool = False) -> Iterator[str]:
    """A warning for each file's first draw that is not disco's.

    The global generators may count as `seeded`.
    """
    for file, tree in _trees(sources, _MAY_DRAW):
        aliases = dict(_aliases(tree))
        for call in (node for node in _run_by_import(tree) if isinstance(node, ast.Call)):
            first, dot, rest = ast.unparse(call.func).partition(".")
            module, _, name = (aliases.get(first, "?") + dot + rest).rpartition(".")
            if name == "rvs":
                is_stray = not seeded and not any(
                    each.arg in ("random_state", None) for each in call.keywords
                )
            elif module not in ("random", "numpy.random"):
                continue
            elif name in _SEEDABLE or name == "SystemRandom":
                is_stray = not (call.args or call.keywords)
            else:
                is_stray = not seeded and name not in _NO_DRAW
            if is_stray:
                remedy = (
                    "Name rng among its arguments, and use that" if seeded else "Use self.stream or self.rng"
                )
                yield (
                    f"{file}, line {call.lineno}: {ast.unparse(call.func):.60} draws numbers that are not "
                    f"disco's, so the answer can differ between runs, or with the number of workers. "
                    f"{remedy}."
                )
                break


def set_order(sources: Mapping[str, bytes]) -> Iterator[str]:
    """A warning for each file's first loop over what is plainly a set."""
    for file, tree in _trees(sources, _MAY_ORDER):
        nodes = list(_run_by_import(tree))
        is_set: dict[str, bool] = {}
        for node in nodes:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                for target in map(
                    ast.unparse, node.targets if isinstance(node, ast.Assign) else [node.target]
                ):
                    is_set[target] = is_set.get(target, True) and _is_set(node.value)
        unordered = {
            id(each.iter)
            for node in nodes
            if (inner := _orderless(node)) is not None
            for each in getattr(inner, "generators", ())
        }
        for looped in filter(None, map(_looped, nodes)):
            if id(looped) not in unordered and (_is_set(looped) or is_set.get(ast.unparse(looped))):
                yield (
                    f"{file}, line {looped.lineno}: this goes through a set, whose order differs from one "
                    "Python to the next unless PYTHONHASHSEED is 0, as it is in worker processes. Use "
                    "sorted()."
                )
                break


def line_that_changes(sources: Mapping[str, bytes], home: str, name: str) -> tuple[str, int]:
    """The file and line where a function most likely changes a variable of the file `home`."""
    mentions = []
    for file, tree in _trees(sources, re.compile(re.escape(name.encode()))):
        functions = [each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef)]
        mentions += [(True, file != home, file, each.lineno) for each in functions if each.name == name]
        for scope in list[ast.AST](functions) or [tree]:
            for node in ast.walk(scope):
                is_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
                is_change = is_call or isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)
                subject = node.func if isinstance(node, ast.Call) else node
                if isinstance(subject, ast.expr) and name in re.findall(r"\w+", ast.unparse(subject)):
                    mentions.append((not is_change, file != home, file, subject.lineno))
    return min(mentions, default=(True, True, home, 1))[2:]


def _trees(sources: Mapping[str, bytes], suspect: re.Pattern[bytes]) -> Iterator[tuple[str, ast.Module]]:
    for file, source in sources.items():
        if suspect.search(source):
            with suppress(SyntaxError, ValueError):
                yield file, ast.parse(source)


def _run_by_import(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and "__name__" in ast.unparse(child.test)):
            yield child
            yield from _run_by_import(child)


def _aliases(tree: ast.Module) -> Iterator[tuple[str, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for each in node.names:
                top = each.name.partition(".")[0]
                yield (each.asname, each.name) if each.asname else (top, top)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((each.asname or each.name, f"{node.module}.{each.name}") for each in node.names)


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
        return node.args[0] if takes_any_order else None
    return node if isinstance(node, ast.SetComp) else None
