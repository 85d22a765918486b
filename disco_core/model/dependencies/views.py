"""NumPy arrays that show the same memory, which a plain pickle would part."""

from __future__ import annotations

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
