"""The large arrays that code uses. They stay out of its pickle, and are never copied or hashed twice."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from disco_core.storage.records import checksum

LARGE_BYTES = 1 << 20
MOST_ARRAYS = 128
"""Each holds a file open in a worker. Any further ones go in the pickle."""


class LargeArray(NamedTuple):
    """What stands for one in a pickle. `number` tells equal ones apart. Arrow's memory has no `dtype`."""

    number: int
    digest: str
    dtype: np.dtype[Any] | None = None
    shape: tuple[int, ...] = ()
    strides: tuple[int, ...] = ()
    is_writeable: bool = False

    def made_of(self, memory_of: Callable[[str], Any]) -> Any:
        """A new one, around the memory that `memory_of` gives for its digest."""
        memory = memory_of(self.digest)
        if self.dtype is None:
            return pa.py_buffer(memory)
        values: np.ndarray[Any, Any] = np.ndarray(self.shape, self.dtype, memory, strides=self.strides)
        values.flags.writeable = self.is_writeable
        return values


class LargeArrays:
    """Those of one capture. `digests` is shared by all captures of the same code, by place in memory."""

    def __init__(self, digests: dict[tuple[int, int], tuple[str, Any]]) -> None:
        self._digests = digests
        self._met: dict[int, tuple[LargeArray, Any]] = {}
        self.contents: dict[str, memoryview] = {}
        """The bytes of each, by digest."""

    def stand_in(self, value: Any) -> LargeArray | None:
        """None for anything else than a large array."""
        if not _is_large(value):
            return None
        if id(value) in self._met:
            return self._met[id(value)][0]
        if len(self._met) >= MOST_ARRAYS:
            return None
        if isinstance(value, np.ndarray):
            whole = value
            if not value.flags.forc:
                whole = np.ascontiguousarray(value)
            digest = self._digest(whole.ravel("K").view(np.uint8))
            layout = whole.dtype, whole.shape, whole.strides, value.flags.writeable
            found = LargeArray(len(self._met), digest, *layout)
        else:
            found = LargeArray(len(self._met), self._digest(np.frombuffer(value, np.uint8)))
        self._met[id(value)] = found, value
        return found

    def _digest(self, content: np.ndarray[Any, Any]) -> str:
        place = content.ctypes.data, content.nbytes
        if place not in self._digests:
            self._digests[place] = checksum(content.data), content  # Kept, so that no other gets its place.
        digest = self._digests[place][0]
        self.contents[digest] = content.data
        return digest


def _is_large(value: Any) -> bool:
    if type(value) is np.ndarray:
        return value.nbytes >= LARGE_BYTES and value.dtype.kind in "biufcmMSUV" and not value.dtype.hasobject
    return isinstance(value, pa.Buffer) and value.size >= LARGE_BYTES
