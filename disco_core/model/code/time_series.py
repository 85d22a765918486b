"""A Series over time that a function returns, as a level with a curve."""

from __future__ import annotations

from typing import Any

import numpy as np

from disco_core.errors import ModelError
from disco_core.model.spec import NO_DURATION
from disco_core.simpy.monitors.courses import Course, Floats, spans_until


def is_over_time(series: Any) -> bool:
    """Whether its index is named `time`, and holds numbers."""
    index = series.index
    return bool(index.names == ["time"] and (index.dtype.kind in "iuf" or len(index) == 0))


def course_of(series: Any, values: Floats, key: str, warmup: float, duration: float) -> Course | None:
    """Each of its `values` holds until the next time, and NaN is no observation. None if it is empty.

    Raises ModelError for a time that is negative or not finite.
    """
    if len(series) == 0:
        return None
    times = series.index.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise ModelError("its index has a time that is missing, infinite or below 0.")
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    edges = np.append(times, _end_of(times, duration))
    is_observed = ~np.isnan(values)
    lengths = np.diff(edges) * is_observed
    parts = np.where(is_observed, values, 0) * lengths, lengths
    running_totals = [np.append(0, part.cumsum()) for part in parts]
    end = float(edges[-1])

    def between(bounds: Any) -> Floats:
        return np.diff([np.interp(bounds, edges, totals) for totals in running_totals])

    return Course("level", [key], between([min(warmup, end), end]), between(spans_until(end)), end)


def _end_of(times: Floats, duration: float) -> float:
    """The last value holds until the duration or, with none, for one more step if all steps are alike."""
    last = float(times[-1])
    if duration != NO_DURATION and times[0] < duration and last <= duration:
        return duration
    steps = np.diff(times)
    if times[0] == last:
        return last + 1
    if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return last + float(steps[0])
    return last
