"""The values of a function's Series at the times of an observed curve, which its time buckets would blur."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from disco_core.model.code.function_node import Called
from disco_core.model.code.time_series import is_over_time


def values_at(called: Called | None, moments: Mapping[str, tuple[float, ...]]) -> dict[str, list[float]]:
    """By metric. A value holds until the next time and the last for ever; before the first there is NaN."""
    if not (moments and isinstance(called, Called) and isinstance(called.returned, Mapping)):
        return {}
    found = {}
    for metric, times in moments.items():
        series: Any = called.returned.get(metric)
        if hasattr(series, "iloc") and series.ndim == 1 and is_over_time(series):
            own = series.index.to_numpy(float)
            order = np.argsort(own, kind="stable")
            values = np.append(np.nan, series.to_numpy(float, na_value=np.nan)[order])
            # 0.1 * 3 is the time that a file calls 0.3.
            found[metric] = values[
                np.searchsorted(own[order], np.multiply(times, 1 + 1e-12), "right")
            ].tolist()
    return found
