"""A period's outside demand and its lead time."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

import numpy as np

from ..arrays import Array
from .compiling import inlined
from .records import GAMMA, NORMAL, POISSON, REPLAYED, RESAMPLED


@inlined
def draw_demand(stage: Any, history: Array, period: int, drawn_period: int, stream: Any) -> Any:
    """`drawn_period` is the period of the history that stands in for this one, where that is resampled.

    A stage that draws around its forecast has that as its rows of the history.
    """
    if stage.demand_kind == POISSON:
        return stream.poisson(stage.demand_mean)
    if stage.demand_kind == NORMAL:
        return max(0.0, stream.normal(stage.demand_mean, stage.demand_sd))
    if stage.demand_kind == RESAMPLED:
        return _quantity_in(drawn_period, stage, history)
    mean = stage.demand_mean
    if stage.demand_kind != GAMMA:
        mean = _quantity_in(period % stage.history_periods, stage, history)
    if stage.demand_kind == REPLAYED:
        return mean
    return _draw_gamma(mean, stage.demand_sd, stream)


@inlined
def draw_lead_time(stage: Any, times: Array, stream: Any) -> int:
    """Rounds up with the probability of the fraction, which keeps the mean."""
    if stage.times_rows:
        time = times[bisect(times, stage.times, stage.times_rows, stream.random()), 1]
    else:
        time = _draw_gamma(stage.lead_time, stage.lead_time_sd, stream)
    time = min(time, stage.goods_slots - 1)
    whole = int(time)
    if time > whole:
        return whole + int(stream.random() < time - whole)  # A branch here would often be mispredicted.
    return whole


@inlined
def bisect(table: Array, start: int, rows: int, x: float) -> Any:
    """The first of the rows from `start` that begins with x or more; failing that, the last."""
    low, high = np.int64(start), np.int64(start + rows) - 1
    while low < high:
        middle = (low + high) // 2
        if table[middle, 0] < x:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _quantity_in(period: int, stage: Any, history: Array) -> Any:
    row = bisect(history, stage.history, stage.history_rows, period)
    if history[row, 0] == period:
        return history[row, 1]
    return 0.0


@inlined
def _draw_gamma(mean: float, sd: float, stream: Any) -> Any:
    if sd <= 1e-9 * mean or mean == 0:
        return mean
    scale = sd * sd / mean
    return stream.gamma(mean / scale, scale)
