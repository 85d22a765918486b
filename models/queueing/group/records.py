"""Arrays of records, declared as classes. Compiled code passes a record on as a bare pointer."""

import inspect
from functools import cache
from operator import itemgetter
from typing import Any, Protocol, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


_Void: Any = np.void  # NumPy's stubs call it final, which it is not.


class Record(_Void):  # type: ignore[misc]
    """Its subclasses annotate their fields, which plain Python can then use as attributes, as numba does."""

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls):
            setattr(cls, name, _field(name))


class Records(Protocol[T_co]):
    """A structured array: a number gives a record, and a field's name gives a column."""

    @property
    def dtype(self) -> Any: ...
    def __len__(self) -> int: ...
    def take(self, places: NDArray[np.intp], /) -> Any: ...
    @overload
    def __getitem__(self, at: int, /) -> T_co: ...
    @overload
    def __getitem__(self, at: str, /) -> NDArray[Any]: ...


def records(kind: type[T], count: int, /, **columns: Any) -> Records[T]:
    """That many records. A field that is not given is 0."""
    array: Any = np.zeros(count, _dtype(cast(type, kind)))
    for name, values in columns.items():
        array[name] = values
    return array  # type: ignore[no-any-return]


def viewed_as(kind: type, array: Any) -> Any:
    """An array that compiled code has made knows its fields, but not their class."""
    return array.view(_dtype(kind))


def extended(array: Any, more: int, blank: Any) -> Any:
    """A copy with more records, each like the one in `blank`."""
    longer = np.empty(len(array) + more, array.dtype)
    for at in range(len(array)):
        longer[at] = array[at]
    for at in range(len(array), len(longer)):
        longer[at] = blank[0]
    return longer


def _field(name: str) -> property:
    def assign(record: Any, value: Any) -> None:
        record[name] = value

    return property(itemgetter(name), assign)


@cache
def _dtype(kind: Any) -> np.dtype[Any]:
    fields = [(name, np.dtype(hint)) for name, hint in inspect.get_annotations(kind).items()]
    return np.dtype((kind, np.dtype(fields, align=True)))
