"""The spans of time that a metric's buckets cover: at most 100, of a round length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_MOST = 100


@lru_cache
def horizon_of(duration: float) -> float:
    """Where 100 spans would end. What a model does at each whole epoch falls evenly into them.

    So a span below 1 divides 1, and a longer one is a whole multiple of a power of ten. If there is such a
    span that divides the duration into 50 or more, it is taken.
    """
    if not 1e-12 < duration < 1e18:
        return duration
    power = math.floor(math.log10(duration))
    multiples: Sequence[float] = range(1, 21)
    if duration < _MOST:
        multiples = 1, 2, 2.5, 5, 10
    round_numbers = [float(f"{each}e{power}") for each in multiples]
    horizons = [each for each in round_numbers if each >= duration]
    fitting = (each for each in horizons if each <= 2 * duration and _is_whole(_MOST * duration / each))
    return next(fitting, horizons[0])


def span_count(duration: float, horizon: float) -> int:
    """How many spans begin before the duration. The last may be cut short."""
    count = duration / horizon * _MOST
    if _is_whole(count):
        count = round(count)
    return max(math.ceil(count), 1)


def span_edges(duration: float, horizon: float) -> NDArray[np.float64]:
    """The epochs that bound the spans, from 0 to the duration."""
    numbers = np.arange(span_count(duration, horizon))
    if horizon >= 1e300:  # The product would overflow.
        return np.append(horizon / _MOST * numbers, duration)
    # Dividing last gives 0.3 where 3 × 0.1 does not.
    return np.append(horizon * numbers / _MOST, duration)


@lru_cache
def span_lengths(duration: float, horizon: float) -> NDArray[np.float64]:
    """How long each span is, as a read-only array."""
    lengths = np.diff(span_edges(duration, horizon))
    lengths.flags.writeable = False
    return lengths


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9
