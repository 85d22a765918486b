"""The source of captured functions, without the rest of their script or their cell."""

from __future__ import annotations

import linecache
from collections import defaultdict
from collections.abc import Iterable
from types import FunctionType

from disco_core.model.dependencies.selection import with_inner


def excerpts_of(functions: Iterable[FunctionType]) -> dict[str, str]:
    """By file, a program that has each function on its own lines. All other lines are blank."""
    by_file = defaultdict(list)
    for function in functions:
        by_file[function.__code__.co_filename].append(function)
    return {file: _excerpt(linecache.getlines(file), own) for file, own in sorted(by_file.items())}


def _excerpt(source: list[str], functions: list[FunctionType]) -> str:
    kept = {number for function in functions for number in _line_numbers(function) if number <= len(source)}
    lines = ["\n"] * max(kept, default=0)
    for number in kept:
        lines[number - 1] = source[number - 1].rstrip("\n") + "\n"
        if number > 1 and number - 1 not in kept and source[number - 1][:1].isspace():
            lines[number - 2] = "if True:\n"  # It stands for the class or the block around a function.
    sets = {name for function in functions for name in _sets_named_by(function)}
    return "".join(lines + [f"{name} = set()\n" for name in sorted(sets) if lines])


def _line_numbers(function: FunctionType) -> range:
    code = function.__code__
    ends = [position[1] or 0 for each in with_inner(code) for position in each.co_positions()]
    return range(max(code.co_firstlineno, 1), max([code.co_firstlineno, *ends]) + 1)


def _sets_named_by(function: FunctionType) -> list[str]:
    names = (name for code in with_inner(function.__code__) for name in code.co_names)
    return [name for name in names if isinstance(function.__globals__.get(name), set | frozenset)]
