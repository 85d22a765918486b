# cython: boundscheck=True, wraparound=True
"""The payloads that compiled code can read: scalars and small named tuples, held in the event itself.

A named tuple's shape is a hash of its name and fields, so it means the same in every process.
"""

import zlib
from numbers import Integral, Real
from typing import get_type_hints

import numpy as np

from disco_core.errors import ModelError

from disco_core.kernel.payloads cimport find_class, name_of
from disco_core.kernel.queues cimport BOXED, FLAG, INTEGER, NOTHING, REAL, WORDS

SHAPES = {None: NOTHING, bool: FLAG, int: INTEGER, float: REAL}
"""Of the scalars, and of each named tuple that a compiled node has declared."""

cdef dict fields = {NOTHING: (), FLAG: (bool,), INTEGER: (int,), REAL: (float,)}
cdef dict names = {NOTHING: "None", FLAG: "bool", INTEGER: "int", REAL: "float"}
cdef dict accepted = {bool: (bool, np.bool_), int: Integral, float: Real}


def declare(kind):
    """Makes a type of payload known. Raises ModelError if compiled code cannot read it."""
    if kind in SHAPES:
        return
    is_named_tuple = isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")
    kinds = tuple(map(get_type_hints(kind).get, kind._fields)) if is_named_tuple else ()
    if not (0 < len(kinds) <= WORDS and accepted.keys() >= set(kinds) and find_class(name_of(kind)) is kind):
        raise ModelError(
            f"the payload of a compiled node cannot be {kind!r}. Use float, int, bool, None, or a "
            f"NamedTuple of up to {WORDS} floats, ints and bools, defined at the top level of a module."
        )
    shape = SHAPES[kind] = BOXED + 1 + (zlib.crc32(f"{name_of(kind)}{kinds}".encode()) >> 2)
    fields[shape], names[shape] = kinds, name_of(kind)


def fields_of(kind):
    """The type of each word of a declared payload."""
    return fields[SHAPES[kind]]


cdef bint is_known(int shape) except -1:
    return NOTHING <= shape <= BOXED or shape in fields


cdef object unpack_tuple(const Pending* pending):
    values = [
        pending.words[at].real if kind is float else kind(pending.words[at].integer)
        for at, kind in enumerate(fields[pending.shape])
    ]
    return tuple.__new__(find_class(names[pending.shape]), values)


cdef int pack_as(Pending* pending, int shape, object data) except -1:
    """Writes `data` into an event's words. Raises ModelError if that would lose something."""
    cdef tuple kinds = fields[shape]
    values = tuple(data) if name_of(type(data)) == names[shape] else () if data is None else (data,)
    fits = len(values) == len(kinds) and (shape < BOXED or name_of(type(data)) == names[shape])
    if not (fits and all([isinstance(value, accepted[kind]) for value, kind in zip(values, kinds)])):
        raise ModelError(
            f"an event holds {data!r:.80}, but this node declares payload={names[shape].rpartition(':')[2]}."
        )
    for at, kind in enumerate(kinds):
        if kind is float:
            pending.words[at].real = values[at]
        else:
            pending.words[at].integer = int(values[at])
    pending.shape = shape
    return 0
