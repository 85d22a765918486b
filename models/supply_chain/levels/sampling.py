"""Levels for random demand under rules that no formula follows. A short simulation finds them."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..params import column
from .fill import Stockpoints

# A stage is simulated for at most and at least so many periods, and all of them together for about so many.
MOST_PERIODS, FEWEST_PERIODS, ALL_PERIODS = 200_000, 10_000, 20_000_000
_RULES = (
    "order_minimum",
    "order_multiple",
    "order_capacity",
    "production_capacity",
    "loses_demand",
    "shelf_life",
)
_MOST_DOUBLINGS = 4
_PRECISION = 0.02  # Of the deviation of a period's demand.


def sample_periods(stages: Any, is_end: Array) -> Array:
    """For how long to simulate each of the stages at the end of the chain; 0 where a formula serves."""
    has_rule = np.any([column(stages, name, 0) > 0 for name in _RULES], axis=0)
    is_sampled = is_end & (has_rule | (stages["sourcing"] == "split"))
    periods = np.clip(ALL_PERIODS // max(is_sampled.sum(), 1), FEWEST_PERIODS, MOST_PERIODS)
    return np.where(is_sampled, periods, 0)


def sampled_level(replay: Any, shortfall: float, guess: float, deviation: float) -> float:
    """The smallest level that meets the target in the replay. If a limit is in the way, it is the guess."""
    low, high = 0.0, max(guess, deviation)
    for _ in range(_MOST_DOUBLINGS):
        if replay.unfilled_share(high) <= shortfall:
            break
        low, high = high, 2 * high
    else:
        return guess
    if low == 0 and replay.unfilled_share(low) <= shortfall:
        return low
    while high - low > max(_PRECISION * deviation, 1e-4 * high):
        level = (low + high) / 2
        if replay.unfilled_share(level) <= shortfall:
            high = level
        else:
            low = level
    return high


def sampled_demand(points: Stockpoints, at: int, periods: int) -> Array:
    """A stage's demand for so many periods. It is the same each time, whatever the other stages are."""
    rng = np.random.default_rng(1)
    mean, variance = points.mean[at], points.variance[at]
    if points.is_poisson[at]:
        return rng.poisson(mean, periods).astype(float)
    if points.is_normal[at] or variance <= 1e-18 * mean**2:
        return np.maximum(rng.normal(mean, np.sqrt(variance), periods), 0)
    return rng.gamma(mean**2 / variance, variance / mean, periods)
