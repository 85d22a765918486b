"""Merges parallel edges with GraphBLAS.

This calls SuiteSparse directly. Importing python-graphblas also imports numba and pandas, which takes
longer than partitioning a million edges.
"""

from __future__ import annotations

import threading
from typing import Any, Literal

import numpy as np
import suitesparse_graphblas as suitesparse
from numpy.typing import NDArray
from suitesparse_graphblas import check_status, ffi, lib

from disco_core.tables.arrays import Indices

_initializing = threading.Lock()


def contract(
    source: Indices, target: Indices, values: NDArray[Any], size: int, merge: Literal["MIN", "PLUS"]
) -> tuple[Indices, Indices, NDArray[np.float64]]:
    """One entry for each (source, target), in that order, with the least or the sum of its values."""
    with _initializing:
        if not suitesparse.is_initialized():
            suitesparse.initialize(blocking=False, memory_manager="numpy")
    rows, columns, merged = source.astype(np.int64), target.astype(np.int64), values.astype(np.float64)
    if not len(rows):
        return rows, columns, merged
    buffers = [ffi.from_buffer("GrB_Index[]", rows), ffi.from_buffer("GrB_Index[]", columns)]
    buffers.append(ffi.from_buffer("double[]", merged))
    matrix, count = ffi.new("GrB_Matrix*"), ffi.new("GrB_Index*", len(rows))
    check_status(matrix, lib.GrB_Matrix_new(matrix, lib.GrB_FP64, size, size))
    try:
        operator = getattr(lib, f"GrB_{merge}_FP64")
        check_status(matrix, lib.GrB_Matrix_build_FP64(matrix[0], *buffers, len(rows), operator))
        check_status(matrix, lib.GrB_Matrix_extractTuples_FP64(*buffers, count, matrix[0]))
    finally:
        lib.GrB_Matrix_free(matrix)
    return rows[: count[0]].astype(np.int32), columns[: count[0]].astype(np.int32), merged[: count[0]]
