"""Reads what a function under `functools.cache` has kept, and makes another keep the same.

Python offers no way to do either, but it shows a cache's parts to the garbage collector.
"""

from __future__ import annotations

import functools
import gc
from types import CodeType, FunctionType
from typing import Any, NamedTuple

CACHED: Any = type(functools.cache(len))

Call = tuple[tuple[Any, ...], dict[str, Any], Any]
"""Its arguments by position and by name, and its result."""

_PARTS_OF_AN_ENTRY = 3


class _Parts(NamedTuple):
    entries: list[Any]
    """Of a bounded cache: the key, the result and the type of each entry, the least recently used first."""
    table: dict[Any, Any]
    function: Any
    keyword_mark: object


def calls_kept_by(cached: Any) -> list[Call]:
    """The oldest first."""
    parts, parameters = _parts_of(cached), cached.cache_parameters()
    pairs = list(parts.table.items())
    if parameters["maxsize"] is not None:
        keys, results = parts.entries[0::_PARTS_OF_AN_ENTRY], parts.entries[1::_PARTS_OF_AN_ENTRY]
        pairs = list(zip(keys, results, strict=True))
    return [(*_arguments(key, parts.keyword_mark, parameters["typed"]), result) for key, result in pairs]


def can_be_filled(cached: Any) -> bool:
    """Whether `fill` works on it. It does not if the cache is around a class or a built-in function."""
    return type(_parts_of(cached).function) is FunctionType


def fill(cached: Any, calls: list[Call]) -> None:
    """Makes it keep these calls and no others. None of its function's own code runs."""
    cached.cache_clear()
    if not calls:
        return
    function = _parts_of(cached).function
    own_code = function.__code__
    try:
        for given, named, result in calls:
            function.__code__ = _returning(result, own_code)
            cached(*given, **named)
    finally:
        function.__code__ = own_code


def _parts_of(cached: Any) -> _Parts:
    _, *entries, table, function, keyword_mark, _, _, _ = gc.get_referents(cached)
    is_as_expected = type(table) is dict and type(keyword_mark) is object
    assert is_as_expected, "functools no longer lays out a cache as disco expects."
    return _Parts(entries, table, function, keyword_mark)


def _arguments(key: Any, keyword_mark: object, is_typed: bool) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A key has the values by position, then a mark and each name with its value, then all their types."""
    if type(key) is not tuple:  # A lone number or text is its own key.
        return (key,), {}
    marks = [at for at, part in enumerate(key) if part is keyword_mark]
    if not marks:
        count = len(key) // 2 if is_typed else len(key)
        return key[:count], {}
    given, rest = key[: marks[0]], key[marks[0] + 1 :]
    if is_typed:
        named_count = (len(rest) - len(given)) // 3
        rest = rest[: 2 * named_count]
    return given, dict(zip(rest[0::2], rest[1::2], strict=True))


def _returning(result: Any, replaced: CodeType) -> CodeType:
    """Code that takes any arguments and returns the result. A function accepts it in place of `replaced`."""
    template = (lambda *given, **named: None).__code__
    return template.replace(co_consts=(result,), co_freevars=replaced.co_freevars)
