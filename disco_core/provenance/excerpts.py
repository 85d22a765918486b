"""What captured code imports, and its source apart from the rest of its script or its cell."""

from __future__ import annotations

import ast
import dis
import linecache
import random
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType


def imports_in(codes: Iterable[CodeType]) -> Iterator[str]:
    """The modules that the code imports as it runs."""
    for code in (code for code in codes if dis.opmap["IMPORT_NAME"] in code.co_code[::2]):
        module = ""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME" and (module := step.argval):
                yield module
            elif step.opname == "IMPORT_FROM" and module:
                yield f"{module}.{step.argval}"


def excerpts_of(functions: Iterable[FunctionType]) -> dict[str, bytes]:
    """By file, the functions on their own lines, and after them the imports that their globals stand for."""
    by_file = defaultdict(list)
    for function in functions:
        by_file[function.__code__.co_filename].append(function)
    excerpts = {}
    for file, own in by_file.items():
        lines = _definitions(file, own) or _calls(own)
        text = "".join(lines.get(number, "\n") for number in range(1, max(lines, default=0) + 1))
        excerpts[file] = "\n".join([text, *sorted(set(_imports_behind(own)))]).encode(errors="replace")
    return excerpts


def _definitions(file: str, functions: list[FunctionType]) -> dict[int, str]:
    """The statements that define the functions, or the globals that they name."""
    source, lines = linecache.getlines(file), dict[int, str]()
    starts = {function.__code__.co_firstlineno for function in functions}
    names = {name for function in functions for name in function.__code__.co_names}
    with suppress(SyntaxError, ValueError):
        for node in ast.parse("".join(source)).body if source else ():
            first = min([node.lineno, *(each.lineno for each in getattr(node, "decorator_list", ()))])
            span = range(first, (node.end_lineno or first) + 1)
            is_set = isinstance(node, ast.Assign) and isinstance(node.value, ast.Set | ast.SetComp)
            if starts.intersection(span) or (is_set and ast.unparse(node).partition(" ")[0] in names):
                lines |= {number: source[number - 1] for number in span}
    return lines


def _calls(functions: list[FunctionType]) -> dict[int, str]:
    """At a prompt that keeps no source, each dotted name that the code uses stands as a call."""
    lines: dict[int, str] = defaultdict(str)
    for function in functions:
        chain, line = "", 0
        for step in dis.get_instructions(function):
            if chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                chain += f".{step.argval}"
                continue
            if chain:
                lines[line] += f"{chain}(_);"
            chain = step.argval if step.opname == "LOAD_GLOBAL" else ""
            line = (step.positions and step.positions.lineno) or 1
    return {number: f"{text}\n" for number, text in lines.items()}


def _imports_behind(functions: list[FunctionType]) -> Iterator[str]:
    for names in {id(each.__globals__): each.__globals__ for each in functions}.values():
        for name, value in list(names.items()):
            if isinstance(value, ModuleType):
                if name.isidentifier() and value.__name__ in ("random", "numpy", "numpy.random"):
                    yield f"import {value.__name__} as {name}"
            elif callable(value) and not isinstance(value, FunctionType):
                for module in (random, sys.modules["numpy.random"]):
                    if vars(module).get(own := str(getattr(value, "__name__", ""))) is value:
                        yield f"from {module.__name__} import {own} as {name}"
