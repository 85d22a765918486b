"""The large arrays that code uses. They stay out of its pickle, and are never copied or hashed twice."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from disco_core.storage.records import checksum

LARGE_BYTES = 1 << 20
MOST_ARRAYS = 128
"""Each holds a file open in a worker. Any further ones go in the pickle."""

Digests = dict[tuple[int, int], tuple[str, Any]]
"""By the address and the size of some memory: its digest, and an array that keeps it from being freed."""


class LargeArrays:
    """Those of one capture. All captures of the same code share their `digests`."""

    def __init__(self, digests: Digests) -> None:
        self._digests = digests
        self._count = 0
        self.contents: dict[str, memoryview] = {}
        """The bytes of each, by digest."""

    def take(self, value: Any) -> tuple[Any, ...] | None:
        """For a large array or Arrow buffer: its digest, and the other arguments of `array_in`."""
        if not _is_large(value) or self._count >= MOST_ARRAYS:
            return None
        self._count += 1
        if isinstance(value, pa.Buffer):
            return (self._digest(np.frombuffer(value, np.uint8)),)
        whole = value
        if not value.flags.forc:
            whole = np.ascontiguousarray(value)
        digest = self._digest(whole.ravel("K").view(np.uint8))
        return digest, whole.dtype, whole.shape, whole.strides, value.flags.writeable

    def _digest(self, content: np.ndarray[Any, Any]) -> str:
        place = content.ctypes.data, content.nbytes
        if place not in self._digests:
            self._digests[place] = checksum(content.data), content
        digest = self._digests[place][0]
        self.contents[digest] = content.data
        return digest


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


def _is_large(value: Any) -> bool:
    if type(value) is np.ndarray:
        return value.nbytes >= LARGE_BYTES and value.dtype.kind in "biufcmMSUV" and not value.dtype.hasobject
    return isinstance(value, pa.Buffer) and value.size >= LARGE_BYTES
