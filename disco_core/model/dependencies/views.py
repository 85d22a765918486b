"""NumPy arrays that show the same memory, which a plain pickle would part."""

from __future__ import annotations

import mmap
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray


def owner_of(array: NDArray[Any]) -> NDArray[Any]:
    """The outermost array whose memory this one shows."""
    owner, base = array, array.base
    while base is not None:
        if type(base) is np.ndarray:
            owner = base
        base = base.obj if isinstance(base, memoryview) else getattr(base, "base", None)
    return owner


def writes_through(array: NDArray[Any]) -> bool:
    """Whether a write to its memory reaches a file or another process, as none to a copy would."""
    base: Any = array
    while base is not None and not isinstance(base, mmap.mmap):
        if isinstance(base, memoryview):
            base = base.obj
        else:
            base = getattr(base, "base", None)
    if base is None or "ACCESS_COPY" in repr(base):  # Only its repr tells how it was mapped.
        return False
    return not memoryview(base).readonly


def can_change(array: NDArray[Any]) -> bool:
    """If not, a copy is as good as a view."""
    return bool(array.size) and (array.flags.writeable or owner_of(array).flags.writeable)


def have_overlap(arrays: Iterable[NDArray[Any]]) -> bool:
    """Whether the memory that any two of them span does."""
    spans = sorted(byte_bounds(array) for array in arrays if array.size)
    return any(start < end for (_, end), (start, _) in pairwise(spans))


def as_view(array: NDArray[Any]) -> tuple[Any, ...] | None:
    """The arguments of `view` for it, its owner first. None if it is no view that a copy of that can bear."""
    owner = owner_of(array)
    # Pickle keeps the layout of C and Fortran arrays only.
    keeps_layout = owner.flags.c_contiguous or owner.flags.f_contiguous
    is_odd = type(array) is not np.ndarray or (owner.dtype.hasobject and array.dtype != owner.dtype)
    if owner is array or is_odd or not keeps_layout:
        return None
    offset = array.ctypes.data - owner.ctypes.data
    return owner, offset, array.shape, array.strides, array.dtype, array.flags.writeable


def view(memory: NDArray[Any], offset: int, shape: Any, strides: Any, dtype: Any, writeable: bool) -> Any:
    """Stored code holds this function's name."""
    if dtype.hasobject:
        first = memory.ravel("K")[offset // memory.itemsize :]
        return as_strided(first, shape, strides, writeable=writeable)
    made = np.ndarray(shape, dtype, memory.ravel("K").view(np.uint8), offset, strides)
    made.flags.writeable &= writeable
    return made
