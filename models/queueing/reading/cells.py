"""Columns as the engine's tables take them."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.scenario import Sheet

Columns = dict[str, Any]


def period_of(sheet: Sheet) -> Columns:
    """A sheet's from, until and every."""
    return {
        "begin": np.nan_to_num(sheet["from"]),
        "end": blank_if_infinite(sheet["until"]),
        "every": sheet["every"],
    }


def blank_if_infinite(numbers: NDArray[Any]) -> NDArray[Any]:
    """A scenario's tables hold no infinity."""
    return np.where(np.isinf(numbers), np.nan, numbers)


def as_texts(texts: Any) -> pa.Array:
    """Typed, even if there are none."""
    return pa.array(texts, pa.string())
