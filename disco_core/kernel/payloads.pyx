# cython: boundscheck=True, wraparound=True
"""Payloads as values: a private copy for a receiver nearby, bytes for one elsewhere.

Both ways accept the same values and give the receiver the same thing. Decoding imports nothing and
calls no constructor of the model, so bytes from a peer cannot run code.
"""

import dataclasses
import enum
import sys

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from disco_core.errors import ModelError

cdef enum:
    MAX_DEPTH = 100

# A value that MessagePack would not bring back as it was becomes a list that starts with one of these.
# Checkpoints hold the numbers: add to the end only.
cdef enum Form:
    LIST, TUPLE, DICT, BIG_INT, COMPLEX, RAW_TEXT, ARRAY, SCALAR, ENUM, NAMED_TUPLE, DATACLASS

cdef object ndarray = np.ndarray
cdef object pack = msgspec.msgpack.Encoder().encode
cdef object unpack = msgspec.msgpack.Decoder().decode
cdef dict forms = {}


cdef inline bint is_plain(object value):
    kind = type(value)
    return value is None or kind is float or kind is int or kind is str or kind is bool or kind is bytes


cdef Form form_of(object kind) except *:
    """The form of a class that is not built in. Raises ModelError unless it may be sent."""
    if kind not in forms:
        if issubclass(kind, enum.Enum):
            form = ENUM
        elif issubclass(kind, np.generic):
            form = SCALAR
        elif issubclass(kind, tuple) and hasattr(kind, "_fields"):
            form = NAMED_TUPLE
        elif dataclasses.is_dataclass(kind) and kind.__new__ is object.__new__:
            form = DATACLASS
        else:
            raise ModelError(
                f"a payload cannot hold a {kind.__name__}. Send None, ints, floats, text, bytes, tuples, "
                "lists, dicts, NumPy arrays, or the model's dataclasses, named tuples and enums."
            )
        if form != SCALAR and find_class(name_of(kind)) is not kind:
            raise ModelError(
                f"a payload cannot hold a {kind.__name__}, as another worker could not find that class. "
                "Define it at the top level of a module, under its own name."
            )
        forms[kind] = form
    return forms[kind]


cdef str name_of(object kind):
    return f"{kind.__module__}:{kind.__qualname__}"


cdef object find_class(str name):
    module, _, path = name.partition(":")
    found = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found


cdef int check_depth(int depth) except -1:
    if depth > MAX_DEPTH:
        raise ModelError(f"a payload cannot contain itself, or nest more than {MAX_DEPTH} deep.")
    return 0


cdef object checked_array(object array):
    if array.dtype.hasobject:
        raise ModelError(f"a payload cannot hold a NumPy array of dtype {array.dtype}. Send a list.")
    return array


cdef dict attributes_of(object instance):
    state = object.__getstate__(instance)
    if type(state) is tuple:  # The class has slots.
        return {**(state[0] or {}), **state[1]}
    return state or {}


cdef object with_attributes(object kind, dict attributes):
    instance = object.__new__(kind)
    for name, value in attributes.items():
        object.__setattr__(instance, name, value)
    return instance


cpdef object copy_value(object value, int depth=0):
    """A copy that shares nothing mutable with `value`."""
    cdef Form form
    if is_plain(value):
        return value
    check_depth(depth)
    depth += 1
    kind = type(value)
    if kind is tuple:
        for item in <tuple>value:
            if not is_plain(item):
                return tuple([copy_value(item, depth) for item in <tuple>value])
        return value
    if kind is ndarray:
        return checked_array(value).copy()
    if kind is list:
        return [copy_value(item, depth) for item in <list>value]
    if kind is dict:
        return {copy_value(key, depth): copy_value(item, depth) for key, item in (<dict>value).items()}
    if kind is complex:
        return value
    form = form_of(kind)
    if form == NAMED_TUPLE:
        return tuple.__new__(kind, [copy_value(item, depth) for item in value])
    if form == DATACLASS:
        return with_attributes(kind, copy_value(attributes_of(value), depth - 1))
    if form == SCALAR and isinstance(value, np.void):
        return checked_array(value).copy()
    return value


cdef object flatten(object value, int depth):
    cdef Form form
    kind = type(value)
    if kind is int and not -(1 << 62) < value < (1 << 62):
        return [BIG_INT, hex(value)]
    if kind is str and not value.isascii():
        return [RAW_TEXT, value.encode("utf-8", "surrogatepass")]
    if is_plain(value):
        return value
    check_depth(depth)
    depth += 1
    if kind is tuple or kind is list:
        return [TUPLE if kind is tuple else LIST, *[flatten(item, depth) for item in value]]
    if kind is dict:
        return [DICT, *[flatten(part, depth) for pair in (<dict>value).items() for part in pair]]
    if kind is complex:
        return [COMPLEX, value.real, value.imag]
    form = ARRAY if kind is ndarray else form_of(kind)
    if form == ARRAY or form == SCALAR:
        dtype = checked_array(value).dtype
        described = dtype.str if dtype.names is None else flatten(dtype_to_descr(dtype), 0)
        return [form, described, value.shape, value.tobytes() if dtype.itemsize else b""]
    if form == ENUM:
        is_flag = isinstance(value, enum.Flag)
        return [ENUM, name_of(kind), flatten(value.value if is_flag else value.name, 0)]
    contents = tuple(value) if form == NAMED_TUPLE else attributes_of(value)
    return [form, name_of(kind), flatten(contents, depth - 1)]


cdef object rebuild(object flat, int depth):
    cdef int form
    if type(flat) is not list:
        return flat
    check_depth(depth // 3)
    depth += 1
    form, parts = flat[0], flat[1:]
    if form == LIST or form == TUPLE or form == DICT:
        items = [rebuild(part, depth) for part in parts]
        if form == DICT:
            return dict(zip(items[::2], items[1::2]))
        return items if form == LIST else tuple(items)
    if form == BIG_INT:
        return int(parts[0], 16)
    if form == COMPLEX:
        return complex(parts[0], parts[1])
    if form == RAW_TEXT:
        return parts[0].decode("utf-8", "surrogatepass")
    if form == ARRAY or form == SCALAR:
        dtype = descr_to_dtype(rebuild(parts[0], depth))
        # frombuffer refuses a dtype with objects, and cannot count items of no size.
        array = np.frombuffer(parts[2], dtype) if dtype.itemsize else np.zeros(parts[1], dtype)
        array = array.reshape(parts[1]).copy()
        return array if form == ARRAY else array[()]
    kind, contents = find_class(parts[0]), rebuild(parts[1], depth)
    if not isinstance(kind, type) or form_of(kind) != form:
        raise ValueError(f"{parts[0]} is not a class that a payload may hold")
    if form == ENUM:
        return kind(contents) if issubclass(kind, enum.Flag) else kind[contents]
    return tuple.__new__(kind, contents) if form == NAMED_TUPLE else with_attributes(kind, contents)


cpdef bytes encode_payload(object data, object headers):
    return pack((flatten(data, 0), flatten(headers, 0)))


cpdef tuple decode_payload(object encoded):
    data, headers = unpack(encoded)
    return rebuild(data, 0), rebuild(headers, 0)
