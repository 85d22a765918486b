"""The types that a node's attributes have in compiled code."""

from __future__ import annotations

import enum
import inspect
import sys
from functools import cache
from numbers import Integral, Real
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numba import typeof, types
from numba.core.errors import NumbaError

from disco_core.kernel.compiled.events import SCALARS, holds
from disco_core.kernel.compiled.names import address_type, name_type
from disco_core.kernel.compiled.streams import stream_type, streams_type
from disco_core.kernel.streams import Stream, Streams

_LONGEST_TUPLE = 16
_ADDRESSES = types.List(address_type)
_PLAIN = SCALARS | {str: name_type}
_BY_CLASS = _PLAIN | {Stream: stream_type, Streams: streams_type}
_BY_BASE = {np.bool_: types.boolean, Integral: types.int64, Real: types.float64, str: name_type}


class _Unfit(Exception):
    """Its text completes: The attribute "x" ..."""


def field_type(kind: type, name: str, value: Any) -> Any:
    """The type of an attribute of a class, or as text the reason why it has none."""
    try:
        if type(value) is list:
            return _list_type(_annotation(kind, name), name, value)
        return _type_of(value)
    except _Unfit as reason:
        return str(reason)


def _type_of(value: Any) -> Any:
    if type(value) in _BY_CLASS:
        return _BY_CLASS[type(value)]
    if type(value) is np.ndarray or isinstance(value, enum.Enum):
        try:
            return typeof(value)
        except (ValueError, NumbaError):
            raise _Unfit(f"holds {getattr(value, 'dtype', value)} values, which numba cannot use") from None
    if isinstance(value, tuple):
        if len(value) > _LONGEST_TUPLE:
            raise _Unfit("is a long tuple, and each length would be compiled anew. Use an array or a list")
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    for base, kind in _BY_BASE.items():
        if isinstance(value, base):
            return kind
    held = f"a {type(value).__name__}"
    if value is None:
        held = "None"
    raise _Unfit(
        f"holds {held}. Compiled code can use numbers, "
        "bools, text, enums, NumPy arrays, streams, and tuples and lists of plain values"
    )


def _list_type(annotation: Any, name: str, items: list[Any]) -> Any:
    """Only an annotation can tell what a list holds when it is empty, as it may be at a resume."""
    if get_origin(annotation) is not list:
        if not all(type(item) is tuple and [*map(type, item)] == [str, str] for item in items):
            raise _Unfit(f'is a list. Declare its items in the class, as in "{name}: list[float]"')
        return _ADDRESSES
    item_type = _declared(get_args(annotation)[0])
    for item in items:
        if not holds(item_type, _type_of(item)):
            raise _Unfit(f"is declared as {annotation}, but holds {item!r}")
    return types.List(item_type)


@cache
def _annotation(kind: type, name: str) -> Any:
    for base in kind.__mro__:
        hint = inspect.get_annotations(base).get(name)
        if isinstance(hint, str):
            return eval(hint, vars(sys.modules[base.__module__]))
        if hint is not None:
            return hint
    return None


@cache
def _declared(hint: Any) -> Any:
    if hint in _PLAIN:
        return _PLAIN[hint]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_declared(part) for part in get_args(hint)])
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(
            [_declared(get_type_hints(hint).get(f)) for f in hint._fields], hint
        )
    raise _Unfit(f"is a list of {hint}. A list can hold floats, ints, bools, text, and tuples of those")
