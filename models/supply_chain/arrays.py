"""The arrays that the whole model works with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def starts(lengths: Array) -> Array:
    """Where each piece begins, if they lie end to end."""
    return np.asarray(np.cumsum(lengths) - lengths.ravel())


def copied(records: Array) -> Array:
    """A copy of an array of records. NumPy would copy them field by field."""
    copy = np.empty_like(records)
    copy.view(np.uint8)[:] = records.view(np.uint8)
    return copy
