import enum
import pickle
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from disco_core import ModelError
from disco_core.kernel.payloads import copy_value, decode_payload, encode_payload


class Colour(enum.IntEnum):
    RED = 1


class Access(enum.Flag):
    READ, WRITE = 1, 2


class Line(NamedTuple):
    item: Any


@dataclass
class Order:
    lines: Any
    total: int = field(init=False, default=0)


@dataclass(frozen=True, slots=True)
class Parcel:
    contents: Any


def by_wire(value):
    return decode_payload(encode_payload(value, None))[0]


def described(value):
    """Types and contents, in a form that compares exactly."""
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, repr(value.tolist())
    if isinstance(value, list | tuple):
        return type(value), [described(item) for item in value]
    if isinstance(value, dict):
        return dict, described(list(value.items()))
    if isinstance(value, Order | Parcel):
        return type(value), described([getattr(value, name) for name in value.__dataclass_fields__])
    return type(value), repr(value)


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.complex_numbers(),
    st.text(st.characters()),
    st.binary(),
    st.sampled_from(
        [Colour.RED, Access.READ | Access.WRITE, np.float32(0.5), np.str_(""), np.int8(-1), 10**40]
    ),
)
DTYPES = arrays.scalar_dtypes() | arrays.unicode_string_dtypes() | arrays.array_dtypes()
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=2)).map(np.transpose)
PAYLOADS = st.recursive(
    SCALARS | ARRAYS,
    lambda inner: st.one_of(
        st.lists(inner),
        st.lists(inner).map(tuple),
        st.dictionaries(st.text() | st.tuples(st.integers()), inner),
        *(inner.map(kind) for kind in (Line, Order, Parcel)),
    ),
    max_leaves=6,
)


@given(PAYLOADS)
def test_a_payload_keeps_its_types_nearby_and_across_workers(value):
    assert described(copy_value(value)) == described(by_wire(value)) == described(value)


@pytest.mark.parametrize("carry", [copy_value, by_wire])
def test_neither_side_sees_what_the_other_does_later(carry):
    stock = np.zeros(2)
    sent = (Parcel([stock]), Order({"a": stock}))
    received = carry(sent)
    stock[0] = 1
    sent[1].lines.clear()
    received[0].contents[0][1] = 2
    assert received[0].contents[0].tolist() == [0, 2]
    assert received[1].lines["a"].tolist() == [0, 0]
    assert stock.tolist() == [1, 0]


def local_dataclass():
    @dataclass
    class Local:
        pass

    return Local()


def self_containing():
    value = []
    value.append(value)
    return value


@pytest.mark.parametrize("carry", [copy_value, by_wire])
@pytest.mark.parametrize(
    "value",
    [
        {1},
        object(),
        Order,
        len,
        bytearray(1),
        np.array([None]),
        np.ma.array([1]),
        local_dataclass(),
        self_containing(),
    ],
    ids=lambda value: type(value).__name__,
)
def test_anything_else_is_refused_on_one_worker_as_on_many(carry, value):
    with pytest.raises(ModelError, match="a payload cannot"):
        carry({"nested": (value,)})


@pytest.mark.parametrize(
    "encoded",
    [
        pickle.dumps(Order(1)),
        msgspec.msgpack.encode([[10, "pathlib:Path", [2]], None]),
        msgspec.msgpack.encode([[6, "|O", [1], bytes(8)], None]),
    ],
)
def test_bytes_from_a_peer_make_nothing_but_payloads(encoded):
    with pytest.raises((ValueError, msgspec.DecodeError, ModelError)):
        decode_payload(encoded)
