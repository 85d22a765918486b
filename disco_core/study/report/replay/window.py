"""The part of a run that a replay is asked for."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from disco_core.errors import InputError
from disco_core.study.plan.definition import Experiment
from disco_core.tables.times import NO_DURATION, Timescale, time_of_day

When = float | str
"""An epoch, or a text: a span since the start such as "90 min", a time of day, or a date."""


_HAIR = 1e-6


def window_of(experiment: Experiment, start: When | None, until: When | None) -> tuple[float, float]:
    """The first epoch and the last. A time of day as `until` is the next one after `start`."""
    first, last = 0.0, math.inf
    if start is not None:
        first = _epoch_of(start, experiment, 0)
    if until is not None:
        last = _epoch_of(until, experiment, first + _HAIR)
    if start is None and last > experiment.warmup:
        first = float(experiment.warmup)
    if not 0 <= first < last:
        raise InputError(
            f"A replay cannot go from {_as_given(start, first)} until {_as_given(until, last)}. "
            "Start within the run, and end after that."
        )
    return first, last


def _as_given(when: When | None, epoch: float) -> str:
    if isinstance(when, str):
        return when
    return f"{epoch:g}"


def _epoch_of(when: When, experiment: Experiment, earliest: float) -> float:
    with suppress(ValueError):
        return float(when)
    timescale = Timescale(experiment.conventions.time_unit, experiment.conventions.start)
    try:
        return _read(str(when), timescale, earliest)
    except ValueError as error:
        cause = str(error).replace(NO_DURATION, "give a number, or such as 90 min, 13:30 or 2026-01-31 13:30")
        raise InputError(f'A replay cannot start or end at "{when}": {cause}.') from None


def _read(text: str, timescale: Timescale, earliest: float) -> float:
    [date] = timescale.dates([text])
    if date and not timescale.start:
        raise ValueError('the experiment has no "start", so its epochs have no dates')
    if date:
        return timescale.epochs([date])[0]
    epoch = timescale.moment(text)
    if not timescale.start or time_of_day(text) is None:
        return epoch
    day = timescale.duration("1 day")
    days_early = max((earliest - epoch) / day, 0)
    return epoch + day * float(np.ceil(days_early))
