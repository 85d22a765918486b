"""Columns, in Arrow and in NumPy.

pyarrow's own `array`, `scalar` and `to_numpy` import pandas, which would cost every worker a second and
50 MB. These go through the buffers instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


class Groups:
    """For each code from 0 up to `count`, the rows that have it, in order."""

    def __init__(self, codes: Indices, count: int) -> None:
        self._order = np.argsort(codes, kind="stable")
        self._starts = np.searchsorted(codes[self._order], np.arange(count + 1))

    def __getitem__(self, code: int) -> Indices:
        return self._order[self._starts[code] : self._starts[code + 1]]


def contiguous(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one array, whatever chunks it came in."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return pa.concat_arrays(column.chunks)


def blanks(column: pa.Array | pa.ChunkedArray) -> Mask:
    """Which of the column's cells are blank."""
    if not column.null_count:
        return np.zeros(len(column), bool)
    return to_numpy(contiguous(column).is_null())


def to_numpy(column: pa.Array | pa.ChunkedArray, blank: Any = np.nan) -> NDArray[Any]:
    """Text becomes an array of `str` objects with "" for a blank. Other blanks become `blank`."""
    array = contiguous(column)
    if pa.types.is_string(array.type):
        return np.array([text or "" for text in array.to_pylist()], dtype=object)
    if pa.types.is_boolean(array.type):
        array, dtype = array.cast(pa.uint8()), np.dtype(bool)
    elif pa.types.is_floating(array.type):
        dtype = np.dtype(f"f{array.type.byte_width}")
    else:
        dtype = np.dtype(f"i{array.type.byte_width}")
    values = np.frombuffer(array.buffers()[1] or b"", dtype, array.offset + len(array))[array.offset :]
    if array.null_count:
        return np.where(blanks(array), blank, values)
    return values


def to_arrow(values: NDArray[Any], blank: Mask | None = None) -> pa.Array:
    """An array of numbers or booleans, with nulls where `blank` is true."""
    valid = None
    if blank is not None and blank.any():
        valid = _bits(~blank)
    if values.dtype == bool:
        data = _bits(values)
    else:
        data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def text_array(texts: Sequence[str]) -> pa.Array:
    """An array of these texts, with no nulls."""
    encoded = [text.encode() for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def take(column: pa.Array | pa.ChunkedArray, rows: Indices) -> pa.Array:
    """The column's values at the given rows; a row of -1 gives a blank."""
    return contiguous(column.take(to_arrow(rows, rows < 0)))


def positions(values: pa.Array | pa.ChunkedArray, known: pa.Array | pa.ChunkedArray) -> Indices:
    """Where each value first occurs among the known ones; -1 if it is blank or does not occur."""
    return to_numpy(pc.index_in(values, value_set=contiguous(known), skip_nulls=True), -1)


def _bits(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))
