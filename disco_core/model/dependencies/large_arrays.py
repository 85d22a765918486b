"""The large arrays that code uses. They stay out of its pickle, and are never copied or hashed twice."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from disco_core.storage.records import checksum

LARGE_BYTES = 1 << 20
MOST_ARRAYS = 128
"""Each holds a file open in a worker. Any further ones go in the pickle."""

Digests = dict[tuple[Any, ...], tuple[str, Any, Any]]
"""By an array's place in memory: its digest, its values in one piece, and itself, which keeps that place."""


class LargeArrays:
    """Those of one capture. All captures of the same code share their `digests`."""

    def __init__(self, digests: Digests) -> None:
        self._digests = digests
        self._count = 0
        self.contents: dict[str, memoryview] = {}
        """The bytes of each, by digest."""

    def take(self, value: Any) -> tuple[Any, ...] | None:
        """For a large array or Arrow buffer: its digest, and the other arguments of `array_in`."""
        if not is_large(value) or self._count >= MOST_ARRAYS:
            return None
        self._count += 1
        if isinstance(value, pa.Buffer):
            digest, _ = self._add(np.frombuffer(value, np.uint8))
            return (digest,)
        digest, whole = self._add(value)
        return digest, value.dtype, whole.shape, whole.strides, value.flags.writeable

    def _add(self, values: np.ndarray[Any, Any]) -> tuple[str, np.ndarray[Any, Any]]:
        place = values.ctypes.data, values.shape, values.strides, values.itemsize
        if place not in self._digests:
            whole = values
            if not values.flags.forc:
                whole = np.ascontiguousarray(values)
            self._digests[place] = checksum(_bytes_of(whole)), whole, values
        digest, whole, _ = self._digests[place]
        self.contents[digest] = _bytes_of(whole)
        return digest, whole


def _bytes_of(whole: np.ndarray[Any, Any]) -> memoryview:
    return whole.ravel("K").view(np.uint8).data


def array_in(
    memory: Any,
    dtype: np.dtype[Any] | None = None,
    shape: tuple[int, ...] = (),
    strides: tuple[int, ...] = (),
    is_writeable: bool = False,
) -> Any:
    """An array that lies in this memory. With no `dtype`, an Arrow buffer."""
    if dtype is None:
        return pa.py_buffer(memory)
    values: np.ndarray[Any, Any] = np.ndarray(shape, dtype, memory, strides=strides)
    values.flags.writeable = is_writeable
    return values


def is_large(value: Any) -> bool:
    """Whether it is an array or an Arrow buffer that is worth a blob of its own."""
    if type(value) is np.ndarray:
        return value.nbytes >= LARGE_BYTES and value.dtype.kind in "biufcmMSUV" and not value.dtype.hasobject
    return isinstance(value, pa.Buffer) and value.size >= LARGE_BYTES
