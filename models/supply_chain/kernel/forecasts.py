"""Levels that follow a forecast."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..arrays import Array
from .compiling import inlined
from .draws import bisect


@inlined
def cover(period: int, stage: Any, calendar: Array, forecasts: Array) -> Any:
    """The demand that the stage expects in its periods of cover. Call it once a period."""
    if stage.window_slots:
        return stage.periods_of_cover * _moving_average(period, stage, calendar)
    start = float((period + 1) % int(stage.forecast_periods))
    end = start + stage.periods_of_cover
    return _forecast_before(end, stage, forecasts) - _forecast_before(start, stage, forecasts)


@inlined
def _moving_average(period: int, stage: Any, calendar: Array) -> Any:
    oldest = stage.window_ring + period % int(stage.window_slots)
    stage.window_total += stage.asked - calendar[oldest]
    calendar[oldest] = stage.asked
    return stage.window_total / min(period + 1, int(stage.window_slots))


@inlined
def _forecast_before(time: float, stage: Any, forecasts: Array) -> Any:
    """All that is forecast from 0 until `time`. A row is (period, quantity, the earlier quantities' sum)."""
    length = float(stage.forecast_periods)
    repeats, time = time // length, time % length
    row = bisect(forecasts, stage.forecast, stage.forecast_rows, time // 1)
    last = stage.forecast + stage.forecast_rows - 1
    part = min(max(time - forecasts[row, 0], 0.0), 1.0)
    return repeats * (forecasts[last, 1] + forecasts[last, 2]) + forecasts[row, 2] + part * forecasts[row, 1]
